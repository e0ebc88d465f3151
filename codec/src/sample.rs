//! The rows that a model learns from.

use foldhash::HashMap;

use crate::{Field, varint};

/// Names beyond these limits are stored with each of their fields.
const NUMBERED_NAMES_MAX: usize = 4096;
const NUMBERED_NAME_BYTES_MAX: usize = 256;

/// Copies of rows, stored back to back with their field names numbered.
#[derive(Clone, Default)]
pub struct Sample {
    /// For each row its field count; for each field its name's number from 1, or 0 and the name,
    /// then its value.
    data: Vec<u8>,
    rows: usize,
    names: Vec<Box<[u8]>>,
    numbers: HashMap<Box<[u8]>, usize>,
    name_bytes: usize,
}

impl Sample {
    /// An empty sample.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a copy of `row`.
    pub fn push(&mut self, row: &[Field]) {
        self.rows += 1;
        varint::put(row.len(), &mut self.data);
        let mut number = 0;
        for &(name, value) in row {
            // Most rows list their names in the order in which they were first seen.
            number = if self.names.get(number).is_some_and(|next| **next == *name) {
                number + 1
            } else {
                self.number(name)
            };
            varint::put(number, &mut self.data);
            if number == 0 {
                varint::put_text(name, &mut self.data);
            }
            varint::put_text(value, &mut self.data);
        }
    }

    fn number(&mut self, name: &[u8]) -> usize {
        if let Some(&number) = self.numbers.get(name) {
            return number;
        }
        if self.names.len() == NUMBERED_NAMES_MAX || name.len() > NUMBERED_NAME_BYTES_MAX {
            return 0;
        }
        self.names.push(name.into());
        self.numbers.insert(name.into(), self.names.len());
        self.name_bytes += 2 * name.len();
        self.names.len()
    }

    /// How many rows were pushed.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The bytes that they take here.
    pub fn bytes(&self) -> usize {
        self.data.len() + self.name_bytes
    }

    /// Whether the values look random or already compressed, so that training would be wasted. It
    /// looks for repeated values, and compresses about 32 KiB.
    pub fn is_incompressible(&self) -> bool {
        crate::learn::is_incompressible(self)
    }

    /// Calls `visit` with each row in turn.
    pub(crate) fn for_each<'a>(&'a self, mut visit: impl FnMut(&[Field<'a>])) {
        let (mut data, mut row) = (&self.data[..], Vec::new());
        for _ in 0..self.rows {
            row.clear();
            for _ in 0..varint::take(&mut data) {
                let name = match varint::take(&mut data) {
                    0 => varint::take_text(&mut data),
                    number => &self.names[number - 1][..],
                };
                row.push((name, varint::take_text(&mut data)));
            }
            visit(&row);
        }
    }
}
