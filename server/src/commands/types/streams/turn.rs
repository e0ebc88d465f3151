//! A consumer's turn at a group, and the commands that repeat it without reading the clock.

use blitzkv_protocol::ReplyWriter;

use super::no_key_or_group;
use crate::collections::stream::{Delivery, Entries, Group, Id, Name, Stream};
use crate::engine::{Context, Outcome};

/// A group, as one command of one of its consumers changes it.
pub struct Turn<'a> {
    pub entries: &'a Entries,
    pub group: &'a mut Group,
    pub now_ms: u64,
    consumer: Name,
    has_received: bool,
    has_changed: bool,
    /// What became of pending entries. `None` while there is no journal.
    claims: Option<Vec<(Id, Delivery)>>,
}

impl Turn<'_> {
    pub fn consumer(&self) -> &[u8] {
        &self.consumer
    }

    /// Gives the consumer an entry that exists.
    pub fn deliver(&mut self, id: Id, time_ms: u64, count: u64) {
        self.has_received = true;
        self.deliver_again(id, time_ms, count);
    }

    /// Like [`deliver`](Self::deliver), but the consumer does not count as active for it.
    pub fn deliver_again(&mut self, id: Id, time_ms: u64, count: u64) {
        let delivery = Delivery {
            consumer: self.consumer.clone(),
            time_ms,
            count: count.min(i64::MAX as u64),
        };
        self.note(id, &delivery);
        self.group.deliver(id, delivery);
    }

    /// Forgets that an entry which no longer exists is pending, as claiming it does on any server.
    pub fn forget(&mut self, id: Id) {
        if let Some(delivery) = self.group.acknowledge(id) {
            self.note(id, &delivery);
        }
    }

    fn note(&mut self, id: Id, delivery: &Delivery) {
        self.has_changed = true;
        if let Some(claims) = &mut self.claims {
            claims.push((id, delivery.clone()));
        }
    }
}

/// Runs `act` for a consumer, which is made if need be, and reports what it changed. The stream
/// must exist.
pub fn take_turn<T>(
    cx: &mut Context,
    [key, group_name, consumer]: [&[u8]; 3],
    act: impl FnOnce(&mut Turn, &mut ReplyWriter) -> T,
) -> Outcome<T> {
    let (now_ms, is_journaled) = (cx.now_ms(), cx.server.journal.is_active());
    let position = |group: &Group| (group.last_id, group.entries_read);
    let edit = |Stream { entries, groups }: &mut Stream| {
        let group = groups.get_mut(group_name)?;
        let (position_before, (name, is_new)) =
            (position(group), group.add_consumer(consumer, now_ms));
        let mut turn = Turn {
            entries,
            group,
            now_ms,
            consumer: name,
            has_received: false,
            has_changed: false,
            claims: is_journaled.then(Vec::new),
        };
        let result = act(&mut turn, cx.reply);
        let consumer = turn.group.consumer_mut(consumer)?;
        consumer.seen_ms = now_ms;
        if turn.has_received {
            consumer.active_ms = Some(now_ms);
        }
        let changes = Changes {
            is_new,
            has_received: turn.has_received,
            has_claims: turn.has_changed,
            claims: turn.claims.unwrap_or_default(),
            has_moved: position(turn.group) != position_before,
            position: position(turn.group),
        };
        Some((result, changes))
    };
    let outcome = cx.db.entry(key).edit(edit)?;
    let (result, changes) = outcome.ok_or_else(|| no_key_or_group(key, group_name, ""))?;
    if changes.is_new {
        cx.changed_unwatched(key, Some("xgroup-createconsumer"));
    }
    if changes.has_claims || changes.has_moved {
        cx.changed_unwatched(key, None);
    }
    if is_journaled {
        changes.journal(cx, [key, group_name, consumer]);
    }
    Ok(result)
}

struct Changes {
    is_new: bool,
    has_received: bool,
    has_claims: bool,
    claims: Vec<(Id, Delivery)>,
    has_moved: bool,
    position: (Id, Option<u64>),
}

impl Changes {
    fn journal(self, cx: &mut Context, [key, group, consumer]: [&[u8]; 3]) {
        // A claim makes its consumer.
        if self.is_new && !self.has_received {
            cx.journal_as(&[b"XGROUP", b"CREATECONSUMER", key, group, consumer]);
        }
        let (last_id, entries_read) = (self.position.0.text(), self.position.1);
        let (mut time, mut count) = (itoa::Buffer::new(), itoa::Buffer::new());
        for (id, delivery) in &self.claims {
            #[rustfmt::skip]
            cx.journal_as(&[
                b"XCLAIM", key, group, &delivery.consumer, b"0", &id.text(),
                b"TIME", time.format(delivery.time_ms).as_bytes(),
                b"RETRYCOUNT", count.format(delivery.count).as_bytes(),
                b"FORCE", b"JUSTID", b"LASTID", &last_id,
            ]);
        }
        if self.has_moved {
            let read = entries_read
                .map_or("-1", |read| count.format(read))
                .as_bytes();
            cx.journal_as(&[
                b"XGROUP",
                b"SETID",
                key,
                group,
                &last_id,
                b"ENTRIESREAD",
                read,
            ]);
        }
    }
}
