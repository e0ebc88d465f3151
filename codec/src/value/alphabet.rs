//! Runs of equally likely bytes, coded several at a time as the digits of one number.

use crate::Error;
use crate::coder::{Reader, Writer};
use crate::memory::heap_bytes;

const GROUP_BITS_MAX: u32 = 56;
/// Runs from this length on bypass the coder: their groups are packed into whole bytes.
const LONG_RUN_BYTES: usize = 48;
/// A multiple of eight, so that only the last chunk of a run ends within a byte.
const CHUNK_GROUPS: usize = 16;
type Chunk = [u8; CHUNK_GROUPS * GROUP_BITS_MAX as usize / 8 + 8];
const ABSENT: u16 = 0x100;

pub(crate) struct Alphabet {
    bytes: [u8; 256],
    /// Each byte's digit, or [`ABSENT`].
    digits: [u16; 256],
    base: u64,
    /// Powers of the base up to a whole group's.
    powers: Vec<u64>,
    /// Just over 2^120 divided by the last power.
    reciprocal: u128,
}

fn bits_for(count: u64) -> usize {
    (count - 1).ilog2() as usize + 1
}

impl Alphabet {
    /// `None` unless there are at least two `members`, in rising order.
    pub fn new(members: &[u8]) -> Option<Self> {
        if members.len() < 2 || !members.is_sorted_by(|a, b| a < b) {
            return None;
        }
        let (mut bytes, mut digits, base) = ([0; 256], [ABSENT; 256], members.len() as u64);
        for (digit, &byte) in members.iter().enumerate() {
            (bytes[digit], digits[usize::from(byte)]) = (byte, digit as u16);
        }
        let next = |power: &u64| {
            power
                .checked_mul(base)
                .filter(|&next| next <= 1 << GROUP_BITS_MAX)
        };
        let mut powers: Vec<u64> = std::iter::successors(Some(1), next).collect();
        // The group size with the fewest bits a byte, and of those the largest.
        let mut group = 1;
        for size in 2..powers.len() {
            if bits_for(powers[size]) * group <= bits_for(powers[group]) * size {
                group = size;
            }
        }
        powers.truncate(group + 1);
        Some(Self {
            bytes,
            digits,
            base,
            reciprocal: (1 << 120) / u128::from(powers[group]) + 1,
            powers,
        })
    }

    pub fn members(&self) -> &[u8] {
        &self.bytes[..self.base as usize]
    }

    pub fn holds(&self, run: &[u8]) -> bool {
        run.iter()
            .all(|&byte| self.digits[usize::from(byte)] != ABSENT)
    }

    fn group_bytes(&self) -> usize {
        self.powers.len() - 1
    }

    #[inline(always)]
    fn pack(&self, group: &[u8]) -> Option<u64> {
        let (mut value, mut seen) = (0u64, 0);
        for &byte in group {
            let digit = self.digits[usize::from(byte)];
            seen |= digit;
            value = value.wrapping_mul(self.base).wrapping_add(digit.into());
        }
        (seen < ABSENT).then_some(value)
    }

    /// Turns the value into a binary fraction, whose digits multiplication then brings out.
    #[inline(always)]
    fn unpack(&self, value: u64, group: &mut [u8]) {
        let value = value.wrapping_mul(self.powers[self.group_bytes() - group.len()]);
        let mut fraction =
            ((u128::from(value).wrapping_mul(self.reciprocal) >> 56) as u64).wrapping_add(1);
        for byte in group {
            let product = u128::from(fraction) * u128::from(self.base);
            *byte = self.bytes[usize::from((product >> 64) as u8)];
            fraction = product as u64;
        }
    }

    /// Returns `None`, with part of the run written, if a byte is not in the alphabet.
    pub fn encode(&self, run: &[u8], writer: &mut Writer) -> Option<()> {
        if run.len() < LONG_RUN_BYTES {
            for group in run.chunks(self.group_bytes()) {
                writer.uniform(self.pack(group)?, self.powers[group.len()] - 1);
            }
            return Some(());
        }
        for text in run.chunks(CHUNK_GROUPS * self.group_bytes()) {
            let mut chunk: Chunk = [0; _];
            let (mut pending, mut end_bit) = (0u64, 0);
            for group in text.chunks(self.group_bytes()) {
                pending |= self.pack(group)? << (end_bit % 8);
                chunk[end_bit / 8..][..8].copy_from_slice(&pending.to_le_bytes());
                let bits = bits_for(self.powers[group.len()]);
                pending >>= (end_bit % 8 + bits) / 8 * 8;
                end_bit += bits;
            }
            writer.raw(&chunk[..end_bit.div_ceil(8)]);
        }
        Some(())
    }

    pub fn decode(&self, reader: &mut Reader, run: &mut [u8]) -> Result<(), Error> {
        let group_bytes = self.group_bytes();
        if run.len() < LONG_RUN_BYTES {
            for group in run.chunks_mut(group_bytes) {
                self.unpack(reader.uniform(self.powers[group.len()] - 1), group);
            }
            return Ok(());
        }
        let group_bits = bits_for(self.powers[group_bytes]);
        for text in run.chunks_mut(CHUNK_GROUPS * group_bytes) {
            let whole = (text.len() - 1) / group_bytes;
            let bits = whole * group_bits + bits_for(self.powers[text.len() - whole * group_bytes]);
            let packed = reader.raw(bits.div_ceil(8)).ok_or(Error::DamagedRow)?;
            let mut chunk: Chunk = [0; _];
            chunk[..packed.len()].copy_from_slice(packed);
            for (index, group) in text.chunks_mut(group_bytes).enumerate() {
                let bit = index * group_bits;
                let window =
                    u64::from_le_bytes(*chunk[bit / 8..].first_chunk().expect("a chunk has slack"));
                self.unpack(window >> (bit % 8) & ((1 << group_bits) - 1), group);
            }
        }
        Ok(())
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + heap_bytes(&self.powers)
    }
}
