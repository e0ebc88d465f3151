//! The encoding half of delayed coding: plan forwards, fill backwards.

use std::hint::select_unpredictable;

use super::alias::Segment;
use super::divide::{EXACT_RADIX_MAX, divide, round_up};
use super::{Lambda, WORD_BITS, WORDS, low_bits};
use crate::memory::{heap_bytes, recycle};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    /// The words `start..start + width`.
    Interval,
    /// `width` words in segments, whose guide has a slot for every 2^`start` options.
    Segments,
    /// The digit `start` in radix `width`.
    Digit,
    /// `width` bytes that bypass the coder.
    Raw,
}

#[derive(Clone, Copy, Debug)]
struct Step {
    /// The spare options before this step, which decide whether its word is stored.
    options: u64,
    width: u32,
    start: u16,
    kind: Kind,
}

impl Step {
    /// Puts the choice of this step's word, or its digit, under the `spare` information of later steps.
    #[inline(always)]
    fn absorb(&self, spare: u64, segments: &mut Vec<&[Segment]>) -> u64 {
        if self.kind == Kind::Segments {
            let rest = divide(spare, self.width);
            let option = (spare - rest * u64::from(self.width)) as u16;
            let word = Segment::word(segments.pop().expect("one list a step"), self.start, option);
            return rest << WORD_BITS | u64::from(word);
        }
        // A digit multiplies `spare` by its radix, and a symbol turns each whole width in it into a
        // whole word. One formula does both, since a row mixes them unpredictably.
        let is_digit = self.kind == Kind::Digit;
        let unit = select_unpredictable(is_digit, 1, self.width);
        let growth = select_unpredictable(is_digit, self.width, WORDS) - unit;
        spare + u64::from(self.start) + divide(spare, unit) * u64::from(growth)
    }
}

/// A point that a writer can return to.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    steps: usize,
    segments: usize,
    raw: usize,
    options: u64,
}

/// Collects the symbols of one stream and turns them into bytes. It borrows the tables of
/// symbols with non-contiguous intervals until [`finish`](Self::finish).
#[derive(Debug)]
pub struct Writer<'t> {
    steps: Vec<Step>,
    segments: Vec<&'t [Segment]>,
    raw: Vec<u8>,
    /// Filled from the back.
    stream: Vec<u8>,
    options: u64,
    lambda: u64,
}

impl Default for Writer<'_> {
    #[inline]
    fn default() -> Self {
        Self::new(Lambda::ROWS)
    }
}

impl<'t> Writer<'t> {
    /// An empty stream.
    #[inline]
    pub fn new(lambda: Lambda) -> Self {
        Self {
            steps: Vec::new(),
            segments: Vec::new(),
            raw: Vec::new(),
            stream: Vec::new(),
            options: 1,
            lambda: lambda.0,
        }
    }

    /// Records a step; returns the options that its word is drawn from.
    #[inline(always)]
    fn push(&mut self, kind: Kind, start: u16, width: u32) -> u64 {
        let options = self.options;
        self.steps.push(Step {
            options,
            width,
            start,
            kind,
        });
        select_unpredictable(options < self.lambda, options << WORD_BITS, options)
    }

    /// A symbol that owns the words `start..start + width`.
    #[inline(always)]
    pub fn interval(&mut self, start: u16, width: u32) {
        debug_assert!(width > 0 && u32::from(start) + width <= WORDS);
        self.options = (self.push(Kind::Interval, start, width) >> WORD_BITS) * u64::from(width);
    }

    /// A symbol that owns `width` words, spread over `segments`.
    #[inline(always)]
    pub(super) fn segments(&mut self, segments: &'t [Segment], slot_bits: u16, width: u32) {
        self.segments.push(segments);
        self.options =
            (self.push(Kind::Segments, slot_bits, width) >> WORD_BITS) * u64::from(width);
    }

    #[inline(always)]
    fn digit(&mut self, digit: u64, radix: u32) {
        self.options = divide(self.push(Kind::Digit, digit as u16, radix), radix);
    }

    /// A number from 0 to `max`, all equally likely.
    #[inline]
    pub fn uniform(&mut self, value: u64, max: u64) {
        debug_assert!(value <= max);
        match max {
            0 => {}
            1..EXACT_RADIX_MAX => self.digit(value, max as u32 + 1),
            _ => self.wide_uniform(value, max),
        }
    }

    fn wide_uniform(&mut self, value: u64, max: u64) {
        let mut left = low_bits(max);
        self.digit(value >> left, round_up((max >> left) as u32 + 1));
        while left > 0 {
            let bits = left.min(WORD_BITS);
            left -= bits;
            self.digit(value >> left & ((1 << bits) - 1), 1 << bits);
        }
    }

