//! What values count for in the compression figures.

use blitzkv_codec::Field;

use crate::collections::{Coding, Tally};

/// The size of a value as the client sent it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RawSize {
    pub name_bytes: usize,
    pub value_bytes: usize,
}

impl RawSize {
    pub fn of(fields: &[Field]) -> Self {
        fields
            .iter()
            .fold(Self::default(), |size, &field| size.with(field))
    }

    #[inline]
    pub fn with(self, (name, value): Field) -> Self {
        Self {
            name_bytes: self.name_bytes + name.len(),
            value_bytes: self.value_bytes + value.len(),
        }
    }

    pub fn bytes(self) -> usize {
        self.name_bytes + self.value_bytes
    }
}

/// The size of a value that lives outside the table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ValueSize {
    pub raw: RawSize,
    pub stored_bytes: usize,
    /// The elements that a model would be asked to code.
    pub elements: usize,
    /// A string or a hash, which the figures count among the rows.
    pub is_row: bool,
    pub is_compressed: bool,
}

impl ValueSize {
    pub fn of_string(value_bytes: usize, stored_bytes: usize) -> Self {
        Self {
            raw: RawSize {
                name_bytes: 0,
                value_bytes,
            },
            stored_bytes,
            elements: 0,
            is_row: true,
            is_compressed: stored_bytes < value_bytes,
        }
    }

    #[inline]
    pub fn of_elements(tally: Tally, stored_bytes: usize, coding: &Coding) -> Self {
        Self {
            raw: RawSize {
                name_bytes: 0,
                value_bytes: tally.raw_bytes,
            },
            stored_bytes,
            elements: tally.codable,
            is_row: false,
            is_compressed: tally.codable > 0 && coding.covers_all(),
        }
    }
}
