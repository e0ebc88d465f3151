//! `ACL LOG`: the latest refusals, with repeats counted in one entry.

use std::collections::VecDeque;

use super::needs::Reason;

/// A refusal repeats an entry if that is this recent, in time and in order.
const REPEAT_AGE_MS_MAX: u64 = 60_000;
const REPEAT_DEPTH_MAX: usize = 10;
/// A client chooses the names, and they are kept long after its request.
const NAME_BYTES_MAX: usize = 4096;

/// Where a refused command came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Request,
    Transaction,
    Script,
}

impl Origin {
    pub fn name(self) -> &'static str {
        match self {
            Self::Request => "toplevel",
            Self::Transaction => "multi",
            Self::Script => "lua",
        }
    }
}

#[derive(Clone)]
pub struct LogEntry {
    pub reason: Reason,
    pub origin: Origin,
    /// The command, key, channel or database.
    pub object: Vec<u8>,
    pub user_name: Vec<u8>,
    /// The last client that it happened to, as `CLIENT INFO` showed it.
    pub client: String,
    pub count: u64,
    pub id: u64,
    pub created_ms: u64,
    pub updated_ms: u64,
}

#[derive(Default)]
pub struct Log {
    /// Newest first.
    pub entries: VecDeque<LogEntry>,
    next_id: u64,
}

impl Log {
    pub fn add(
        &mut self,
        (reason, origin): (Reason, Origin),
        names: [&[u8]; 2],
        client: String,
        now_ms: u64,
    ) {
        let [object, user_name] = names.map(|name| &name[..name.len().min(NAME_BYTES_MAX)]);
        let repeated = self.entries.iter().take(REPEAT_DEPTH_MAX).position(|it| {
            (it.reason, it.origin) == (reason, origin)
                && (it.object == object && it.user_name == user_name)
                && it.updated_ms.abs_diff(now_ms) <= REPEAT_AGE_MS_MAX
        });
        let earlier = repeated.and_then(|at| self.entries.remove(at));
        let (count, id, created_ms) = match earlier {
            Some(it) => (it.count + 1, it.id, it.created_ms),
            None => (1, self.next_id, now_ms),
        };
        self.next_id += u64::from(count == 1);
        self.entries.push_front(LogEntry {
            reason,
            origin,
            object: object.into(),
            user_name: user_name.into(),
            client,
            count,
            id,
            created_ms,
            updated_ms: now_ms,
        });
    }
}
