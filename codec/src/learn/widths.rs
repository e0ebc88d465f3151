//! Finds the binary numbers that lie back to back in values of one length, as in a packed struct
//! or among the primitive fields of a serialized object.

use super::forms::is_binary;
use super::{entropy_bits, tally};

const PARTS_MAX: usize = 64;
const LENGTH_MIN: usize = 6;
const LENGTH_MAX: usize = 8 * PARTS_MAX;
/// The least step in a byte's entropy that marks the edge of a number.
const STEP_BITS: f64 = 0.5;

/// The numbers' widths. Within a number, the bytes vary more and more towards its low end.
pub(super) fn learn(values: &[&[u8]]) -> Option<Vec<u8>> {
    let &(length, count) = tally(values.iter().map(|value| value.len()), 1).first()?;
    let binary = values.iter().filter(|value| is_binary(value)).count();
    if (count as usize).min(binary) * 10 < values.len() * 9
        || !(LENGTH_MIN..=LENGTH_MAX).contains(&length)
    {
        return None;
    }
    let bits = (0..length).map(|at| {
        let counts = tally(values.iter().filter_map(|value| value.get(at)), 1);
        entropy_bits(counts.iter().map(|it| it.1)) / values.len() as f64
    });
    let bits: Vec<f64> = bits.collect();
    let widths = |direction: f64| {
        let numbers = bits.chunk_by(|a, b| direction * (a - b) < STEP_BITS);
        let numbers = numbers.flat_map(|run| run.chunks(u8::MAX.into()));
        numbers.map(|number| number.len() as u8).collect::<Vec<_>>()
    };
    // In the wrong byte order, a number falls apart into its bytes.
    let [big_endian, little_endian] = [widths(1.0), widths(-1.0)];
    let fewer = std::cmp::min_by_key(big_endian, little_endian, Vec::len);
    (2..=PARTS_MAX).contains(&fewer.len()).then_some(fewer)
}
