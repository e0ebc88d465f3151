//! The two-level numeric model: a bucket of a histogram, then a place within the bucket.
//!
//! The bucket is part of the column's head symbol. This module codes the rest: the form, unless
//! there is only one, and the place. A column with a base keeps its histogram over differences.

mod calendar;
mod digits;
mod form;
mod lanes;
mod tagged;
#[cfg(target_arch = "x86_64")]
mod vector;

pub(crate) use calendar::{DATE_BYTES, DAY_SECONDS, TIME_BYTES};
pub(crate) use digits::{DIGITS_MAX, POWERS_OF_TEN};
pub(crate) use form::{FLOAT_SCALE_MAX, Form, Notation};
pub(crate) use lanes::NumberLanes;
pub(crate) use tagged::Tagging;
#[cfg(target_arch = "x86_64")]
pub(crate) use vector::signed;

use crate::coder::{Reader, Writer};
use crate::error::{Error, ensure};
use crate::literals::inline_cell;
use crate::memory::heap_bytes;
use crate::output::Output;
use crate::table::{ALPHABET_MAX, Distribution};
use crate::wire::{Sink, Source};

pub(crate) const FORMS_MAX: usize = 32;

/// A text understood as a number.
#[derive(Clone, Copy)]
pub(crate) struct Parsed {
    pub form: u16,
    steps: i64,
    pub number: i64,
}

/// Reads `text` in the first form that accepts it.
pub(crate) fn parse(forms: &[Form], text: &[u8]) -> Option<Parsed> {
    for (index, form) in forms.iter().enumerate() {
        if let Some(steps) = form.parse(text) {
            return Some(Parsed {
                form: index as u16,
                steps,
                number: steps * form.step(),
            });
        }
    }
    None
}

/// Rising numbers that cut all integers into buckets. The first and last bucket are open: they
/// hold the outliers, which cost as many bits as their distance from the edge has.
#[derive(Clone, Default)]
pub(crate) struct Edges(pub Vec<i64>);

impl Edges {
    pub fn buckets(&self) -> usize {
        self.0.len() + 1
    }

    #[inline(always)]
    pub fn bucket_of(&self, number: i64) -> usize {
        self.0.partition_point(|&edge| edge <= number)
    }

    /// The lowest number of a bucket and how many more it has; `None` for the open buckets.
    #[inline(always)]
    pub fn range(&self, bucket: usize) -> Option<(i64, u64)> {
        let (&low, &high) = (self.0.get(bucket.wrapping_sub(1))?, self.0.get(bucket)?);
        Some((low, high.wrapping_sub(low) as u64 - 1))
    }

    /// The edge of an open bucket.
    pub fn edge(&self, bucket: usize) -> i64 {
        self.0[bucket.saturating_sub(1)]
    }
}

pub(crate) struct Numbers {
    pub forms: Vec<Form>,
    /// Has at least one edge.
    pub edges: Edges,
    /// The form, given the bucket. Absent if there is only one.
    spelling: Option<Distribution>,
    /// The only form is that of ordinary integers, which is common enough to have a short cut.
    plain: bool,
    /// Some form has a step above 1.
    has_steps: bool,
}

/// The first multiple of `step` from `number` on, in steps.
#[inline(always)]
fn steps_from(number: i64, step: i64) -> i64 {
    if step == 1 {
        number
    } else {
        number / step + i64::from(number % step > 0)
    }
}

#[inline(always)]
fn steps_within(more: u64, step: i64) -> u64 {
    if step == 1 { more } else { more / step as u64 }
}

impl Numbers {
    pub fn new(forms: Vec<Form>, edges: Edges, spelling: Option<Distribution>) -> Self {
        Self {
            plain: forms == [Form::INTEGER],
            has_steps: forms.iter().any(|form| form.step() > 1),
            forms,
            edges,
            spelling,
        }
    }

    /// Whether the numbers are ordinary integers.
    pub fn is_plain(&self) -> bool {
        self.plain
    }

    /// Reads `text` in the first form that accepts it.
    #[inline(always)]
    pub fn parse(&self, text: &[u8]) -> Option<Parsed> {
        if self.plain {
            let number = match inline_cell(text) {
                Some(cell) => digits::parse_cell(cell),
                None => Form::INTEGER.notation.parse(text),
            };
            number.map(|number| Parsed {
                form: 0,
                steps: number,
                number,
            })
        } else {
            parse(&self.forms, text)
        }
    }

