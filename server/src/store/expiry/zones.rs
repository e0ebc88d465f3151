//! The earliest expiry in each zone of a table. A zone is the keys whose hashes end in the same
//! bits, so it is a few whole buckets however they split. It takes a fifth of a byte a key at most.

/// A zone has at least this many buckets, and fewer than four times as many.
const ZONE_BUCKETS_MIN: usize = 4;
const NEVER: u64 = u64::MAX;

pub struct Expiries {
    pub keys: usize,
    pub sum_ms: u128,
    /// Nothing in a zone expires before its time. None, or a power of two of them.
    zones_ms: Vec<u64>,
    /// The same for the whole table.
    due_ms: u64,
    /// The zone at which the sweep carries on.
    cursor: usize,
}

impl Default for Expiries {
    fn default() -> Self {
        Self {
            keys: 0,
            sum_ms: 0,
            zones_ms: Vec::new(),
            due_ms: NEVER,
            cursor: 0,
        }
    }
}

impl Expiries {
    /// Keeps the sums over keys.
    #[inline]
    pub fn replace(&mut self, old_ms: Option<u64>, new_ms: Option<u64>) {
        self.keys = self.keys + usize::from(new_ms.is_some()) - usize::from(old_ms.is_some());
        self.sum_ms =
            self.sum_ms + u128::from(new_ms.unwrap_or(0)) - u128::from(old_ms.unwrap_or(0));
    }

    #[inline]
    pub fn expect(&mut self, hash: u64, expiry_ms: u64, bucket_count: usize) {
        self.fit(bucket_count);
        let zone = hash as usize & (self.zones_ms.len() - 1);
        self.zones_ms[zone] = self.zones_ms[zone].min(expiry_ms);
        self.due_ms = self.due_ms.min(expiry_ms);
    }

    /// False if no key in the bucket has an expiry.
    pub fn may_have(&self, bucket: usize, bucket_count: usize) -> bool {
        let zones = self.zones_ms.len();
        zones > bucket_count || zones > 0 && self.zones_ms[bucket % zones] != NEVER
    }

    pub fn is_due(&self, now_ms: u64) -> bool {
        self.due_ms < now_ms
    }

    /// The next zone to sweep, and its buckets. `None` at the end of each pass.
    pub fn next_due(
        &mut self,
        now_ms: u64,
        bucket_count: usize,
    ) -> Option<(usize, impl Iterator<Item = usize> + use<>)> {
        self.fit(bucket_count);
        let zones = self.zones_ms.len();
        let Some(zone) = (self.cursor..zones).find(|&zone| self.zones_ms[zone] < now_ms) else {
            (self.cursor, self.due_ms) = (0, self.zones_ms.iter().copied().fold(NEVER, u64::min));
            if self.due_ms == NEVER {
                self.zones_ms = Vec::new();
            }
            return None;
        };
        self.cursor = zone + 1;
        Some((zone, (zone..bucket_count).step_by(zones)))
    }

    pub fn swept(&mut self, zone: usize, next_ms: u64) {
        self.zones_ms[zone] = next_ms;
    }

    /// Splits or joins zones as the table has grown or shrunk.
    #[inline]
    fn fit(&mut self, bucket_count: usize) {
        if self.zones_ms.is_empty() {
            self.zones_ms.push(NEVER);
        }
        while self.zones_ms.len() * 4 * ZONE_BUCKETS_MIN <= bucket_count {
            self.zones_ms.extend_from_within(..);
        }
        while self.zones_ms.len() > 1 && self.zones_ms.len() * ZONE_BUCKETS_MIN > bucket_count {
            let (low, high) = self.zones_ms.split_at(self.zones_ms.len() / 2);
            self.zones_ms = low
                .iter()
                .zip(high)
                .map(|(low, high)| *low.min(high))
                .collect();
        }
    }
}
