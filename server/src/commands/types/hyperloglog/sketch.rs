//! A HyperLogLog in Redis's representation, byte for byte.
//!
//! ```text
//! "HYLL" | 0 dense, 1 sparse | 3 unused bytes | the cached count in 8 bytes | the registers
//! ```
//!
//! The count is little-endian, and stale if its top bit is set. Dense registers take six bits each,
//! lowest first. Sparse ones are a list of runs:
//!
//! | Bits | Run |
//! |---|---|
//! | `00llllll` | 1 to 64 zeros |
//! | `01llllll llllllll` | 1 to 16,384 zeros |
//! | `1vvvvvll` | 1 to 4 registers of a value from 1 to 32 |

use std::ops::Range;

use smallvec::SmallVec;

use super::estimate::{REGISTERS, Registers};

const MAGIC: &[u8] = b"HYLL";
const ENCODING_AT: usize = 4;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const COUNT: Range<usize> = 8..16;
const STALE: u8 = 0x80;
const HEADER_BYTES: usize = 16;
const DENSE_BYTES: usize = HEADER_BYTES + REGISTERS * 6 / 8;
/// Two bytes for every register. Anything longer has too many runs.
const SPARSE_BYTES_MAX: usize = HEADER_BYTES + 2 * REGISTERS;
const SPARSE_VALUE_MAX: u8 = 32;
const VALUE_RUN_MAX: usize = 4;

/// Sparse runs that do not add up to the registers.
#[derive(Debug, PartialEq, Eq)]
pub struct Corrupt;

/// Bytes with a valid header and, if they are dense, length.
#[derive(Clone, Copy)]
pub struct Sketch<'a>(&'a [u8]);

impl<'a> Sketch<'a> {
    pub const EMPTY: Self = Self(b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\0\x7f\xff");

    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        let is_valid = bytes.len() >= HEADER_BYTES
            && bytes.starts_with(MAGIC)
            && (bytes[ENCODING_AT] == SPARSE
                || bytes[ENCODING_AT] == DENSE && bytes.len() == DENSE_BYTES);
        is_valid.then_some(Self(bytes))
    }

    pub fn is_dense(self) -> bool {
        self.0[ENCODING_AT] == DENSE
    }

    pub fn cached_count(self) -> Option<i64> {
        let count = i64::from_le_bytes(self.0[COUNT].try_into().ok()?);
        (count >= 0).then_some(count)
    }

    /// Only for a dense one.
    pub fn register(self, index: usize) -> u8 {
        let (at, shift) = dense_place(index);
        let pair = [self.0[at], self.0.get(at + 1).copied().unwrap_or(0)];
        (u16::from_le_bytes(pair) >> shift) as u8 & 0x3f
    }

    /// Raises each of `registers` to this sketch's.
    pub fn merge_into(self, registers: &mut Registers) -> Result<(), Corrupt> {
        if self.is_dense() {
            let triples = self.0[HEADER_BYTES..].as_chunks().0;
            for (&[low, middle, high], four) in triples.iter().zip(registers.chunks_exact_mut(4)) {
                let bits = u32::from_le_bytes([low, middle, high, 0]);
                for (nth, register) in four.iter_mut().enumerate() {
                    *register = (*register).max((bits >> (6 * nth)) as u8 & 0x3f);
                }
            }
            return Ok(());
        }
        let (mut rest, mut at) = (&mut registers[..], HEADER_BYTES);
        while let Some((run, end)) = Run::read(self.0, at) {
            for register in rest.split_off_mut(..run.length).ok_or(Corrupt)? {
                *register = run.value.max(*register);
            }
            at = end;
        }
        (rest.is_empty() && at == self.0.len())
            .then_some(())
            .ok_or(Corrupt)
    }

