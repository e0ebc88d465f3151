//! Decompressed copies of hot rows, least recently used first out.

use lru::LruCache;

use super::admission::Admission;

/// The list node, its place in the index and the allocator's rounding.
const ROW_OVERHEAD_BYTES: usize = 112;
/// A guess at a cached row's size, to size the admission.
const ROW_BYTES_TYPICAL: usize = 384;

pub struct CachedRow {
    /// The row's uncompressed form.
    pub plain: Vec<u8>,
    /// The record's code is out of date.
    pub dirty: bool,
    used_at_tick: u32,
    /// The count of moves when it last went to the front.
    moved_at: u32,
}

/// Rows go by their key's hash. Of two keys with one hash only the first is admitted, and its
/// record is marked, so a hit needs no comparison of keys.
pub struct RowCache {
    rows: LruCache<u64, CachedRow>,
    bytes: usize,
    budget_bytes: usize,
    pub admission: Admission,
    tick: u32,
    /// How many rows have gone to the front.
    moves: u32,
}

impl Default for RowCache {
    fn default() -> Self {
        Self {
            rows: LruCache::unbounded(),
            bytes: 0,
            budget_bytes: 0,
            admission: Admission::default(),
            tick: 0,
            moves: 0,
        }
    }
}

impl RowCache {
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn set_budget(&mut self, budget_bytes: usize) {
        self.budget_bytes = budget_bytes;
        self.admission
            .resize(budget_bytes.div_ceil(ROW_BYTES_TYPICAL));
    }

    /// False if the row is too large to be worth what it would push out.
    pub fn insert(&mut self, hash: u64, plain: &[u8]) -> bool {
        let fits =
            plain.len() + ROW_OVERHEAD_BYTES <= self.budget_bytes / 2 && !self.rows.contains(&hash);
        if fits {
            self.moves = self.moves.wrapping_add(1);
            let row = CachedRow {
                plain: plain.to_vec(),
                dirty: false,
                used_at_tick: self.tick,
                moved_at: self.moves,
            };
            self.bytes += row.plain.capacity() + ROW_OVERHEAD_BYTES;
            self.rows.put(hash, row);
        }
        fits
    }

    /// Moving a row writes to its neighbours, which are seldom in the processor's cache. So one that is
    /// still among the newest quarter stays where it is.
    #[inline]
    pub fn promote(&mut self, hash: u64) {
        let (tick, moves, near_front) = (self.tick, self.moves, self.rows.len() / 4);
        let is_due = |row: &CachedRow| {
            row.used_at_tick != tick || moves.wrapping_sub(row.moved_at) as usize > near_front
        };
        if self.rows.peek(&hash).is_some_and(is_due)
            && let Some(row) = self.rows.get_mut(&hash)
        {
            self.moves = moves.wrapping_add(1);
            (row.used_at_tick, row.moved_at) = (tick, self.moves);
        }
    }

    #[inline]
    pub fn peek(&self, hash: u64) -> Option<&CachedRow> {
        self.rows.peek(&hash)
    }

    #[inline]
    pub fn get(&self, hash: u64) -> &CachedRow {
        self.peek(hash)
            .expect("a record marked as cached is cached")
    }

    /// Lets `edit` change a row. It returns `None` only if it has left the row as it was.
    #[inline]
    pub fn edit<T>(
        &mut self,
        hash: u64,
        edit: impl FnOnce(&mut Vec<u8>) -> Option<T>,
    ) -> Option<T> {
        let row = self
            .rows
            .peek_mut(&hash)
            .expect("a record marked as cached is cached");
        self.bytes -= row.plain.capacity();
        let result = edit(&mut row.plain);
        row.dirty |= result.is_some();
        self.bytes += row.plain.capacity();
        result
    }

    pub fn update(&mut self, hash: u64, plain: &[u8]) {
        self.edit(hash, |row| {
            row.clear();
            row.reserve_exact(plain.len());
            row.extend_from_slice(plain);
            Some(())
        });
    }

    pub fn remove(&mut self, hash: u64) {
        if let Some(row) = self.rows.pop(&hash) {
            self.bytes -= row.plain.capacity() + ROW_OVERHEAD_BYTES;
        }
    }

    #[inline]
    pub fn is_over_budget(&self) -> bool {
        self.bytes > self.budget_bytes
    }

    /// The row that should leave next, if the cache is too full or the row has been idle too long.
    pub fn next_to_leave(&self, idle_ticks_max: u32) -> Option<u64> {
        let (&hash, row) = self.rows.peek_lru()?;
        (self.is_over_budget() || self.tick.wrapping_sub(row.used_at_tick) > idle_ticks_max)
            .then_some(hash)
    }

    pub fn advance_tick(&mut self) {
        self.tick = self.tick.wrapping_add(1);
        if self.rows.is_empty() {
            // The index never shrinks by itself.
            self.rows = LruCache::unbounded();
        }
    }
}

#[test]
fn a_row_in_use_outlasts_any_number_of_newer_ones_and_leaves_once_idle() {
    let mut cache = RowCache::default();
    cache.set_budget(20 * (ROW_OVERHEAD_BYTES + 8));
    for hash in 0..200 {
        assert!(cache.insert(hash, b"12345678"));
        cache.promote(0);
        while let Some(oldest) = cache.next_to_leave(1) {
            cache.remove(oldest);
        }
    }
    assert!(cache.peek(0).is_some() && cache.len() == 20);
    (0..2).for_each(|_| cache.advance_tick());
    cache.promote(199);
    while let Some(oldest) = cache.next_to_leave(1) {
        cache.remove(oldest);
    }
    assert!(cache.peek(199).is_some() && cache.len() == 1);
}
