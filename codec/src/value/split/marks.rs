//! Learned byte strings to cut a value at, such as the member names of a serializer's output.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::dictionary::same;
use crate::memory::heap_bytes;
use crate::value::vocabulary::{END, PHRASE_BYTES_MAX, Vocabulary};

const MARKS_MAX: usize = 512;
pub(crate) const MARK_BYTES_MIN: usize = 2;
pub(crate) const MARK_BYTES_MAX: usize = PHRASE_BYTES_MAX;
const NO_MARK: u16 = u16::MAX;
const FILTER_WORDS: usize = 64;

/// A set of byte strings, numbered in sorted order.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "Vec<Vec<u8>>", into = "Vec<Vec<u8>>")]
pub(crate) struct Marks {
    index: Arc<Index>,
    /// The mark that usually comes first, and the one after each, or [`NO_MARK`]. They are only
    /// tried first, and change no cut. May be empty.
    expected: Vec<u16>,
}

struct Index {
    marks: Vocabulary,
    /// A bit for each mark's first two bytes, which rules out most places without a search.
    filter: [u64; FILTER_WORDS],
}

/// Where a mark occurs.
#[derive(Clone, Copy)]
pub(crate) struct Found {
    pub number: usize,
    pub start: usize,
    pub end: usize,
}

#[inline(always)]
fn filter_bit(pair: &[u8]) -> (usize, u64) {
    let hash = u32::from(u16::from_le_bytes([pair[0], pair[1]])).wrapping_mul(0x9E37_79B1) >> 20;
    (hash as usize / 64 % FILTER_WORDS, 1 << (hash % 64))
}

fn is_sized(mark: &[u8]) -> bool {
    (MARK_BYTES_MIN..=MARK_BYTES_MAX).contains(&mark.len())
}

impl Marks {
    /// Leaves out repeats, strings of the wrong size, and those beyond the limit.
    pub fn new<'a>(marks: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let sized = marks.into_iter().filter(|mark| is_sized(mark));
        let mut marks: Vec<&[u8]> = sized.take(MARKS_MAX).collect();
        marks.sort_unstable();
        marks.dedup();
        let mut filter = [0; FILTER_WORDS];
        for (word, bit) in marks.iter().map(|mark| filter_bit(mark)) {
            filter[word] |= bit;
        }
        let marks = Vocabulary::new(&marks);
        Self {
            index: Arc::new(Index { marks, filter }),
            expected: Vec::new(),
        }
    }

    /// Notes which mark follows which in `shapes`, the most frequent first, whose columns have `names`.
    pub fn expect<'a>(
        &mut self,
        names: impl Iterator<Item = &'a [u8]>,
        shapes: impl Iterator<Item = &'a [u16]>,
    ) {
        let numbers: Vec<_> = names
            .map(|name| self.find(name, 0).map(|it| it.number))
            .collect();
        // Where a mark is the start of a longer one, finding it there does not settle the matter.
        let is_longest =
            |it: usize| it + 1 == self.len() || !self.get(it + 1).starts_with(self.get(it));
        let mut expected = vec![NO_MARK; self.len() + 1];
        for shape in shapes {
            let mut place = 0;
            for number in shape.iter().filter_map(|&it| numbers[usize::from(it)]) {
                if expected[place] == NO_MARK && is_longest(number) {
                    expected[place] = number as u16;
                }
                place = number + 1;
            }
        }
        self.expected = expected;
    }

    pub fn len(&self) -> usize {
        self.index.marks.phrases()
    }

    pub fn get(&self, number: usize) -> &[u8] {
        self.index.marks.text(END + 1 + number as u16)
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|number| self.get(number))
    }

    /// The first mark in `text` from `from` on; of several at one place, the longest.
    #[inline]
    pub fn find(&self, text: &[u8], from: usize) -> Option<Found> {
        self.find_after(None, text, from)
    }

    /// [`find`](Self::find), which is faster for knowing the number of the mark before.
    #[inline(always)]
    pub fn find_after(&self, before: Option<usize>, text: &[u8], from: usize) -> Option<Found> {
        let Index { marks, filter } = &*self.index;
        let expected = self.expected.get(before.map_or(0, |it| it + 1));
        let expected = (expected.filter(|&&it| it != NO_MARK))
            .map(|&it| (usize::from(it), self.get(it.into())));
        for (pair, start) in text[from..].windows(2).zip(from..) {
            let (word, bit) = filter_bit(pair);
            if filter[word] & bit == 0 {
                continue;
            }
            if let Some((number, mark)) = expected
                && let end = start + mark.len()
                && text.get(start..end).is_some_and(|it| same(it, mark))
            {
                return Some(Found { number, start, end });
            }
            let token = marks.longest(&text[start..]);
            if token > END {
                return Some(Found {
                    number: usize::from(token - END - 1),
                    start,
                    end: start + marks.text(token).len(),
                });
            }
        }
        None
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Index>() + self.index.marks.memory_bytes() + heap_bytes(&self.expected)
    }
}

impl TryFrom<Vec<Vec<u8>>> for Marks {
    type Error = &'static str;

    fn try_from(marks: Vec<Vec<u8>>) -> Result<Self, Self::Error> {
        let is_sound = marks.len() <= MARKS_MAX
            && marks.iter().all(|mark| is_sized(mark))
            && marks.is_sorted_by(|a, b| a < b);
        is_sound
            .then(|| Self::new(marks.iter().map(Vec::as_slice)))
            .ok_or("marks")
    }
}

impl From<Marks> for Vec<Vec<u8>> {
    fn from(marks: Marks) -> Self {
        marks.iter().map(<[u8]>::to_vec).collect()
    }
}