    /// Only for a sparse one: `z:` and `Z:` for short and long runs of zeros, `v:` for other values.
    pub fn describe_runs(self) -> Result<String, Corrupt> {
        let (bytes, mut at, mut words) = (self.to_vec()?, HEADER_BYTES, Vec::new());
        while let Some((Run { value, length }, end)) = Run::read(&bytes, at) {
            words.push(match (value, end - at) {
                (0, 1) => format!("z:{length}"),
                (0, _) => format!("Z:{length}"),
                _ => format!("v:{value},{length}"),
            });
            at = end;
        }
        Ok(words.join(" "))
    }

    /// A copy to change.
    pub fn to_vec(self) -> Result<Vec<u8>, Corrupt> {
        match self.0.len() <= SPARSE_BYTES_MAX {
            true => Ok(self.0.to_vec()),
            false => Err(Corrupt),
        }
    }
}

// The functions below take the bytes of a `Sketch`.

pub fn cache_count(bytes: &mut [u8], count: i64) {
    bytes[COUNT].copy_from_slice(&count.to_le_bytes());
}

pub fn mark_count_stale(bytes: &mut [u8]) {
    bytes[COUNT.end - 1] |= STALE;
}

pub fn make_dense(bytes: &mut Vec<u8>) -> Result<(), Corrupt> {
    if Sketch(bytes).is_dense() {
        return Ok(());
    }
    let mut registers = [0; REGISTERS];
    Sketch(bytes).merge_into(&mut registers)?;
    let mut dense = Vec::with_capacity(DENSE_BYTES);
    dense.extend(&bytes[..HEADER_BYTES]);
    dense[ENCODING_AT] = DENSE;
    for four in registers.chunks_exact(4) {
        let bits = (four.iter().rev()).fold(0, |bits, &value| bits << 6 | u32::from(value));
        dense.extend(&bits.to_le_bytes()[..3]);
    }
    *bytes = dense;
    Ok(())
}

/// Raises one register to `value`, and tells whether it was lower. A sparse sketch turns dense
/// rather than grow past `sparse_bytes_max`.
pub fn raise(
    bytes: &mut Vec<u8>,
    (index, value): (usize, u8),
    sparse_bytes_max: usize,
) -> Result<bool, Corrupt> {
    if !Sketch(bytes).is_dense()
        && let Some(is_raised) = raise_sparse(bytes, index, value, sparse_bytes_max)?
    {
        return Ok(is_raised);
    }
    make_dense(bytes)?;
    Ok(raise_dense(bytes, (index, value)))
}

pub fn raise_dense(bytes: &mut [u8], (index, value): (usize, u8)) -> bool {
    let old = Sketch(bytes).register(index);
    if old < value {
        let (at, shift) = dense_place(index);
        let flipped = (u16::from(old ^ value) << shift).to_le_bytes();
        (bytes[at..].iter_mut().zip(flipped)).for_each(|(byte, bits)| *byte ^= bits);
    }
    old < value
}

/// The byte and the bit where a register starts.
fn dense_place(index: usize) -> (usize, usize) {
    (HEADER_BYTES + index * 6 / 8, index * 6 % 8)
}

/// `None` if the result cannot be sparse.
fn raise_sparse(
    bytes: &mut Vec<u8>,
    index: usize,
    value: u8,
    bytes_max: usize,
) -> Result<Option<bool>, Corrupt> {
    if value > SPARSE_VALUE_MAX {
        return Ok(None);
    }
    let (mut previous, mut at, mut before) = (HEADER_BYTES, HEADER_BYTES, index);
    let (run, end) = loop {
        let (run, end) = Run::read(bytes, at).ok_or(Corrupt)?;
        if before < run.length {
            break (run, end);
        }
        (previous, at, before) = (at, end, before - run.length);
    };
    if run.value >= value {
        return Ok(Some(false));
    }
    let parts = [
        (run.value, before),
        (value, 1),
        (run.value, run.length - before - 1),
    ];
    let parts: SmallVec<[u8; 5]> = (parts.into_iter())
        .flat_map(|(value, length)| Run { value, length }.bytes())
        .collect();
    if parts.len() > end - at && bytes.len() + parts.len() - (end - at) > bytes_max {
        return Ok(None);
    }
    bytes.splice(at..end, parts);
    join_runs(bytes, previous);
    Ok(Some(true))
}

