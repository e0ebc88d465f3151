//! Keeps the target's copy of one source's keys.
//!
//! A key on the target is as it was at the source when the stream was where it is now, less what has
//! expired by the target's clock. There are two exceptions:
//!
//! - A *stale* key could not be kept so, and is to be fetched from the source. Writes to it are skipped.
//! - A fetched key is *ahead* of the stream. Writes to it are skipped until the stream is there.

use std::collections::{HashMap, HashSet};

use indexmap::IndexSet;

use super::ledger::{Key, Record};
use super::plan::{Plan, Replay};
use super::sender::Sender;
use super::source::{Control, failed_over};
use super::target::CARRIED_WORDS_MAX;
use super::{Import, Outcome, PIECE_BYTES, fatal, values};
use crate::formats::rdb::{self, Piece};
use crate::replication::wire::unquoted;
use crate::value::PlainValue;

/// A write that depends on what expires this soon is not even tried, as it may arrive too late.
const EXPIRY_MARGIN_MS: u64 = 2000;
const FETCHES_AT_ONCE: usize = 64;
/// Batches that may go unanswered before every key is in order again.
const LOST_BATCHES_MAX: u32 = 20;

pub struct Mirror<'a> {
    import: &'a Import,
    source: usize,
    pub sender: Sender<'a>,
    /// How many full copies have begun.
    copy: u64,
    stale: IndexSet<Key>,
    /// Each with the offset that it is at.
    ahead: HashMap<Key, u64>,
    batch: Batch,
    lost_batches: u32,
    has_told_of_refusal: bool,
    pub fetches: u64,
}

/// What the sender's batch does.
#[derive(Default)]
struct Batch {
    written: Vec<Key>,
    /// Those that may be gone after it.
    emptied: HashSet<Key>,
    /// It is right only if it runs before this time.
    deadline_ms: Option<u64>,
    /// It has writes of the stream, so fetching its keys is another way.
    has_steps: bool,
}

impl<'a> Mirror<'a> {
    pub fn new(import: &'a Import, source: usize, sender: Sender<'a>) -> Self {
        Self {
            import,
            source,
            sender,
            copy: 0,
            stale: IndexSet::new(),
            ahead: HashMap::new(),
            batch: Batch::default(),
            lost_batches: 0,
            has_told_of_refusal: false,
            fetches: 0,
        }
    }

    pub fn begin_copy(&mut self) -> Outcome {
        self.flush()?;
        self.copy += 1;
        self.stale.clear();
        self.ahead.clear();
        Ok(())
    }

    /// Deletes the keys that the copy, which is as of `offset`, did not have.
    pub fn end_copy(&mut self, offset: u64) -> Outcome {
        let copy = self.copy;
        if copy > 1 {
            self.sweep(offset, |_, record| record.copy < copy)?;
        }
        self.flush()
    }

    /// Gives a key its value, or a piece of it.
    pub fn put(
        &mut self,
        key: &Key,
        value: &PlainValue,
        expiry_ms: Option<u64>,
        piece: Piece,
    ) -> Outcome {
        if self.wants(key) && !self.stale.contains(key) {
            let earlier = (!piece.is_first).then(|| self.record(key)).flatten();
            let earlier_ms = earlier.map(|record| record.deadline_ms);
            let deadlines = [earlier_ms, expiry_ms, value.earliest_field_expiry_ms()];
            self.claim(key, deadlines.into_iter().flatten().min())?;
            values::put(&mut self.sender, key, value, expiry_ms, piece);
        }
        Ok(())
    }

