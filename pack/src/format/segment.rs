//! The directory of a segment: which page holds which records.

use std::ops::Range;

use super::wire::{Payload, put_number};
use crate::text::RECORD_BYTES_MAX;

/// A segment is closed when it has this much text or this many records. These bound the memory
/// of packing and unpacking.
pub(crate) const SEGMENT_BYTES: usize = 8 << 20;
pub(crate) const SEGMENT_RECORDS_MAX: usize = 1 << 18;

/// Whole blocks under one checksum, so that small blocks need none of their own.
pub(crate) struct Page {
    pub blocks: Range<usize>,
    /// Its place among the segment's pages.
    pub bytes: Range<usize>,
    pub checksum: u32,
}

#[derive(Default)]
pub(crate) struct Directory {
    pub records: usize,
    /// The records in each block but the last.
    pub block_records: usize,
    pub text_bytes: usize,
    pub text_checksum: u32,
    /// The records whose row goes on in the next one, in rising order.
    pub unfinished: Vec<usize>,
    pub pages: Vec<Page>,
}

impl Directory {
    /// How many rows end in this segment.
    pub fn rows(&self) -> u64 {
        (self.records - self.unfinished.len()) as u64
    }

    /// The first record after `rows` rows have ended, or the number of records.
    pub fn record_after(&self, rows: u64) -> usize {
        let mut record = rows.min(self.records as u64) as usize;
        for &unfinished in &self.unfinished {
            record += usize::from(unfinished < record);
        }
        record.min(self.records)
    }

    pub fn records_of(&self, block: usize) -> Range<usize> {
        block * self.block_records..self.records.min((block + 1) * self.block_records)
    }

    pub fn pages_bytes(&self) -> usize {
        self.pages.last().map_or(0, |page| page.bytes.end)
    }

    /// Adds a page after the last, unless its numbers overflow.
    pub fn add_page(&mut self, blocks: usize, bytes: usize, checksum: u32) -> Option<()> {
        let block = self.pages.last().map_or(0, |page| page.blocks.end);
        self.pages.push(Page {
            blocks: block..block.checked_add(blocks)?,
            bytes: self.pages_bytes()..self.pages_bytes().checked_add(bytes)?,
            checksum,
        });
        Some(())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = self.text_checksum.to_le_bytes().to_vec();
        let counts = [
            self.text_bytes,
            self.records,
            self.block_records,
            self.unfinished.len(),
        ];
        for &number in counts.iter().chain(&self.unfinished) {
            put_number(number as u64, &mut bytes);
        }
        for page in &self.pages {
            put_number(page.blocks.len() as u64, &mut bytes);
            put_number(page.bytes.len() as u64, &mut bytes);
            bytes.extend(page.checksum.to_le_bytes());
        }
        bytes
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut payload = Payload(bytes);
        let positive = |count: &usize| *count > 0;
        let mut directory = Self {
            text_checksum: payload.checksum()?,
            text_bytes: payload.count(SEGMENT_BYTES + RECORD_BYTES_MAX)?,
            records: payload.count(SEGMENT_RECORDS_MAX).filter(positive)?,
            block_records: payload.count(SEGMENT_RECORDS_MAX).filter(positive)?,
            ..Self::default()
        };
        for _ in 0..payload.count(directory.records)? {
            let record = payload.count(directory.records - 1)?;
            directory.unfinished.push(record);
        }
        let mut blocks_left = directory.records.div_ceil(directory.block_records);
        while blocks_left > 0 {
            let blocks = payload.count(blocks_left).filter(positive)?;
            directory.add_page(blocks, payload.count(usize::MAX)?, payload.checksum()?)?;
            blocks_left -= blocks;
        }
        let rising = directory.unfinished.is_sorted_by(|a, b| a < b);
        (rising && payload.0.is_empty()).then_some(directory)
    }
}
