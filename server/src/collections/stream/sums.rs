//! Running sums over entries, so that reports need no decoding.

use std::ops::{AddAssign, SubAssign};

use blitzkv_codec::Field;

use crate::collections::Tally;
use crate::collections::coding::is_worth_coding;

/// As many as a hash may have and be a row.
const CODED_FIELDS_MAX: usize = 512;
/// A node has its names once, but coding reads them for each entry. This bounds that work.
const CODED_NAME_BYTES_MEAN_MAX: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sums {
    pub entries: usize,
    pub tally: Tally,
    /// The part of the raw bytes that is names.
    pub name_bytes: usize,
    /// As stored, without the IDs.
    pub body_bytes: usize,
}

impl Sums {
    /// Of one entry, but for its body.
    pub fn of(fields: &[Field]) -> Self {
        let name_bytes: usize = fields.iter().map(|(name, _)| name.len()).sum();
        let raw_bytes = name_bytes + fields.iter().map(|(_, value)| value.len()).sum::<usize>();
        let is_codable = is_worth_coding(raw_bytes)
            && fields.len() <= CODED_FIELDS_MAX
            && name_bytes <= fields.len() * CODED_NAME_BYTES_MEAN_MAX;
        Self {
            entries: 1,
            tally: Tally {
                codable: is_codable.into(),
                raw_bytes,
            },
            name_bytes,
            body_bytes: 0,
        }
    }
}

impl AddAssign for Sums {
    fn add_assign(&mut self, other: Self) {
        self.entries += other.entries;
        self.tally += other.tally;
        self.name_bytes += other.name_bytes;
        self.body_bytes += other.body_bytes;
    }
}

impl SubAssign for Sums {
    fn sub_assign(&mut self, other: Self) {
        self.entries -= other.entries;
        self.tally -= other.tally;
        self.name_bytes -= other.name_bytes;
        self.body_bytes -= other.body_bytes;
    }
}
