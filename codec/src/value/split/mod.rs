//! Cutting a value into the parts that vary and the glue between them.
//!
//! A split is a row whose names are the glue: `(212) 555` becomes the fields `(`: `212` and
//! `) `: `555`. Names and values in order are the original bytes, so decoding only concatenates
//! and no splitter can change a byte.

mod items;
mod json;
mod marks;

pub(crate) use items::Grammar;
pub(crate) use marks::{MARK_BYTES_MAX, MARK_BYTES_MIN, Marks};

use serde::{Deserialize, Serialize};

use crate::{Field, varint};

/// The most fields of a value that is not an array, which bounds scratch space.
const FIELDS_MAX: usize = 1 << 14;

/// New splitters go at the end.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Splitter {
    /// The scalars and arrays of an object and of the objects within it.
    JsonObject,
    /// The elements of an array. The last field is the closing glue alone.
    JsonArray,
    /// Runs of digits.
    Digits,
    /// Runs of letters and digits.
    Words,
    /// Whatever lies between occurrences of a byte.
    Delimited(u8),
    /// The payloads of a protobuf message, each after its tag.
    Protobuf,
    /// Whatever lies between learned byte strings.
    Marks(Marks),
    /// As [`JsonObject`](Self::JsonObject), but the arrays under these quoted names are cut too, so
    /// that each position has a column.
    JsonTuples(Marks),
    /// Parts of these widths, which add up to the value's length.
    Widths(Vec<u8>),
    /// The scalars of a binary format, each with its tag.
    Items(Grammar),
}

/// Collects the fields of `text` as a splitter finds their values.
struct Cutter<'a, 'f> {
    text: &'a [u8],
    /// Where the last value ended.
    done: usize,
    fields: &'f mut Vec<Field<'a>>,
}

impl Cutter<'_, '_> {
    #[inline(always)]
    fn value(&mut self, start: usize, end: usize) {
        self.fields
            .push((&self.text[self.done..start], &self.text[start..end]));
        self.done = end;
    }

    #[inline(always)]
    fn bounded_value(&mut self, start: usize, end: usize) -> Option<()> {
        self.value(start, end);
        (self.fields.len() < FIELDS_MAX).then_some(())
    }

    fn runs(&mut self, member: impl Fn(&u8) -> bool) -> Option<()> {
        while let Some(skipped) = self.text[self.done..].iter().position(&member) {
            let start = self.done + skipped;
            self.bounded_value(
                start,
                start
                    + self.text[start..]
                        .iter()
                        .take_while(|byte| member(byte))
                        .count(),
            )?;
        }
        Some(())
    }

    fn delimited(&mut self, delimiter: u8) -> Option<()> {
        let mut start = 0;
        for part in self.text.split(|&byte| byte == delimiter) {
            self.bounded_value(start, start + part.len())?;
            start += part.len() + 1;
        }
        Some(())
    }

    fn marks(&mut self, marks: &Marks) -> Option<()> {
        let (mut start, mut before) = (0, None);
        while let Some(mark) = marks.find_after(before, self.text, start) {
            if mark.start > 0 {
                self.bounded_value(start, mark.start)?;
            }
            (start, before) = (mark.end, Some(mark.number));
        }
        // Text without any mark is of another kind.
        (start > 0).then(|| self.value(start, self.text.len()))
    }

    fn widths(&mut self, widths: &[u8]) -> Option<()> {
        for &width in widths {
            let end = self.done + usize::from(width);
            self.text.get(..end)?;
            self.bounded_value(self.done, end)?;
        }
        (self.done == self.text.len()).then_some(())
    }

    fn protobuf(&mut self) -> Option<()> {
        while self.done < self.text.len() {
            let (tag, start) = varint_at(self.text, self.done).filter(|&(tag, _)| tag >> 3 != 0)?;
            let end = match tag & 7 {
                0 => varint_at(self.text, start)?.1,
                1 => start + 8,
                2 => varint_at(self.text, start)
                    .and_then(|(length, at)| at.checked_add(length.try_into().ok()?))?,
                5 => start + 4,
                _ => return None,
            };
            self.text.get(start..end)?;
            self.bounded_value(start, end)?;
        }
        Some(())
    }
}

/// The base-128 integer at `start`, and where it ends.
fn varint_at(text: &[u8], start: usize) -> Option<(u64, usize)> {
    varint::read(&text[start..]).map(|(value, length)| (value, start + length))
}

impl Splitter {
    /// Replaces `fields` with those of `text`; false if the text is not of this kind.
    pub fn split<'a>(&self, text: &'a [u8], fields: &mut Vec<Field<'a>>) -> bool {
        fields.clear();
        let mut cutter = Cutter {
            text,
            done: 0,
            fields,
        };
        let split = match self {
            Self::JsonObject => json::object(&mut cutter, None),
            Self::JsonTuples(names) => json::object(&mut cutter, Some(names)),
            Self::JsonArray => json::array(&mut cutter),
            Self::Digits => cutter.runs(u8::is_ascii_digit),
            Self::Words => cutter.runs(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii()),
            Self::Delimited(delimiter) => cutter.delimited(*delimiter),
            Self::Marks(marks) => cutter.marks(marks),
            Self::Widths(widths) => cutter.widths(widths),
            Self::Items(grammar) => grammar.cut(&mut cutter),
            Self::Protobuf => cutter.protobuf(),
        };
        if cutter.done < text.len() {
            cutter.value(text.len(), text.len());
        }
        split.is_some()
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::JsonObject | Self::JsonArray | Self::JsonTuples(_) => "json",
            Self::Digits | Self::Words => "format",
            Self::Delimited(_) => "delimited",
            Self::Protobuf => "protobuf",
            Self::Marks(_) | Self::Items(_) => "serialized",
            Self::Widths(_) => "packed",
        }
    }

    /// The name of the member whose value follows `glue`, if the glue shows it.
    pub fn member_name<'a>(&self, glue: &'a [u8]) -> Option<&'a [u8]> {
        match self {
            Self::JsonObject | Self::JsonTuples(_) => json::last_name(glue),
            Self::Marks(_) => glue
                .rsplit(|&byte| !byte.is_ascii_alphanumeric() && byte != b'_')
                .find(|word| word.len() > 1 && !word[0].is_ascii_digit()),
            _ => None,
        }
    }

    pub fn memory_bytes(&self) -> usize {
        match self {
            Self::Marks(marks) | Self::JsonTuples(marks) => marks.memory_bytes(),
            Self::Widths(widths) => widths.capacity(),
            _ => 0,
        }
    }
}
