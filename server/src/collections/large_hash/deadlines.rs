//! The expiries of a hash's fields, in order.

use std::sync::Arc;

const RUN_MAX: usize = 256;

/// An expiry and the hash of its field's name. Two fields may have the same.
pub type Deadline = (u64, u32);

/// Sorted runs, none of them empty, which a clone shares.
#[derive(Clone, Default)]
pub struct Deadlines {
    runs: Vec<Arc<Vec<Deadline>>>,
    len: usize,
}

impl Deadlines {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn memory_bytes(&self) -> usize {
        self.len * size_of::<Deadline>() * 3 / 2
    }

    pub fn first(&self) -> Option<Deadline> {
        self.runs.first().map(|run| run[0])
    }

    /// How many are at `now_ms` or earlier.
    pub fn count_due(&self, now_ms: u64) -> usize {
        let counts = self.runs.iter().map_while(|run| match run[run.len() - 1] {
            (last_ms, _) if last_ms <= now_ms => Some(run.len()),
            _ => (run[0].0 <= now_ms).then(|| run.partition_point(|it| it.0 <= now_ms)),
        });
        counts.sum()
    }

    pub fn insert(&mut self, deadline: Deadline) {
        self.len += 1;
        if self.runs.is_empty() {
            return self.runs.push(Arc::new(vec![deadline]));
        }
        let number = self.run_of(deadline).min(self.runs.len() - 1);
        let run = Arc::make_mut(&mut self.runs[number]);
        run.insert(run.partition_point(|&other| other < deadline), deadline);
        if run.len() == RUN_MAX {
            let later = run.split_off(RUN_MAX / 2);
            run.shrink_to_fit();
            self.runs.insert(number + 1, Arc::new(later));
        }
    }

    /// Removes one that is there.
    pub fn remove(&mut self, deadline: Deadline) {
        self.len -= 1;
        let number = self.run_of(deadline);
        let run = Arc::make_mut(&mut self.runs[number]);
        run.remove(run.partition_point(|&other| other < deadline));
        if run.is_empty() {
            self.runs.remove(number);
            self.runs.shrink_to(self.runs.len() * 2);
        } else if run.len() < run.capacity() / 4 {
            run.shrink_to_fit();
        }
    }

    /// The first run that reaches `deadline`.
    fn run_of(&self, deadline: Deadline) -> usize {
        self.runs
            .partition_point(|run| run[run.len() - 1] < deadline)
    }
}
