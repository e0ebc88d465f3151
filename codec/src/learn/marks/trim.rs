//! Gives back to values what marks have taken from them.
//!
//! A mark takes in whatever never varied in the sample: a number's tag and high bytes, or a date's
//! year. The number could then not be read, and the mark would be lost once those bytes change.

use super::{Gap, NUMBER_BYTES_MAX};
use crate::learn::{spread, tally};
use crate::value::number::{FLOAT_SCALE_MAX, Notation, Tagging};
use crate::value::{MARK_BYTES_MIN, Marks};

const GAPS_TRIED: usize = 128;

/// How many bytes before and after a gap belong to its value.
type Reach = (usize, usize);

/// `groups` are the gaps after each of the `marks`.
pub(super) fn to_whole_values(marks: &Marks, groups: &[Vec<Gap>]) -> Marks {
    let mut trims = vec![(0, 0); marks.len() + 1];
    for (number, gaps) in groups.iter().enumerate() {
        let mut gaps = spread(gaps, GAPS_TRIED);
        gaps.retain(|gap| gap.start < gap.end);
        let Some(&(next, _)) = tally(gaps.iter().map(|gap| gap.next), 1).first() else {
            continue;
        };
        let mark = |number: usize| marks.iter().nth(number).unwrap_or_default();
        let next = next.map_or(marks.len(), usize::from);
        let (before, after) = float_reach(&gaps)
            .or_else(|| binary_reach(&gaps))
            .unwrap_or_else(|| text_reach(&gaps, mark(number), mark(next)));
        trims[number].1 = before;
        trims[next].0 = trims[next].0.max(after);
    }
    let trimmed = marks.iter().zip(trims).map(|(mark, (head, tail))| {
        let rest = mark.get(head..mark.len().saturating_sub(tail));
        // Too short a mark would be found by chance.
        let is_distinct = |rest: &&[u8]| {
            rest.len() > MARK_BYTES_MIN
                || rest.len() == MARK_BYTES_MIN
                    && !rest.contains(&0)
                    && !rest.iter().all(u8::is_ascii_alphanumeric)
        };
        rest.filter(is_distinct).unwrap_or(mark)
    });
    Marks::new(trimmed)
}

pub(super) fn is_numeric(byte: &u8) -> bool {
    byte.is_ascii_digit() || b"-:.TZ+/".contains(byte)
}

/// The digits and the punctuation of dates and decimals on either side of gaps that have digits.
fn text_reach(gaps: &[Gap], before: &[u8], after: &[u8]) -> Reach {
    fn numeric<'a>(bytes: impl Iterator<Item = &'a u8>) -> usize {
        let run = bytes.take_while(|byte| is_numeric(byte));
        let digits = run.zip(1..).filter(|(byte, _)| byte.is_ascii_digit());
        digits.last().map_or(0, |(_, count)| count)
    }
    let is_digit = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_digit);
    let starts = mostly(gaps, |gap| is_digit(gap.text().first()));
    let ends = mostly(gaps, |gap| is_digit(gap.text().last()));
    (
        usize::from(starts) * numeric(before.iter().rev()),
        usize::from(ends) * numeric(after.iter()),
    )
}

fn mostly(gaps: &[Gap], holds: impl Fn(&Gap) -> bool) -> bool {
    gaps.iter().filter(|gap| holds(gap)).count() * 10 >= gaps.len() * 9
}

/// The high bytes of a float of few decimal digits at either end of the gaps.
fn float_reach(gaps: &[Gap]) -> Option<Reach> {
    let reaches = [(1, 0), (2, 0), (0, 1), (0, 2)];
    reaches.into_iter().find(|&(before, after)| {
        let big_endian = before > 0;
        mostly(gaps, |gap| {
            let start = match big_endian {
                true => (gap.start as usize).checked_sub(before),
                false => (gap.end as usize + after).checked_sub(NUMBER_BYTES_MAX),
            };
            let text = start.and_then(|start| gap.value[start..].get(..NUMBER_BYTES_MAX));
            let mut notations =
                (0..=FLOAT_SCALE_MAX).map(|scale| Notation::Float { big_endian, scale });
            text.is_some_and(|text| notations.any(|it| it.parse(text).is_some_and(|it| it != 0)))
        })
    })
}

/// The binary number of which gaps of one length are the part that varies.
fn binary_reach(gaps: &[Gap]) -> Option<Reach> {
    let length = tally(gaps.iter().map(|gap| gap.text().len()), 1).first()?.0;
    let is_digits = |gap: &Gap| gap.text().iter().all(u8::is_ascii_digit);
    if length > NUMBER_BYTES_MAX
        || !mostly(gaps, |gap| gap.text().len() == length)
        || mostly(gaps, is_digits)
    {
        return None;
    }
    let reads = |(before, after): Reach, is_number: &dyn Fn(&[u8]) -> bool| {
        mostly(gaps, |gap| {
            let start = (gap.start as usize).checked_sub(before);
            let text = start.and_then(|start| gap.value.get(start..gap.end as usize + after));
            text.is_some_and(is_number)
        })
    };
    let spare = NUMBER_BYTES_MAX - length;
    if length > 1 && mostly(gaps, |gap| gap.text().iter().all(u8::is_ascii_alphanumeric)) {
        return None;
    }
    let reaches =
        (1..=spare + 1).flat_map(|before| (0..=spare.min(3)).map(move |after| (before, after)));
    for reach in reaches {
        let is_plausible = |tagging: &Tagging| match tagging {
            Tagging::Pickle => true,
            // Its tag is a small count, as many bytes are.
            Tagging::Marshal => length > 1 && reach.0 == 1 && reach.1 <= 1,
            // These are big-endian: the last byte is the first to vary.
            Tagging::MessagePack | Tagging::Cbor | Tagging::Igbinary => reach.1 == 0,
        };
        let is_whole = |tagging: Tagging| {
            reads(reach, &|text| {
                tagging.read(text).is_some_and(|read| read.1 == text.len())
            })
        };
        if Tagging::ALL.into_iter().filter(is_plausible).any(is_whole) {
            return Some(reach);
        }
    }
    if length == 1 {
        return None;
    }
    // The high end of a number is the one that varies less.
    let variety = |at: usize| tally(gaps.iter().filter_map(|gap| gap.text().get(at)), 1).len();
    let big_endian = variety(0) < variety(length - 1);
    let widened = |width: usize, is_top: &dyn Fn([u8; 2]) -> bool| {
        let more = width.checked_sub(length)?;
        let reach = if big_endian { (more, 0) } else { (0, more) };
        let top = |text: &[u8]| match *text {
            [first, second, ..] if big_endian => is_top([first, second]),
            [.., second, first] => is_top([first, second]),
            _ => false,
        };
        reads(reach, &top).then_some(reach)
    };
    // The first byte of a float of everyday size, without its sign.
    let is_float = |top: [u8; 2]| (0x3E..=0x43).contains(&(top[0] & 0x7F));
    widened(8, &|top| length > 2 && (top == [0, 0] || is_float(top)))
        .or_else(|| widened(4, &|top| length > 2 || top[0] == 0))
}
