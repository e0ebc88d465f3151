//! Finds the header in which values give their own length.

use std::cmp::Reverse;

use super::tally;
use crate::row::Header;
use crate::value::number::{Form, Notation};

const PREFIX_BYTES_MAX: usize = 6;
/// The wider first: a low byte alone would fail on longer values than the sample's.
const NOTATIONS: [Notation; 8] = [
    Notation::LittleEndian { bytes: 8 },
    Notation::LittleEndian { bytes: 4 },
    Notation::BigEndian { bytes: 4 },
    Notation::BigEndian { bytes: 2 },
    Notation::LittleEndian { bytes: 2 },
    Notation::Decimal { width: 1, scale: 0 },
    Notation::BigEndian { bytes: 1 },
    Notation::Varint,
];
/// A type may share the length's byte, but a larger bias means that constant text was read as
/// part of the number.
const BIAS_MAX: u64 = 255;

/// The header that most of `values` have, if at least a `share_min` of them do.
pub(super) fn learn(values: &[&[u8]], share_min: f64) -> Option<Header> {
    let needed = (share_min * values.len() as f64).ceil() as u32;
    // Among values of one length, any constant passes for it.
    if tally(values.iter().map(|value| value.len()), 1).first()?.1 * 10 > needed * 9 {
        return None;
    }
    let places = (0..=PREFIX_BYTES_MAX).flat_map(|at| NOTATIONS.map(|notation| (at, notation)));
    let headers = places.filter_map(|(at, notation)| {
        let seen = values.iter().filter_map(|value| {
            let (prefix, rest) = value.split_at_checked(at)?;
            let (number, rest) = rest.split_at_checked(notation.length_in(rest)?)?;
            // Digits need something to end them, such as a colon and a quote.
            let ending = rest.iter().take(2).take_while(|byte| {
                matches!(notation, Notation::Decimal { .. }) && byte.is_ascii_punctuation()
            });
            let (suffix, payload) = rest.split_at(ending.count());
            let bias = notation.parse(number)?.checked_sub(payload.len() as i64)?;
            (bias.unsigned_abs() <= BIAS_MAX).then_some((prefix, suffix, bias))
        });
        let &((prefix, suffix, bias), count) = tally(seen, needed).first()?;
        let form = Form {
            prefix: prefix.to_vec(),
            suffix: suffix.to_vec(),
            notation,
            ..Form::INTEGER
        };
        Some((count, Header { form, bias }))
    });
    let best = headers.min_by_key(|header| Reverse(header.0));
    best.map(|best| best.1)
}
