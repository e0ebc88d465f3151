//! The buffer that decoded text is written to.

use std::ops::Range;

use crate::Error;

/// Short texts are copied as one block of this size, whatever their length.
pub(crate) const BLOCK_BYTES: usize = 32;

/// A place in an [`Output`] or a dictionary.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    #[inline(always)]
    pub fn shifted(self, by: usize) -> Self {
        Self {
            start: self.start + by,
            end: self.end + by,
        }
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.end - self.start
    }
}

/// An append-only buffer that keeps initialised slack after its end, so that appending can
/// write whole blocks. It also meters the work that one row may cause.
#[derive(Default)]
pub(crate) struct Output {
    bytes: Vec<u8>,
    end: usize,
    allowance: usize,
}

impl Output {
    /// What a listed field or an element is charged beyond its bytes.
    pub const FIELD_CHARGE: usize = 8;

    /// Empties the buffer for a row that may [`charge`](Self::charge) up to `allowance`.
    #[inline]
    pub fn reset(&mut self, allowance: usize) {
        self.end = 0;
        self.allowance = allowance;
    }

    /// Drops what was appended since the end was at `end`.
    pub fn rewind(&mut self, end: usize) {
        self.end = end;
    }

    /// Sets what may still be charged, and keeps the text.
    #[inline]
    pub fn allow(&mut self, allowance: usize) {
        self.allowance = allowance;
    }

    /// Counts work whose amount the coded row controls, so that a damaged row cannot cause
    /// unbounded work.
    #[inline]
    pub fn charge(&mut self, amount: usize) -> Result<(), Error> {
        self.allowance = self
            .allowance
            .checked_sub(amount)
            .ok_or(Error::DamagedRow)?;
        Ok(())
    }

    #[inline(always)]
    pub fn end(&self) -> usize {
        self.end
    }

    /// What was appended since the end was at `start`.
    #[inline(always)]
    pub fn since(&self, start: usize) -> Span {
        Span {
            start,
            end: self.end,
        }
    }

    #[inline(always)]
    pub fn get(&self, span: Span) -> &[u8] {
        &self.bytes[span.start..span.end]
    }

    /// Everything from the span's start on, and the span's length.
    #[inline(always)]
    pub fn padded(&self, span: Span) -> (&[u8], usize) {
        (&self.bytes[span.start..], span.len())
    }

    #[inline(always)]
    fn room(&mut self, count: usize) -> &mut [u8] {
        let range = self.end..self.end + count;
        if self.bytes.get(range.clone()).is_none() {
            return self.grow(range);
        }
        &mut self.bytes[range]
    }

    #[cold]
    fn grow(&mut self, range: Range<usize>) -> &mut [u8] {
        self.bytes.resize(range.end + range.end / 2 + 256, 0);
        &mut self.bytes[range]
    }

    /// Appends `count` bytes for the caller to fill.
    #[inline(always)]
    pub fn extend(&mut self, count: usize) -> &mut [u8] {
        self.room(count);
        self.end += count;
        &mut self.bytes[self.end - count..self.end]
    }

    #[inline(always)]
    pub fn push(&mut self, text: &[u8]) {
        if !text.is_empty() {
            self.extend(text.len()).copy_from_slice(text);
        }
    }

    /// Appends the first `count` bytes of `block`.
    #[inline(always)]
    pub fn push_block<const N: usize>(&mut self, block: &[u8; N], count: usize) {
        debug_assert!(count <= N);
        let (start, end) = (self.end, self.end + count);
        match self.bytes.get_mut(start..start + N) {
            Some(room) => room.copy_from_slice(block),
            None => self.grow(start..start + N).copy_from_slice(block),
        }
        self.end = end;
    }

    /// Appends a span of `source`, fastest if a block's worth of bytes follows its start.
    #[inline(always)]
    pub fn push_from(&mut self, source: &[u8], span: Span) {
        match source[span.start..].first_chunk::<BLOCK_BYTES>() {
            Some(block) if span.len() <= BLOCK_BYTES => self.push_block(block, span.len()),
            _ => self.push(&source[span.start..span.end]),
        }
    }

    /// Appends a copy of earlier text.
    #[inline(always)]
    pub fn repeat(&mut self, span: Span) {
        self.room(span.len().max(BLOCK_BYTES));
        if span.len() <= BLOCK_BYTES {
            self.bytes
                .copy_within(span.start..span.start + BLOCK_BYTES, self.end);
        } else {
            self.bytes.copy_within(span.start..span.end, self.end);
        }
        self.end += span.len();
    }

    /// Appends, for each of `parts`, a span of `glue` and a copy of earlier text.
    #[inline(always)]
    pub fn join(&mut self, glue: &[u8], mut parts: impl Iterator<Item = (Span, Span)>) {
        loop {
            // The usual parts, in a loop that keeps the buffer's bounds in registers.
            let (bytes, mut end) = (&mut self.bytes[..], self.end);
            let unusual = parts.find(|&(before, text)| {
                let block = |bytes: &[u8], span: Span| {
                    bytes
                        .get(span.start..)?
                        .first_chunk::<BLOCK_BYTES>()
                        .copied()
                };
                let (true, Some(first), Some(second)) = (
                    (before.len() <= BLOCK_BYTES) & (text.len() <= BLOCK_BYTES),
                    block(glue, before),
                    block(bytes, text),
                ) else {
                    return true;
                };
                let Some(room) = bytes.get_mut(end..end + 2 * BLOCK_BYTES) else {
                    return true;
                };
                room[..BLOCK_BYTES].copy_from_slice(&first);
                room[before.len()..][..BLOCK_BYTES].copy_from_slice(&second);
                end += before.len() + text.len();
                false
            });
            self.end = end;
            let Some((before, text)) = unusual else {
                return;
            };
            self.push_from(glue, before);
            self.repeat(text);
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.bytes.capacity()
    }
}
