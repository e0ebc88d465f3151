//! Sixteen values side by side, and sets of them.

/// The most streams that are read side by side.
pub(crate) const LANES: usize = 16;

/// A set of lanes.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Mask(u16);

impl Mask {
    pub const ALL: Self = Self(u16::MAX);
    /// Up to this many lanes are faster one by one, since a vector costs the same however few it has.
    const FEW: u32 = 4;

    #[inline(always)]
    pub fn first(count: usize) -> Self {
        Self(((1u32 << count) - 1) as u16)
    }

    #[inline(always)]
    pub fn from_bits(bits: u16) -> Self {
        Self(bits)
    }

    #[inline(always)]
    pub fn bits(self) -> u16 {
        self.0
    }

    /// The lanes of this set that pass `test`, which is called for all.
    #[inline(always)]
    pub fn such_that(self, test: impl Fn(usize) -> bool) -> Self {
        Self(self.0 & (0..LANES).fold(0, |bits, lane| bits | u16::from(test(lane)) << lane))
    }

    #[inline(always)]
    pub fn has(self, lane: usize) -> bool {
        self.0 & 1 << lane != 0
    }

    #[inline(always)]
    pub fn add(&mut self, lane: usize) {
        self.0 |= 1 << lane;
    }

    #[inline(always)]
    pub fn add_if(&mut self, condition: bool, lane: usize) {
        self.0 |= u16::from(condition) << lane;
    }

    #[inline(always)]
    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline(always)]
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    #[inline(always)]
    pub fn within(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub fn is_few(self) -> bool {
        (0..Self::FEW).fold(self.0, |bits, _| bits & bits.wrapping_sub(1)) == 0
    }

    #[inline(always)]
    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let lane = (!self.is_empty()).then_some(self.0.trailing_zeros() as usize % LANES);
            self.0 &= self.0.wrapping_sub(1);
            lane
        })
    }

    /// Each of the `keys` that these lanes have, with the lanes that have it.
    #[inline(always)]
    pub fn group_by(mut self, keys: &[u16; LANES]) -> impl Iterator<Item = (u16, Self)> {
        std::iter::from_fn(move || {
            let key = keys[self.iter().next()?];
            let group = self.such_that(|lane| keys[lane] == key);
            self = self.without(group);
            Some((key, group))
        })
    }
}

/// [`std::array::from_fn`], but sure to be compiled with its caller's instructions.
#[inline(always)]
pub(crate) fn each<T: Copy + Default>(mut value: impl FnMut(usize) -> T) -> [T; LANES] {
    let mut values = [T::default(); LANES];
    for (lane, place) in values.iter_mut().enumerate() {
        *place = value(lane);
    }
    values
}
