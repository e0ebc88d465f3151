//! Running sums over elements, so that reports need no decoding.

use std::ops::{Add, AddAssign, Sub, SubAssign};

use super::coding::is_worth_coding;
use super::element::Packed;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// The elements that a model would be asked to code.
    pub codable: usize,
    /// As clients sent them.
    pub raw_bytes: usize,
}

impl Tally {
    /// Of one element that is not coded.
    #[inline]
    pub(super) fn of(element: Packed, stem: &[u8]) -> Self {
        Self {
            codable: matches!(element, Packed::Text(text) if is_worth_coding(text.len())).into(),
            raw_bytes: element.spelled_bytes(stem),
        }
    }
}

impl Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            codable: self.codable + other.codable,
            raw_bytes: self.raw_bytes + other.raw_bytes,
        }
    }
}

impl Sub for Tally {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            codable: self.codable - other.codable,
            raw_bytes: self.raw_bytes - other.raw_bytes,
        }
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Tally {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}
