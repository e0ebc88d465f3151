//! Which shards a command needs.
//!
//! A key's *slot* is the top byte of its hash, and a store's shard is the low bits of that. So a set
//! can be worked out with no store at hand, and means the right shards in any.

use std::ops::BitOr;

use crate::store::{SHARDS_MAX, keys};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShardSet(pub(super) Slots);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Slots {
    #[default]
    None,
    One(u8),
    /// A bit for each.
    Several([u64; SHARDS_MAX / 64]),
    All,
}

#[inline]
pub(in crate::store) fn slot_of(hash: u64) -> usize {
    (hash >> (u64::BITS - SHARDS_MAX.ilog2())) as usize
}

impl ShardSet {
    pub const NONE: Self = Self(Slots::None);
    pub const ALL: Self = Self(Slots::All);

    #[inline]
    pub fn of(key: &[u8]) -> Self {
        Self::only(slot_of(keys::hash(key)))
    }

    /// The shard in which a scan from `cursor` begins. Any number gives some one shard.
    pub fn at_cursor(cursor: u64) -> Self {
        Self(Slots::One(cursor as u8))
    }

    #[inline]
    pub(in crate::store) fn only(shard: usize) -> Self {
        Self(Slots::One(shard as u8))
    }

    #[inline]
    fn bits(self) -> [u64; SHARDS_MAX / 64] {
        let mut bits = [0; _];
        match self.0 {
            Slots::None => {}
            Slots::One(slot) => bits[usize::from(slot / 64)] = 1 << (slot % 64),
            Slots::Several(several) => bits = several,
            Slots::All => bits = [u64::MAX; _],
        }
        bits
    }

    /// The same shards of a store that has `count`, each by its own number.
    #[inline]
    pub(super) fn among(self, count: usize) -> Self {
        match self.0 {
            Slots::One(slot) => Self::only(usize::from(slot) & (count - 1)),
            Slots::Several([a, b, c, d]) => Self(Slots::Several(match count {
                32 => [
                    ((a | b | c | d) >> 32 | a | b | c | d) & 0xffff_ffff,
                    0,
                    0,
                    0,
                ],
                64 => [a | b | c | d, 0, 0, 0],
                128 => [a | c, b | d, 0, 0],
                _ => [a, b, c, d],
            })),
            Slots::None | Slots::All => self,
        }
    }

    /// In rising order. The set must be [`among`](Self::among) `count`.
    #[inline]
    pub(super) fn iter(self, count: usize) -> impl Iterator<Item = usize> {
        let (mut bits, mut word) = (self.bits(), 0);
        std::iter::from_fn(move || {
            while *bits.get(word)? == 0 {
                word += 1;
            }
            let shard = word * 64 + bits[word].trailing_zeros() as usize;
            bits[word] &= bits[word] - 1;
            (shard < count).then_some(shard)
        })
    }

    /// How many of its shards come before `shard`, if that is one of them.
    #[inline]
    pub(super) fn place_of(&self, shard: usize) -> Option<usize> {
        match &self.0 {
            Slots::One(only) => (usize::from(*only) == shard).then_some(0),
            Slots::All => Some(shard),
            Slots::None => None,
            Slots::Several(bits) => {
                let (word, bit) = (bits[shard / 64], 1 << (shard % 64));
                let before: u32 = bits[..shard / 64].iter().map(|it| it.count_ones()).sum();
                (word & bit != 0).then(|| (before + (word & (bit - 1)).count_ones()) as usize)
            }
        }
    }
}

impl BitOr for ShardSet {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        match (self.0, other.0) {
            (Slots::None, _) | (_, Slots::All) => other,
            (_, Slots::None) | (Slots::All, _) => self,
            (Slots::One(left), Slots::One(right)) if left == right => self,
            _ => {
                let (left, right) = (self.bits(), other.bits());
                let both = std::array::from_fn(|word| left[word] | right[word]);
                Self(Slots::Several(both))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_set_has_the_shards_of_its_slots_in_a_store_of_any_size() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..2000 {
            let count = 32 << (round % 4);
            let slots: Vec<_> = (0..round % 11).map(|_| random.usize(..256)).collect();
            let set = (slots.iter()).fold(ShardSet::NONE, |set, &it| set | ShardSet::only(it));
            let shards: BTreeSet<_> = slots.iter().map(|slot| slot % count).collect();
            let held = set.among(count);
            assert!(held.iter(count).eq(shards.iter().copied()), "{slots:?}");
            for shard in 0..count {
                let place = shards.iter().position(|&it| it == shard);
                assert_eq!(held.place_of(shard), place);
            }
            assert!((set | ShardSet::ALL).among(count).iter(count).eq(0..count));
        }
    }
}
