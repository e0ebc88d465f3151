//! Recency in one byte.
//!
//! Time is cut into periods, and a key's byte is the label of the period in which it was last used.
//! When the 256 labels run low, neighbouring periods merge, the old ones most, so that every key's
//! age stays known to within a small fraction of itself, whether it is seconds or months.

/// Merging starts while enough labels are left to last until the keys are relabelled.
const FREE_LABELS_MIN: usize = 64;
const PERIODS_AFTER_MERGE: usize = 112;

/// A new value for each value of the access byte.
pub(super) type Relabelling = [u8; 256];

#[derive(Clone, Copy, Default)]
pub(super) struct Period {
    /// Grows with each period.
    pub number: u64,
    pub last_use_ms: u64,
}

pub(super) struct Periods {
    by_label: [Period; 256],
    /// Oldest first; the last is the present period.
    live: Vec<u8>,
    free: Vec<u8>,
}

impl Default for Periods {
    fn default() -> Self {
        Self {
            by_label: [Period::default(); 256],
            live: vec![0],
            free: (1..=u8::MAX).rev().collect(),
        }
    }
}

impl Periods {
    pub fn present(&self) -> u8 {
        self.live[self.live.len() - 1]
    }

    pub fn get(&self, label: u8) -> Period {
        self.by_label[usize::from(label)]
    }

    pub fn label_at(&self, used_ms: u64) -> u8 {
        let ended = self
            .live
            .partition_point(|&label| self.get(label).last_use_ms < used_ms);
        self.live[ended.min(self.live.len() - 1)]
    }

    pub fn note_use(&mut self, now_ms: u64) {
        self.by_label[usize::from(self.present())].last_use_ms = now_ms;
    }

    /// Starts a period, unless no label is free.
    pub fn advance(&mut self) {
        let Some(label) = self.free.pop() else { return };
        let last = self.get(self.present());
        self.by_label[usize::from(label)] = Period {
            number: last.number + 1,
            ..last
        };
        self.live.push(label);
    }

    /// Merges periods if labels are short. Relabel every key, then call [`Self::free_merged`].
    pub fn merge(&mut self) -> Option<Relabelling> {
        if self.free.len() >= FREE_LABELS_MIN {
            return None;
        }
        let now = self.get(self.present());
        let mut relabelling: Relabelling = std::array::from_fn(|label| label as u8);
        while self.live.len() > PERIODS_AFTER_MERGE {
            // By what factor the keys of the middle period could seem younger than they are.
            let error = |index: usize| {
                let (before, after) = (
                    self.get(self.live[index - 1]),
                    self.get(self.live[index + 1]),
                );
                let age = |period: Period| (now.number - period.number + 1) as f64;
                let idle = |period: Period| {
                    (now.last_use_ms.saturating_sub(period.last_use_ms) + 1000) as f64
                };
                (age(before) / age(after)).max(idle(self.get(self.live[index])) / idle(after))
            };
            let errors = (1..self.live.len() - 2).map(|index| (error(index), index));
            let (_, index) = errors.min_by(|left, right| left.0.total_cmp(&right.0))?;
            let merged = self.live.remove(index);
            relabelling
                .iter_mut()
                .filter(|label| **label == merged)
                .for_each(|label| *label = self.live[index]);
        }
        Some(relabelling)
    }

    /// Call only once no key has a merged period's label.
    pub fn free_merged(&mut self) {
        self.free = (0..=u8::MAX)
            .filter(|label| !self.live.contains(label))
            .collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ages_stay_ordered_and_close_over_many_periods() {
        let (mut periods, mut keys) = (Periods::default(), Vec::new());
        let mut now_ms = 0;
        for step in 0..5000_u64 {
            now_ms += if step % 1000 == 999 { 86_400_000 } else { 1000 };
            periods.note_use(now_ms);
            keys.push((periods.present(), now_ms));
            periods.advance();
            if let Some(relabelling) = periods.merge() {
                keys.iter_mut()
                    .for_each(|(label, _)| *label = relabelling[usize::from(*label)]);
                periods.free_merged();
            }
        }
        assert!(keys.is_sorted_by_key(|&(label, _)| periods.get(label).number));
        for (step, &(label, used_ms)) in keys.iter().enumerate() {
            let period = periods.get(label);
            assert!(
                period.number - step as u64 <= (5000 - step as u64) / 6,
                "step {step}"
            );
            assert!(
                period.last_use_ms - used_ms <= (now_ms - used_ms) / 6,
                "step {step}"
            );
        }
    }
}
