//! Running totals, kept up by every write so that reports cost no scan.

use std::ops::AddAssign;

use crate::store::shard::record::{GENERATIONS, Generation, PLAIN};
use crate::value::{RawSize, ValueSize};

/// The values of a keyspace. Its strings and hashes count as rows, wherever they are held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowUsage {
    rows_by_generation: [u64; GENERATIONS],
    /// Of the plain generation: held strings and hashes that are compressed in their own way.
    compressed_held_rows: u64,
    /// The elements of collections that a model would be asked to code.
    pub elements: u64,
    /// Those of them whose collection is under a model.
    pub compressed_elements: u64,
    /// Names and values as clients sent them.
    pub raw_bytes: u64,
    /// The part of that which is field names.
    pub name_bytes: u64,
    /// Values as stored, without keys and index.
    pub stored_bytes: u64,
    /// Names and values that clients have ever written. It only grows.
    pub written_bytes: u64,
}

impl RowUsage {
    #[cfg(test)]
    pub fn of_coded_rows(rows: u64, raw_bytes: u64, stored_bytes: u64) -> Self {
        Self {
            rows_by_generation: [0, rows, 0, 0],
            raw_bytes,
            stored_bytes,
            ..Self::default()
        }
    }

    pub fn rows(&self) -> u64 {
        self.rows_by_generation.iter().sum()
    }

    /// Everything that a model codes by itself.
    pub fn tuples(&self) -> u64 {
        self.rows() + self.elements
    }

    pub fn compressed_rows(&self) -> u64 {
        self.coded_rows() + self.compressed_held_rows
    }

    /// The rows in the table that are under a model.
    pub(in crate::store) fn coded_rows(&self) -> u64 {
        self.rows() - self.rows_in(PLAIN)
    }

    pub(in crate::store) fn rows_in(&self, generation: Generation) -> u64 {
        self.rows_by_generation[generation]
    }

    pub(in crate::store) fn add(
        &mut self,
        generation: Generation,
        raw: RawSize,
        stored_bytes: usize,
    ) {
        self.rows_by_generation[generation] += 1;
        self.raw_bytes += raw.bytes() as u64;
        self.name_bytes += raw.name_bytes as u64;
        self.stored_bytes += stored_bytes as u64;
    }

    pub(in crate::store) fn remove(
        &mut self,
        generation: Generation,
        raw: RawSize,
        stored_bytes: usize,
    ) {
        self.rows_by_generation[generation] -= 1;
        // A row from a file may have been counted at a size that the file misstated.
        self.raw_bytes = self.raw_bytes.saturating_sub(raw.bytes() as u64);
        self.name_bytes = self.name_bytes.saturating_sub(raw.name_bytes as u64);
        self.stored_bytes -= stored_bytes as u64;
    }

    #[inline]
    pub(in crate::store) fn add_held(&mut self, size: ValueSize) {
        self.add(PLAIN, size.raw, size.stored_bytes);
        self.rows_by_generation[PLAIN] -= u64::from(!size.is_row);
        self.compressed_held_rows += u64::from(size.is_row && size.is_compressed);
        self.elements += size.elements as u64;
        self.compressed_elements += size.elements as u64 * u64::from(size.is_compressed);
    }

    #[inline]
    pub(in crate::store) fn remove_held(&mut self, size: ValueSize) {
        self.rows_by_generation[PLAIN] += u64::from(!size.is_row);
        self.remove(PLAIN, size.raw, size.stored_bytes);
        self.compressed_held_rows -= u64::from(size.is_row && size.is_compressed);
        self.elements -= size.elements as u64;
        self.compressed_elements -= size.elements as u64 * u64::from(size.is_compressed);
    }

    /// A row has changed and its code has not, or not in length.
    pub(in crate::store) fn resize(&mut self, old: RawSize, new: RawSize) {
        self.add(PLAIN, new, 0);
        self.remove(PLAIN, old, 0);
    }
}

impl AddAssign for RowUsage {
    fn add_assign(&mut self, other: Self) {
        for (rows, more) in self
            .rows_by_generation
            .iter_mut()
            .zip(other.rows_by_generation)
        {
            *rows += more;
        }
        self.compressed_held_rows += other.compressed_held_rows;
        self.elements += other.elements;
        self.compressed_elements += other.compressed_elements;
        self.raw_bytes += other.raw_bytes;
        self.name_bytes += other.name_bytes;
        self.stored_bytes += other.stored_bytes;
        self.written_bytes += other.written_bytes;
    }
}

/// Events since the start, or since the statistics were reset.
#[derive(Clone, Copy, Debug, Default)]
pub struct Activity {
    pub keyspace_hits: u64,
    pub keyspace_misses: u64,
    pub expired_keys: u64,
    pub expired_fields: u64,
    pub cache_hits: u64,
    pub cache_misses: u64,
    pub cache_writebacks: u64,
}

impl AddAssign for Activity {
    fn add_assign(&mut self, other: Self) {
        self.keyspace_hits += other.keyspace_hits;
        self.keyspace_misses += other.keyspace_misses;
        self.expired_keys += other.expired_keys;
        self.expired_fields += other.expired_fields;
        self.cache_hits += other.cache_hits;
        self.cache_misses += other.cache_misses;
        self.cache_writebacks += other.cache_writebacks;
    }
}
