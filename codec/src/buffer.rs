//! The reusable memory that callers lend to a model.

use crate::Field;
use crate::coder::Writer;
use crate::dictionary::same;
use crate::memory::heap_bytes;
use crate::output::{Output, Span};
use crate::row::Batch;
use crate::scratch::Levels;
use crate::vector::Instructions;

/// Scratch space for encoding, for any model. It allocates only while it grows.
#[derive(Default)]
pub struct Encoder {
    pub(crate) writer: Writer<'static>,
    pub(crate) levels: Levels,
}

impl Encoder {
    /// The heap memory held, which follows the largest row so far.
    pub fn memory_bytes(&self) -> usize {
        self.writer.memory_bytes() + self.levels.memory_bytes()
    }
}

/// A decoded row, for any model. It allocates only while it grows.
#[derive(Default)]
pub struct RowBuffer {
    pub(crate) text: Output,
    pub(crate) fields: Vec<(Span, Span)>,
    /// The fields lie in the text of `ahead`, and not in `text`.
    pub(crate) is_ahead: bool,
    pub(crate) levels: Levels,
    /// The rows that were read ahead.
    pub(crate) ahead: Batch,
    /// The last row to be edited that was not among them.
    pub(crate) alone: Batch,
}

impl RowBuffer {
    /// A buffer that reads without vector instructions, as on a processor that lacks them.
    pub fn portable() -> Self {
        let mut buffer = Self::default();
        for level in &mut buffer.levels.0 {
            level.instructions = Instructions(None);
        }
        buffer
    }

    #[inline(always)]
    fn source(&self) -> &Output {
        if self.is_ahead {
            &self.ahead.text
        } else {
            &self.text
        }
    }

    /// The number of fields.
    #[inline]
    pub fn len(&self) -> usize {
        self.fields.len()
    }

    /// Whether there are no fields.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.fields.is_empty()
    }

    /// The field at `index`. Panics if there is none.
    #[inline]
    pub fn field(&self, index: usize) -> Field<'_> {
        let (name, value) = self.fields[index];
        (self.source().get(name), self.source().get(value))
    }

    /// The fields in the order in which they were encoded.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Field<'_>> + DoubleEndedIterator + Clone {
        let text = self.source();
        (self.fields.iter()).map(move |&(name, value)| (text.get(name), text.get(value)))
    }

    /// Each name and then its value, as a length and a slice that starts with the text and usually
    /// goes on after it. That lets a caller copy short texts as blocks of one size.
    #[inline]
    pub fn padded(&self) -> impl Iterator<Item = [(&[u8], usize); 2]> {
        let text = self.source();
        (self.fields.iter()).map(move |&(name, value)| [text.padded(name), text.padded(value)])
    }

    /// Gives the first field called `name`, if there is one, another value.
    pub fn set_value(&mut self, name: &[u8], value: &[u8]) {
        // The batch's text outlives many rows, and would grow with each value.
        if std::mem::take(&mut self.is_ahead) {
            self.text.reset(0);
            for span in self
                .fields
                .iter_mut()
                .flat_map(|(name, value)| [name, value])
            {
                let (start, (source, end)) = (self.text.end(), self.ahead.text.padded(*span));
                self.text.push_from(source, Span { start: 0, end });
                *span = self.text.since(start);
            }
        }
        let text = &mut self.text;
        let mut fields = self.fields.iter_mut();
        if let Some(field) = fields.find(|field| same(text.get(field.0), name)) {
            let start = text.end();
            text.push(value);
            field.1 = text.since(start);
        }
    }

    /// The heap memory held, which follows the largest row so far.
    pub fn memory_bytes(&self) -> usize {
        self.text.memory_bytes()
            + heap_bytes(&self.fields)
            + self.levels.memory_bytes()
            + self.ahead.memory_bytes()
            + self.alone.memory_bytes()
    }

    /// Drops the rows that were [read ahead](crate::Model::read_ahead), to make room for others.
    #[inline]
    pub fn forget_ahead(&mut self) {
        // The decoded row stays.
        if std::mem::take(&mut self.is_ahead) {
            std::mem::swap(&mut self.text, &mut self.ahead.text);
        }
        self.ahead.clear();
    }

    /// Empties the buffer for a row that may cause `allowance` work.
    #[inline]
    pub(crate) fn reset(&mut self, allowance: usize) {
        self.text.reset(allowance);
        self.fields.clear();
        self.is_ahead = false;
    }
}