    /// Carries out a plan for some keys, of the step that ends at `offset`. It sends nothing, so
    /// that the step can become one transaction.
    pub fn apply(&mut self, plan: Plan, database: usize, offset: u64) -> Outcome {
        self.batch.has_steps = true;
        match plan {
            Plan::Set(pairs, expiry_ms) => {
                for pair in pairs.chunks_exact(2) {
                    let key = Key::new(database, pair[0]);
                    if !self.skips(&key, offset) {
                        self.claim(&key, expiry_ms)?;
                        values::put_string(&mut self.sender, &key, pair[1], expiry_ms);
                    }
                }
            }
            Plan::Restore(key, payload, expiry_ms) if !self.skips(&key, offset) => {
                let value = &mut PlainValue::default();
                rdb::read_dump_in_pieces(payload, PIECE_BYTES, value, |value, piece| {
                    self.put(&key, value, expiry_ms, piece)
                })?;
            }
            Plan::Delete(keys) => {
                for key in keys {
                    if !self.skips(&key, offset) {
                        self.delete(key)?;
                    }
                }
            }
            Plan::Replay(replay) => self.replay(replay, offset)?,
            Plan::Fetch(keys) => self.spoil(keys, offset),
            _ => {}
        }
        Ok(())
    }

    fn replay(&mut self, replay: Replay, offset: u64) -> Outcome {
        let (written, read) = (&replay.written, &replay.read);
        let keys = || written.iter().chain(read);
        let records: Vec<_> = keys().map(|key| self.record(key)).collect();
        // A value can move between the keys, and its expiries with it.
        let deadlines = records.iter().flatten().map(|record| record.deadline_ms);
        let deadline_ms = deadlines.min().unwrap_or(Record::NEVER);
        let fits_proxy = records.len() == 1 && replay.words.len() <= CARRIED_WORDS_MAX;
        let is_repeatable = (fits_proxy || !self.import.target.is_proxy)
            && !self.is_near(deadline_ms)
            && !keys().any(|key| self.skips(key, offset))
            // A key that this source lacks may be on the target all the same.
            && records[written.len()..].iter().all(Option::is_some);
        if !is_repeatable {
            self.spoil(replay.written, offset);
            return Ok(());
        }
        for key in written {
            let is_new = self.claim(key, Some(deadline_ms.min(replay.deadline_ms)))?;
            if is_new && self.import.options.replaces {
                self.sender.push(key, &[b"DEL", &key.name]);
            }
        }
        self.sender.push(&written[0], &replay.words);
        let batch = &mut self.batch;
        batch.deadline_ms = Some(
            batch
                .deadline_ms
                .map_or(deadline_ms, |it| it.min(deadline_ms)),
        );
        if replay.removes {
            batch.emptied.extend(replay.written);
        }
        Ok(())
    }

    /// Deletes the source's keys that are `doomed` at `offset`.
    pub fn sweep(&mut self, offset: u64, doomed: impl Fn(&Key, Record) -> bool) -> Outcome {
        let mut cursor = 0;
        loop {
            let keys;
            (keys, cursor) = self.import.ledger.scan(cursor);
            for key in keys {
                if self.record(&key).is_some_and(|it| doomed(&key, it)) && !self.skips(&key, offset)
                {
                    self.delete(key)?;
                }
            }
            self.flush()?;
            if cursor == 0 {
                return Ok(());
            }
        }
    }

    /// A key that is not this source's is not this source's to delete.
    fn delete(&mut self, key: Key) -> Outcome {
        if self.record(&key).is_some() {
            self.claim(&key, None)?;
            self.sender.push(&key, &[b"DEL", &key.name]);
            self.batch.emptied.insert(key);
        }
        Ok(())
    }

    fn wants(&self, key: &Key) -> bool {
        self.import.sources[self.source].wants(key.database)
    }

    fn skips(&self, key: &Key, offset: u64) -> bool {
        !self.wants(key)
            || self.stale.contains(key)
            || self.ahead.get(key).is_some_and(|&at| offset <= at)
    }

    fn spoil(&mut self, mut keys: Vec<Key>, offset: u64) {
        keys.retain(|key| !self.skips(key, offset));
        self.stale.extend(keys);
    }

    fn is_near(&self, deadline_ms: u64) -> bool {
        deadline_ms <= self.sender.now_ms().saturating_add(EXPIRY_MARGIN_MS)
    }

    fn record(&self, key: &Key) -> Option<Record> {
        (self.import.ledger.get(key)).filter(|record| record.source == self.source)
    }