    /// A number of any size, for six bits more than its length.
    pub fn natural(&mut self, value: u64) {
        let bits = u64::BITS - value.leading_zeros();
        self.uniform(bits.into(), u64::BITS.into());
        if bits > 0 {
            let leading = 1 << (bits - 1);
            self.uniform(value - leading, leading - 1);
        }
    }

    /// Bytes to be stored as they are. The reader must know how many.
    pub fn raw(&mut self, bytes: &[u8]) {
        self.raw.extend_from_slice(bytes);
        for chunk in bytes.chunks(u32::MAX as usize) {
            self.push(Kind::Raw, 0, chunk.len() as u32);
        }
    }

    pub(crate) fn mark(&self) -> Mark {
        Mark {
            steps: self.steps.len(),
            segments: self.segments.len(),
            raw: self.raw.len(),
            options: self.options,
        }
    }

    /// Forgets everything written since `mark`.
    pub(crate) fn rewind(&mut self, mark: Mark) {
        self.steps.truncate(mark.steps);
        self.segments.truncate(mark.segments);
        self.raw.truncate(mark.raw);
        self.options = mark.options;
    }

    fn clear(&mut self) {
        self.rewind(Mark {
            steps: 0,
            segments: 0,
            raw: 0,
            options: 1,
        });
    }

    /// The information written so far, in bits, and the number of symbols; empties the writer.
    pub(crate) fn take_cost(&mut self) -> (f64, usize) {
        let bits = self.steps.iter().map(|step| match step.kind {
            Kind::Interval | Kind::Segments => f64::from(WORD_BITS) - f64::from(step.width).log2(),
            Kind::Digit => f64::from(step.width).log2(),
            Kind::Raw => 8.0 * f64::from(step.width),
        });
        let cost = (bits.sum(), self.steps.len());
        self.clear();
        cost
    }

    /// Appends the stream to `out` and empties the writer. The reader must be given exactly
    /// these bytes.
    pub fn finish(&mut self, out: &mut Vec<u8>) {
        self.fill(out, true);
    }

    /// Like [`finish`](Self::finish), but a few bytes longer, so that anything may follow.
    pub fn finish_delimited(&mut self, out: &mut Vec<u8>) {
        self.fill(out, false);
    }

    fn fill(&mut self, out: &mut Vec<u8>, trims_tail: bool) {
        let room = 2 * self.steps.len() + self.raw.len() + 2;
        if self.stream.len() < room {
            self.stream.resize(room, 0);
        }
        let stream = &mut self.stream[..room];
        let (mut position, mut raw, mut spare) = (room, &self.raw[..], 0u64);
        let (mut steps, lambda) = (&self.steps[..], self.lambda);
        // The last words shrink or vanish while the options before them can hold the rest.
        while trims_tail
            && let Some((step, earlier)) = steps.split_last()
            && step.kind != Kind::Raw
        {
            (steps, spare) = (earlier, step.absorb(spare, &mut self.segments));
            if step.options < lambda && spare >= step.options {
                let bytes = if spare >> 8 < step.options { 1 } else { 2 };
                position -= bytes;
                stream[position] = spare as u8;
                stream[position + bytes - 1] = (spare >> (8 * bytes - 8)) as u8;
                spare >>= 8 * bytes;
                break;
            }
        }
        for step in steps.iter().rev() {
            if step.kind == Kind::Raw {
                let bytes;
                (raw, bytes) = raw.split_at(raw.len() - step.width as usize);
                position -= bytes.len();
                stream[position..][..bytes.len()].copy_from_slice(bytes);
                continue;
            }
            spare = step.absorb(spare, &mut self.segments);
            // A virtual word is written too, to save a branch, and then overwritten.
            stream[position - 2..position].copy_from_slice(&(spare as u16).to_le_bytes());
            let is_stored = step.options < lambda;
            position -= 2 * usize::from(is_stored);
            spare = select_unpredictable(is_stored, spare >> WORD_BITS, spare);
        }
        debug_assert_eq!(spare, 0, "the plan leaves room for every virtual word");
        out.extend_from_slice(&stream[position..]);
        self.clear();
    }

    /// An empty writer with this one's memory and none of its borrows.
    #[inline]
    pub fn recycle<'other>(mut self) -> Writer<'other> {
        self.clear();
        let Self {
            steps,
            segments,
            raw,
            stream,
            options,
            lambda,
        } = self;
        Writer {
            steps,
            segments: recycle(segments),
            raw,
            stream,
            options,
            lambda,
        }
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        heap_bytes(&self.steps)
            + heap_bytes(&self.segments)
            + heap_bytes(&self.raw)
            + heap_bytes(&self.stream)
    }
}