    /// Writes what follows the bucket. Returns false if the number cannot be placed, which takes
    /// a difference that overflows.
    #[inline(always)]
    pub fn encode<'m>(
        &'m self,
        parsed: Parsed,
        bucket: usize,
        base: i64,
        writer: &mut Writer<'m>,
    ) -> bool {
        if let Some(spelling) = &self.spelling {
            spelling.encode(bucket as u32, parsed.form, writer);
        }
        let step = self.forms[usize::from(parsed.form)].step();
        if let Some((low, more)) = self.edges.range(bucket) {
            let place = parsed
                .steps
                .wrapping_sub(steps_from(base.wrapping_add(low), step))
                as u64;
            let last = steps_within(more, step);
            if place > last {
                return false;
            }
            writer.uniform(place, last);
        } else {
            let beyond = parsed
                .steps
                .wrapping_sub(steps_from(base.wrapping_add(self.edges.edge(bucket)), step));
            writer.natural(if bucket == 0 { !beyond } else { beyond } as u64);
        }
        true
    }

    /// Reads what follows the bucket, and writes the number's text if there is an `out`.
    #[inline(always)]
    pub fn decode(
        &self,
        bucket: usize,
        base: i64,
        reader: &mut Reader,
        out: Option<&mut Output>,
    ) -> i64 {
        let (true, Some((low, more))) = (self.plain, self.edges.range(bucket)) else {
            return reader.detour(|reader| self.decode_any(bucket, base, reader, out));
        };
        let number = base
            .wrapping_add(low)
            .wrapping_add(reader.uniform(more) as i64);
        if let Some(out) = out {
            digits::write_integer(number, out);
        }
        number
    }

    #[inline(never)]
    fn decode_any(
        &self,
        bucket: usize,
        base: i64,
        reader: &mut Reader,
        out: Option<&mut Output>,
    ) -> i64 {
        let (parsed, _) = self.read_any(bucket, base, reader);
        if let Some(out) = out {
            self.spell_any(parsed, out);
        }
        parsed.number
    }

    /// Returns the number, and its place and the last place unless its bucket is open.
    #[inline(always)]
    fn read_any(
        &self,
        bucket: usize,
        base: i64,
        reader: &mut Reader,
    ) -> (Parsed, Option<(u64, u64)>) {
        let form = match &self.spelling {
            Some(spelling) => spelling.decode(bucket as u32, reader),
            None => 0,
        };
        let step = self.forms[usize::from(form)].step();
        let (origin, offset, place) = match self.edges.range(bucket) {
            Some((low, more)) => {
                let last = steps_within(more, step);
                let offset = reader.uniform(last);
                (low, offset, Some((offset, last)))
            }
            None => {
                let distance = reader.detour(Reader::natural);
                let offset = if bucket == 0 { !distance } else { distance };
                (self.edges.edge(bucket), offset, None)
            }
        };
        let steps = steps_from(base.wrapping_add(origin), step).wrapping_add(offset as i64);
        let number = steps.wrapping_mul(step);
        (
            Parsed {
                form,
                steps,
                number,
            },
            place,
        )
    }

    #[inline(never)]
    fn spell_any(&self, parsed: Parsed, out: &mut Output) {
        self.forms[usize::from(parsed.form)].write(parsed.steps, out);
    }

    pub fn text_bytes_max(&self) -> usize {
        /// A timestamp with nanoseconds is the longest.
        const NOTATION_BYTES_MAX: usize = 32;
        let affixes = self
            .forms
            .iter()
            .map(|form| form.prefix.len() + form.suffix.len());
        NOTATION_BYTES_MAX + affixes.max().unwrap_or(0)
    }

    pub fn kind(&self) -> &'static str {
        match self.forms[0].notation {
            Notation::Decimal { .. }
                if self
                    .forms
                    .iter()
                    .all(|form| matches!(form.notation, Notation::Decimal { scale: 0, .. })) =>
            {
                "integer"
            }
            Notation::Decimal { .. } => "decimal",
            Notation::Date { .. } => "date",
            Notation::Timestamp { .. } => "timestamp",
            Notation::Varint | Notation::Zigzag => "varint",
            Notation::BigEndian { .. }
            | Notation::LittleEndian { .. }
            | Notation::Signed { .. }
            | Notation::Tagged(_)
            | Notation::Float { .. } => "binary number",
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let affixes: usize = self
            .forms
            .iter()
            .map(|form| heap_bytes(&form.prefix) + heap_bytes(&form.suffix))
            .sum();
        let spelling = self.spelling.as_ref().map_or(0, Distribution::memory_bytes);
        size_of::<Self>() + heap_bytes(&self.forms) + affixes + heap_bytes(&self.edges.0) + spelling
    }

    pub fn write(&self, sink: &mut Sink) {
        let widths: Vec<u64> = self
            .edges
            .0
            .windows(2)
            .map(|pair| pair[1].wrapping_sub(pair[0]) as u64)
            .collect();
        sink.put(&(&self.forms, self.edges.0[0], widths));
        if let Some(spelling) = &self.spelling {
            spelling.write(sink);
        }
    }

    pub fn read(source: &mut Source) -> Result<Self, Error> {
        let (forms, first, widths): (Vec<Form>, i64, Vec<u64>) = source.get()?;
        ensure(
            (1..=FORMS_MAX).contains(&forms.len()) && forms.iter().all(Form::is_sound),
            "number forms",
        )?;
        ensure(widths.len() < ALPHABET_MAX, "too many buckets")?;
        let mut edges = Vec::with_capacity(widths.len() + 1);
        edges.push(first);
        for width in widths {
            let edge = edges[edges.len() - 1]
                .checked_add_unsigned(width)
                .filter(|_| width > 0);
            edges.push(edge.ok_or(Error::DamagedModel("bucket edges"))?);
        }
        let spelling = (forms.len() > 1)
            .then(|| Distribution::read(source, forms.len()))
            .transpose()?;
        Ok(Self::new(forms, Edges(edges), spelling))
    }
}
