//! The ID of a stream's entry.

use smallvec::SmallVec;

/// A time in milliseconds, and a sequence number among the entries of that time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id {
    pub ms: u64,
    pub sequence: u64,
}

impl Id {
    /// No entry has this ID.
    pub const ZERO: Self = Self::new(0, 0);
    pub const MAX: Self = Self::new(u64::MAX, u64::MAX);

    pub const fn new(ms: u64, sequence: u64) -> Self {
        Self { ms, sequence }
    }

    pub fn next(self) -> Option<Self> {
        u128::from(self).checked_add(1).map(Self::from)
    }

    pub fn previous(self) -> Option<Self> {
        u128::from(self).checked_sub(1).map(Self::from)
    }

    pub fn text(self) -> SmallVec<[u8; 64]> {
        let mut digits = itoa::Buffer::new();
        let mut text = SmallVec::from_slice(digits.format(self.ms).as_bytes());
        text.push(b'-');
        text.extend_from_slice(digits.format(self.sequence).as_bytes());
        text
    }
}

impl From<Id> for u128 {
    fn from(id: Id) -> Self {
        Self::from(id.ms) << 64 | Self::from(id.sequence)
    }
}

impl From<u128> for Id {
    fn from(number: u128) -> Self {
        Self::new((number >> 64) as u64, number as u64)
    }
}
