//! Picks the rows that are worth a place in the row cache.
//!
//! Entering and leaving the cache costs several uses' worth of time, so a row must first prove hot.
//! Rows compete for slots: a use adds to the score of the row that holds the slot, or takes from
//! it. Only a row that is used more often than all its rivals together gets far, which under
//! uniform access is none.

/// What a use scores. One that directly follows another of the same row, as in a read-modify-write,
/// says little about later ones.
const USE: u16 = 4;
const REPEATED_USE: u16 = 1;
const SCORE_TO_ENTER: u16 = 3 * USE;
const SCORE_MASK: u16 = 0xf;
const SLOTS_MAX: usize = 1 << 20;

#[derive(Default)]
pub struct Admission {
    /// A fingerprint above a score. Made on first use.
    slots: Vec<u16>,
    slot_count: usize,
    last_hash: u64,
}

impl Admission {
    /// Suits a cache of about this many rows. None enters a cache of no rows.
    pub fn resize(&mut self, rows: usize) {
        let slot_count = match rows {
            0 => 0,
            _ => rows.min(SLOTS_MAX).next_power_of_two(),
        };
        if slot_count != self.slot_count {
            (self.slots, self.slot_count) = (Vec::new(), slot_count);
        }
    }

    #[inline(never)]
    fn make_slots(&mut self) -> bool {
        self.slots.resize(self.slot_count, 0);
        self.slot_count > 0
    }

    /// Notes a use of an uncached row, and says whether it should enter.
    #[inline(always)]
    pub fn admits(&mut self, hash: u64) -> bool {
        if self.slots.is_empty() && !self.make_slots() {
            return false;
        }
        let is_repeated = std::mem::replace(&mut self.last_hash, hash) == hash;
        let points = if is_repeated { REPEATED_USE } else { USE };
        let slot = &mut self.slots[(hash >> 8) as usize & (self.slot_count - 1)];
        let (fingerprint, score) = ((hash >> 32) as u16 & !SCORE_MASK, *slot & SCORE_MASK);
        let is_holder = *slot & !SCORE_MASK == fingerprint;
        let enters = is_holder && score + points >= SCORE_TO_ENTER;
        *slot = match is_holder {
            true if enters => 0,
            true => *slot + points,
            false if score > points => *slot - points,
            false => fingerprint | points,
        };
        enters
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each row is used twice in a row. Returns the rows that entered.
    fn entrants(mut draw: impl FnMut() -> u64) -> Vec<u64> {
        let mut admission = Admission::default();
        admission.resize(64);
        let hash = |row| fastrand::Rng::with_seed(row).u64(..);
        (0..100_000)
            .map(|_| draw())
            .filter(|&row| admission.admits(hash(row)) | admission.admits(hash(row)))
            .collect()
    }

    #[test]
    fn hot_rows_enter_and_uniform_ones_do_not() {
        let mut random = fastrand::Rng::with_seed(1);
        assert!(entrants(|| random.u64(..10_000)).len() < 50);
        let entered = entrants(|| {
            if random.bool() {
                random.u64(..16)
            } else {
                random.u64(..10_000)
            }
        });
        assert!((0..16).all(|row| entered.contains(&row)));
        assert!(entered.iter().filter(|&&row| row >= 16).count() < 50);
        assert!(!entrants(|| 7).is_empty());
    }
}
