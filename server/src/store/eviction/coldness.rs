//! What the disk tier needs of the access bytes.

use super::{AccessMetric, Stamp};
use crate::store::Store;
use crate::store::tier::Tier;
use crate::store::tier::record::Use;

/// For each access byte, its rank with the coldest lowest, and what the disk keeps for it.
pub(in crate::store) type Coldness = [(u64, Use); 256];

impl Store {
    pub(in crate::store) fn coldness(&self, stamp: &Stamp, tier: &Tier) -> Coldness {
        let periods = self.eviction.periods.lock();
        let now_ms = crate::store::unix_time_ms();
        std::array::from_fn(|access| match (stamp.metric, access as u8) {
            (AccessMetric::Recency, label) => {
                let period = periods.get(label);
                let used_ms = match label == periods.present() {
                    true => now_ms,
                    false => period.last_use_ms,
                };
                let seconds = used_ms.saturating_sub(tier.opened_ms).div_ceil(1000);
                (period.number, Use::At(seconds))
            }
            (_, count) => (count.into(), Use::Count(count)),
        })
    }

    /// `None` if the metric has changed since the key left.
    pub(in crate::store) fn access_of(&self, stamp: &Stamp, tier: &Tier, it: Use) -> Option<u8> {
        match (stamp.metric, it) {
            (AccessMetric::Recency, Use::At(seconds)) => {
                Some(self.access_at(tier.opened_ms + 1000 * seconds))
            }
            (AccessMetric::Frequency { .. }, Use::Count(count)) => Some(count),
            _ => None,
        }
    }
}