/// Joins equal neighbours from `at` on. It stops where Redis does, so that the bytes are the same.
fn join_runs(bytes: &mut Vec<u8>, mut at: usize) {
    const STEPS: usize = 5;
    for _ in 0..STEPS {
        let Some((run, end)) = Run::read(bytes, at) else {
            return;
        };
        match Run::read(bytes, end) {
            Some((next, next_end))
                if run.value > 0
                    && next.value == run.value
                    && run.length + next.length <= VALUE_RUN_MAX =>
            {
                let length = run.length + next.length;
                bytes.splice(at..next_end, Run { length, ..run }.bytes());
            }
            _ => at = end,
        }
    }
}

#[derive(Clone, Copy)]
struct Run {
    value: u8,
    length: usize,
}

impl Run {
    /// The run that starts at `at`, and where it ends. `None` if it is cut short.
    fn read(bytes: &[u8], at: usize) -> Option<(Self, usize)> {
        let (value, length, size) = match *bytes.get(at..)? {
            [first @ 0x80..=0xff, ..] => ((first >> 2 & 0x1f) + 1, usize::from(first & 3), 1),
            [first @ 0..0x40, ..] => (0, usize::from(first), 1),
            [first, second, ..] => (0, usize::from(first & 0x3f) << 8 | usize::from(second), 2),
            _ => return None,
        };
        let length = length + 1;
        Some((Self { value, length }, at + size))
    }

    fn bytes(self) -> SmallVec<[u8; 2]> {
        match (self.value, self.length.checked_sub(1)) {
            (_, None) => SmallVec::new(),
            (0, Some(length @ ..64)) => SmallVec::from_slice(&[length as u8]),
            (0, Some(length)) => (0x4000 | length as u16).to_be_bytes().into(),
            (value, Some(length)) => {
                SmallVec::from_slice(&[0x80 | (value - 1) << 2 | length as u8])
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn registers(bytes: &[u8]) -> Result<Vec<u8>, Corrupt> {
        let mut registers = [0; REGISTERS];
        Sketch::new(bytes).unwrap().merge_into(&mut registers)?;
        Ok(registers.to_vec())
    }

    #[test]
    fn both_forms_hold_what_an_array_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (span, value_max, ends_dense) in [(40, 3, false), (REGISTERS, 32, true), (9, 51, true)]
        {
            let (mut bytes, mut expected) = (Sketch::EMPTY.to_vec().unwrap(), vec![0; REGISTERS]);
            for _ in 0..1000 {
                let (index, value) = (REGISTERS - 1 - rng.usize(..span), rng.u8(1..=value_max));
                assert_eq!(
                    raise(&mut bytes, (index, value), 1000),
                    Ok(expected[index] < value)
                );
                expected[index] = value.max(expected[index]);
            }
            assert_eq!(registers(&bytes), Ok(expected));
            assert_eq!(Sketch(&bytes).is_dense(), ends_dense);
        }
    }

    #[test]
    fn raising_a_register_never_changes_whether_runs_are_corrupt() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let mut bytes = Sketch::EMPTY.to_vec().unwrap();
            for _ in 0..rng.usize(..6) {
                raise(&mut bytes, (rng.usize(..REGISTERS), 1), 100).unwrap();
            }
            let at = rng.usize(HEADER_BYTES..bytes.len());
            bytes.splice(
                at..at + rng.usize(..2),
                (0..rng.usize(..3)).map(|_| rng.u8(..)),
            );
            let was_sound = registers(&bytes).is_ok();
            let raised = raise(&mut bytes, (rng.usize(..REGISTERS), rng.u8(1..40)), 100);
            assert!(raised.is_ok() || !was_sound);
            assert_eq!(registers(&bytes).is_ok(), was_sound);
        }
    }
}
