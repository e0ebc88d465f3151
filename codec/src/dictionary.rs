//! Numbered byte strings, stored back to back.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::error::{Error, ensure};
use crate::memory::heap_bytes;
use crate::output::{BLOCK_BYTES, Output, Span};
use crate::wire::{Sink, Source};

/// A list of byte strings, ready to be copied to an [`Output`].
pub(crate) struct Strings {
    /// Ends in a block of padding.
    bytes: Vec<u8>,
    /// Where each string starts, and where the last ends.
    bounds: Vec<u32>,
}

impl Strings {
    pub fn new<'a>(strings: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let (mut bytes, mut bounds) = (Vec::new(), vec![0]);
        for string in strings {
            bytes.extend_from_slice(string);
            bounds.push(bytes.len() as u32);
        }
        bytes.extend([0; BLOCK_BYTES]);
        bytes.shrink_to_fit();
        bounds.shrink_to_fit();
        Self { bytes, bounds }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    /// Where a string lies in [`joined`](Self::joined).
    #[inline(always)]
    pub fn span(&self, index: usize) -> Span {
        let bounds = &self.bounds[index..index + 2];
        Span {
            start: bounds[0] as usize,
            end: bounds[1] as usize,
        }
    }

    /// [`joined`](Self::joined) with slack after it, for [`Output::push_from`].
    pub fn padded(&self) -> &[u8] {
        &self.bytes
    }

    /// All the strings, one after another.
    pub fn joined(&self) -> &[u8] {
        &self.bytes[..self.bytes.len() - BLOCK_BYTES]
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> &[u8] {
        let span = self.span(index);
        &self.bytes[span.start..span.end]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }

    #[inline(always)]
    pub fn copy_to(&self, index: usize, out: &mut Output) {
        out.push_from(&self.bytes, self.span(index));
    }

    pub fn memory_bytes(&self) -> usize {
        heap_bytes(&self.bytes) + heap_bytes(&self.bounds)
    }

    /// Writes the strings from number `first` on.
    pub fn write(&self, first: usize, sink: &mut Sink) {
        let lengths: Vec<u32> = self.bounds[first..]
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .collect();
        sink.put(&(lengths, &self.joined()[self.bounds[first] as usize..]));
    }

    pub fn read(source: &mut Source, count_max: usize) -> Result<Self, Error> {
        let (lengths, bytes): (Vec<u32>, Vec<u8>) = source.get()?;
        ensure(lengths.len() <= count_max, "too many strings")?;
        ensure(
            lengths.iter().map(|&length| u64::from(length)).sum::<u64>() == bytes.len() as u64,
            "string lengths",
        )?;
        let mut rest = &bytes[..];
        Ok(Self::new(
            lengths
                .iter()
                .filter_map(|&length| rest.split_off(..length as usize)),
        ))
    }
}

/// Up to 2^16 [`Strings`] that can also be found by their text.
pub(crate) struct Dictionary {
    strings: Strings,
    index: HashTable<u16>,
    hasher: RandomState,
}

#[inline(always)]
pub(crate) fn hash(hasher: &RandomState, text: &[u8]) -> u64 {
    let mut hasher = hasher.build_hasher();
    hasher.write(text);
    hasher.finish()
}

impl Dictionary {
    pub fn new(strings: Strings) -> Self {
        let (mut index, hasher) = (
            HashTable::with_capacity(strings.len()),
            RandomState::default(),
        );
        for (number, text) in strings.iter().enumerate() {
            let text_of = |&number: &u16| strings.get(number.into());
            index
                .entry(
                    hash(&hasher, text),
                    |other| text_of(other) == text,
                    |other| hash(&hasher, text_of(other)),
                )
                .or_insert(number as u16);
        }
        Self {
            strings,
            index,
            hasher,
        }
    }

    /// The number of the first string equal to `text`.
    #[inline(always)]
    pub fn find(&self, text: &[u8]) -> Option<u16> {
        if self.index.is_empty() {
            return None;
        }
        self.index
            .find(hash(&self.hasher, text), |&number| {
                same(self.strings.get(number.into()), text)
            })
            .copied()
    }

    pub fn memory_bytes(&self) -> usize {
        self.strings.memory_bytes() + self.index.allocation_size()
    }
}

impl std::ops::Deref for Dictionary {
    type Target = Strings;

    #[inline(always)]
    fn deref(&self) -> &Strings {
        &self.strings
    }
}

/// `a == b`, without a call for the short texts that names and values mostly are.
#[inline(always)]
pub(crate) fn same(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        (a.first_chunk::<N>() == b.first_chunk::<N>())
            & (a.last_chunk::<N>() == b.last_chunk::<N>())
    }
    let length = a.len();
    length == b.len()
        && match length {
            0 => true,
            1..4 => {
                (a[0] == b[0]) & (a[length / 2] == b[length / 2]) & (a[length - 1] == b[length - 1])
            }
            4..8 => ends::<4>(a, b),
            8..=16 => ends::<8>(a, b),
            17..=32 => ends::<16>(a, b),
            _ => a == b,
        }
}