    /// Comes before each write to a key. Returns whether the key is new.
    fn claim(&mut self, key: &Key, deadline_ms: Option<u64>) -> Outcome<bool> {
        self.sender.admit(key)?;
        let record = Record {
            source: self.source,
            copy: self.copy,
            deadline_ms: deadline_ms.unwrap_or(Record::NEVER),
        };
        let former = self.import.ledger.claim(key, record).or_else(|other| {
            let other = &self.import.sources[other].url;
            fatal(format!("it has {key}, and so has {other}"))
        })?;
        self.batch.written.push(key.clone());
        Ok(former.is_none())
    }

    pub fn flush_if_full(&mut self) -> Outcome {
        match self.sender.is_full() {
            true => self.flush(),
            false => Ok(()),
        }
    }

    /// Sends the batch. If its outcome is in doubt, its keys become stale: to send it again could
    /// apply a write twice.
    pub fn flush(&mut self) -> Outcome {
        let batch = std::mem::take(&mut self.batch);
        let emptied = Vec::from_iter(batch.emptied);
        let Some((error, exist)) = self.sender.send(&emptied)? else {
            self.stale.extend(batch.written);
            self.lost_batches += 1;
            return match self.lost_batches {
                ..LOST_BATCHES_MAX => Ok(()),
                _ => fatal("the target keeps closing the connection; is a value too large for it?"),
            };
        };
        let was_late = batch
            .deadline_ms
            .is_some_and(|it| it <= self.sender.now_ms());
        match error.map(|text| unquoted(text.as_bytes())) {
            None if !was_late => {
                for (key, _) in emptied.iter().zip(exist).filter(|(_, exists)| !exists) {
                    // One that has expired on the target may live on at the source.
                    let is_gone = |record: Record| !self.is_near(record.deadline_ms);
                    if self.record(key).is_some_and(is_gone) {
                        self.import.ledger.release(key);
                    }
                }
                return Ok(());
            }
            // A proxy's error may be about a request that is still on its way.
            Some(text) if !was_late && (!batch.has_steps || self.import.target.is_proxy) => {
                return fatal(format!("the target refused a write: {text}"));
            }
            Some(text) if !was_late && !std::mem::replace(&mut self.has_told_of_refusal, true) => {
                let event = format!("copying keys whole where the target refuses a write: {text}");
                self.sender.progress.event(event);
            }
            _ => {}
        }
        self.stale.extend(batch.written);
        Ok(())
    }

    pub fn has_stale_keys(&self) -> bool {
        !self.stale.is_empty()
    }

    /// Fetches the stale keys from a source whose stream has this `id`.
    pub fn repair(&mut self, control: &mut Control, id: &str) -> Outcome {
        self.flush()?;
        let mut value = PlainValue::default();
        while let Some(last) = self.stale.last() {
            let newest = self.stale.iter().rev().take(FETCHES_AT_ONCE);
            let keys: Vec<_> =
                (newest.filter(|key| key.database == last.database).cloned()).collect();
            control.fetch(&keys)?;
            for key in keys {
                let fetched = control.fetched()?;
                if fetched.point.id != id {
                    return Err(failed_over());
                }
                self.stale.swap_remove(&key);
                self.ahead.insert(key.clone(), fetched.point.offset);
                self.fetches += 1;
                let Some(payload) = fetched.payload else {
                    self.delete(key)?;
                    continue;
                };
                rdb::read_dump_in_pieces(&payload, PIECE_BYTES, &mut value, |value, piece| {
                    self.put(&key, value, fetched.expiry_ms, piece)?;
                    self.flush_if_full()
                })?;
            }
            self.flush()?;
        }
        self.lost_batches = 0;
        Ok(())
    }

    /// Forgets the keys that the stream has caught up with at `offset`.
    pub fn pass(&mut self, offset: u64) {
        self.ahead.retain(|_, at| *at > offset);
    }

    /// After a failover, what was fetched may hold writes that the new primary never had.
    pub fn doubt_fetches(&mut self) {
        self.stale.extend(self.ahead.drain().map(|(key, _)| key));
    }
}
