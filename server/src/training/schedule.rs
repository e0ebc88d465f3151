//! The jobs that are due, and what is known of each keyspace and database to tell.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Instant;

use super::Status;
use super::grouping::{Grouping, Growth};
use super::job::Job;
use super::policy::{History, Terms, Urgency};
use crate::store::{Keyspace, KeyspaceTotals, RowUsage, StoreTotals};

pub(super) enum Work {
    /// If it is requested, so are the trainings of the keyspaces that it fills.
    Regroup {
        database: usize,
        is_requested: bool,
    },
    Train(Job),
}

impl Work {
    fn trains(&self, keyspace: &Arc<Keyspace>) -> bool {
        matches!(self, Self::Train(job) if Arc::ptr_eq(&job.keyspace, keyspace))
    }

    fn regroups(&self, wanted: usize) -> bool {
        matches!(self, Self::Regroup { database, .. } if *database == wanted)
    }

    fn is_requested(&mut self) -> &mut bool {
        match self {
            Self::Regroup { is_requested, .. } | Self::Train(Job { is_requested, .. }) => {
                is_requested
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Schedule {
    /// By the keyspace's address, which the weak pointer keeps from being reused.
    histories: HashMap<usize, (Weak<Keyspace>, History)>,
    pub groupings: HashMap<usize, Grouping>,
    waiting: VecDeque<Work>,
    running: Vec<Arc<Work>>,
}

impl Schedule {
    pub fn history(&mut self, keyspace: &Arc<Keyspace>) -> &mut History {
        let entry = self.histories.entry(Arc::as_ptr(keyspace).addr());
        &mut entry
            .or_insert_with(|| (Arc::downgrade(keyspace), History::default()))
            .1
    }

    pub fn enqueue_training(&mut self, keyspace: &Arc<Keyspace>, is_requested: bool) {
        match self.waiting.iter_mut().find(|it| it.trains(keyspace)) {
            Some(work) => *work.is_requested() |= is_requested,
            None => (self.waiting).push_back(Work::Train(Job::new(keyspace.clone(), is_requested))),
        }
    }

    pub fn enqueue_regrouping(&mut self, database: usize, is_requested: bool) {
        match self.waiting.iter_mut().find(|it| it.regroups(database)) {
            Some(work) => *work.is_requested() |= is_requested,
            None => self.waiting.push_back(Work::Regroup {
                database,
                is_requested,
            }),
        }
    }

    /// Regrouping goes first, since it changes what is trained. Then comes the largest keyspace that
    /// has never trained, which frees most memory. Gives the job with its part of `budget_bytes`.
    pub fn start_next(
        &mut self,
        totals: &StoreTotals,
        budget_bytes: u64,
    ) -> Option<(Arc<Work>, u64)> {
        let mut untried: Vec<_> = (totals.keyspaces.iter())
            .filter(|it| self.history(&it.keyspace).status().is_none())
            .collect();
        untried.sort_by_key(|it| std::cmp::Reverse(it.usage.stored_bytes));
        let first = |accepts: &dyn Fn(&Work) -> bool| self.waiting.iter().position(accepts);
        let place = first(&|work| matches!(work, Work::Regroup { .. }))
            .or_else(|| (untried.iter()).find_map(|it| first(&|work| work.trains(&it.keyspace))))
            .unwrap_or(0);
        let budget_bytes = self.budget_for(self.waiting.get(place)?, totals, budget_bytes)?;
        let work = Arc::new(self.waiting.remove(place)?);
        if let Work::Train(job) = &*work {
            job.claimed_bytes.store(budget_bytes, Relaxed);
        }
        self.running.push(work.clone());
        Some((work, budget_bytes))
    }

    /// `None` if `next` must wait. Regrouping runs alone, and a training joins others only if what
    /// they leave of the budget is enough for its best model.
    fn budget_for(&self, next: &Work, totals: &StoreTotals, budget_bytes: u64) -> Option<u64> {
        self.running
            .iter()
            .try_fold(budget_bytes, |bytes, running| {
                let (Work::Train(next), Work::Train(other)) = (next, &**running) else {
                    return None;
                };
                let is_its = |it: &&KeyspaceTotals| Arc::ptr_eq(&it.keyspace, &next.keyspace);
                let wanted = Job::wanted_bytes(&totals.keyspaces.iter().find(is_its)?.usage);
                let left = bytes.checked_sub(other.claimed_bytes.load(Relaxed))?;
                (left >= wanted && !running.trains(&next.keyspace)).then_some(left)
            })
    }

    pub fn finish(&mut self, work: &Arc<Work>) {
        self.running.retain(|it| !Arc::ptr_eq(it, work));
    }

    /// Those that are still due come back with the next review.
    pub fn forget_unrequested(&mut self) {
        self.waiting.retain_mut(|work| *work.is_requested());
    }

    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn len(&self) -> usize {
        self.all().count()
    }

    fn all(&self) -> impl Iterator<Item = &Work> {
        self.waiting
            .iter()
            .chain(self.running.iter().map(|it| &**it))
    }

    /// Queues what is due, and returns the number of jobs that are deferred.
    pub fn review(&mut self, totals: &StoreTotals, terms: &Terms) -> usize {
        self.histories
            .retain(|_, (keyspace, _)| keyspace.strong_count() > 0);
        let (now, mut deferred) = (Instant::now(), 0);
        for keyspaces in totals.keyspaces.chunk_by(|a, b| a.database == b.database) {
            let database = keyspaces[0].database;
            // Its sizes mean little while its keys move.
            if self.running.iter().any(|it| it.regroups(database)) {
                continue;
            }
            let (is_crowded, mut growth) = (terms.is_crowded(&sum(keyspaces)), Growth::default());
            for it in keyspaces {
                let is_running = self.running.iter().any(|w| w.trains(&it.keyspace));
                let history = self.history(&it.keyspace);
                // A model before the first training is one that came with keys from elsewhere.
                let is_wanted = is_crowded || it.keyspace.model().is_some();
                let urgency = history.review(&it.usage, is_wanted, terms, now);
                growth.add(
                    weight(it, terms),
                    history.grouped_weight,
                    history.is_quiet(now),
                );
                match urgency {
                    Urgency::Now if !is_running => self.enqueue_training(&it.keyspace, false),
                    Urgency::WhenQuiet if !is_running => deferred += 1,
                    _ => {}
                }
            }
            if is_crowded || terms.is_passed_by(totals.databases[database].keys as u64) {
                match self
                    .groupings
                    .entry(database)
                    .or_default()
                    .review(&growth, now)
                {
                    Urgency::Now => self.enqueue_regrouping(database, false),
                    Urgency::WhenQuiet => deferred += 1,
                    Urgency::Never => {}
                }
            }
        }
        deferred
    }

    pub fn note_grouped(&mut self, keyspace: &KeyspaceTotals, terms: &Terms) {
        self.history(&keyspace.keyspace).grouped_weight = weight(keyspace, terms);
    }

    /// Whether a job is due or running that may give the keyspace a model.
    fn is_awaited(&self, it: &KeyspaceTotals) -> bool {
        self.all()
            .any(|work| work.trains(&it.keyspace) || work.regroups(it.database))
    }

    /// The stored bytes of the keyspaces that await their first training.
    pub fn untrained_bytes_due(&mut self, totals: &StoreTotals) -> u64 {
        let due = (totals.keyspaces.iter())
            .filter(|it| self.is_awaited(it) && self.history(&it.keyspace).status().is_none());
        due.map(|it| it.usage.stored_bytes).sum()
    }

    /// `is_enabled` says whether keyspaces train by themselves.
    pub fn status(&mut self, it: &KeyspaceTotals, terms: &Terms, is_enabled: bool) -> Status {
        let usage = &it.usage;
        match self.history(&it.keyspace).status() {
            _ if it.keyspace.model().is_some() => match usage.compressed_rows() {
                0 if usage.compressed_elements == 0 && self.is_awaited(it) => Status::Waiting,
                0 if usage.compressed_elements == 0 => Status::Incompressible,
                _ => Status::Compressed,
            },
            _ if usage.tuples() == 0 => Status::Packed,
            // Large strings need no model.
            _ if usage.compressed_rows() == usage.tuples() => Status::Compressed,
            _ if self.is_awaited(it) => Status::Waiting,
            Some(status) => status,
            None if !is_enabled => Status::Disabled,
            None if terms.is_worth_a_model(usage) => Status::SmallDatabase,
            None => Status::SmallKeyspace,
        }
    }
}

fn sum(keyspaces: &[KeyspaceTotals]) -> RowUsage {
    let mut usage = RowUsage::default();
    keyspaces.iter().for_each(|it| usage += it.usage);
    usage
}

/// Keys count too, since a pattern shortens them whatever their values are.
fn weight(it: &KeyspaceTotals, terms: &Terms) -> f64 {
    terms.weight(it.usage.tuples().max(it.keys as u64), it.usage.raw_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{ShardSet, Store, Ttl};

    #[test]
    fn trainings_run_together_only_within_the_budget_and_never_beside_a_regrouping() {
        let (store, mut schedule) = (Store::new(3), Schedule::default());
        for number in 0..900 {
            let (mut db, key) = (store.lock(ShardSet::ALL, number % 3), format!("k:{number}"));
            (db.entry(key.as_bytes())).set_string(b"some text", Ttl::Set(None));
        }
        let totals = store.totals();
        let keyspaces: Vec<_> = (totals.keyspaces.iter().filter(|it| it.keys > 100)).collect();
        (keyspaces.iter()).for_each(|it| schedule.enqueue_training(&it.keyspace, false));
        let budget = Job::wanted_bytes(&keyspaces[0].usage) * 3;
        let claim = |work: &Work, bytes| match work {
            Work::Train(job) => job.claimed_bytes.store(bytes, Relaxed),
            Work::Regroup { .. } => panic!("not a training"),
        };

        let (first, bytes) = schedule.start_next(&totals, budget).unwrap();
        assert!(bytes == budget && schedule.start_next(&totals, budget).is_none());
        claim(&first, budget / 2);
        let (second, bytes) = schedule.start_next(&totals, budget).unwrap();
        assert_eq!(bytes, budget - budget / 2);
        claim(&second, budget / 3);
        assert!(schedule.start_next(&totals, budget).is_none());

        schedule.finish(&first);
        schedule.enqueue_regrouping(0, false);
        assert!(schedule.start_next(&totals, budget).is_none());
        schedule.finish(&second);
        let (regrouping, _) = schedule.start_next(&totals, budget).unwrap();
        assert!(regrouping.regroups(0) && schedule.start_next(&totals, u64::MAX).is_none());
    }
}
