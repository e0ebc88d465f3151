//! Finds out whether a column holds numbers, and how it spells them.

mod binary;

use self::binary::{Binary, TRAILING_FAMILIES, are_strings};
use super::buckets::Sorted;
use super::{cheapest, entropy_bits, spread, tally};
use crate::value::number::{
    self, DATE_BYTES, DAY_SECONDS, DIGITS_MAX, FORMS_MAX, Form, Notation, POWERS_OF_TEN, TIME_BYTES,
};

const VALUES_TRIED: usize = 2048;
/// The binary families are many, so only the best on this many values is tried in full.
const VALUES_SCREENED: usize = 192;
const VALUE_BYTES_MAX: usize = 160;
const PROPOSALS_MAX: usize = 48;
/// Forms are chosen among the values that are not one of this many words such as `NA`.
const COMMON_WORDS: usize = 4;

/// Tagged integers win a near tie, since they also read the widths that the sample lacks.
const TAGGED_FAVOUR: f64 = 0.98;

/// Columns of one measure have comparable numbers.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Measure {
    /// Times are not compared with counts.
    is_time: bool,
    scale: i32,
}

#[derive(Clone, Default)]
pub(super) struct Spelling {
    /// In the order in which they are tried. Empty if the column is not numeric.
    pub forms: Vec<Form>,
    pub measure: Measure,
    /// Divides nearly all of the numbers.
    pub grain: i64,
}

/// A form without its unit. The mantissa counts `multiple` × 10^-`scale`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Proposal<'a> {
    prefix: &'a [u8],
    suffix: &'a [u8],
    notation: Notation,
    scale: i32,
    multiple: i64,
}

impl<'a> Proposal<'a> {
    /// The form in which `text[start..end]` is the notation, if it is.
    fn around(text: &'a [u8], start: usize, end: usize, notation: Notation) -> Option<Self> {
        let number = text.get(start..end).filter(|_| notation.is_sound())?;
        notation.parse(number)?;
        Some(Self {
            prefix: &text[..start],
            suffix: &text[end..],
            notation,
            scale: 0,
            multiple: 1,
        })
    }

    fn form(&self, scale: i32) -> Option<Form> {
        let unit = i64::try_from(*POWERS_OF_TEN.get(usize::try_from(scale - self.scale).ok()?)?)
            .ok()?
            .checked_mul(self.multiple)?;
        Some(Form {
            prefix: self.prefix.to_vec(),
            suffix: self.suffix.to_vec(),
            notation: self.notation,
            unit,
            stride: 1,
        })
    }
}

fn digits_at(text: &[u8], at: usize) -> usize {
    text.iter()
        .skip(at)
        .take_while(|byte| byte.is_ascii_digit())
        .count()
}

/// The digits after a point at `at`, and where they end.
fn fraction_at(text: &[u8], at: usize) -> (u8, usize) {
    match digits_at(text, at + 1) {
        digits @ 1..DIGITS_MAX if text[at] == b'.' => (digits as u8, at + 1 + digits),
        _ => (0, at),
    }
}

fn decimal_at(text: &[u8], first: usize) -> Option<Proposal<'_>> {
    let digits = digits_at(text, first);
    let (scale, end) = fraction_at(text, first + digits);
    let signed = matches!(
        text[..first],
        [b'-'] | [.., b'"' | b' ' | b':' | b'=' | b'$' | b'(', b'-']
    );
    let width = if text[first] == b'0' { digits as u8 } else { 1 };
    let proposal = Proposal::around(
        text,
        first - usize::from(signed),
        end,
        Notation::Decimal { width, scale },
    )?;
    let exponent = match proposal.suffix {
        [b'e' | b'E', exponent @ ..] => str::from_utf8(exponent)
            .ok()
            .and_then(|text| text.parse::<i8>().ok()),
        _ => None,
    };
    Some(Proposal {
        scale: i32::from(scale) - i32::from(exponent.unwrap_or(0)),
        ..proposal
    })
}

fn first_decimal(text: &[u8]) -> Option<Proposal<'_>> {
    decimal_at(text, text.iter().position(u8::is_ascii_digit)?)
}

/// As in `v2/users/1234`.
fn last_decimal(text: &[u8]) -> Option<Proposal<'_>> {
    let last = text.iter().rposition(u8::is_ascii_digit)?;
    let first = text[..last]
        .iter()
        .rposition(|byte| !byte.is_ascii_digit())
        .map_or(0, |before| before + 1);
    decimal_at(text, first)
        .filter(|_| text[..first].iter().any(u8::is_ascii_digit) && text[first - 1] != b'.')
}

fn timestamp(text: &[u8]) -> Option<Proposal<'_>> {
    let start = text.iter().position(u8::is_ascii_digit)?;
    let mark = *text.get(start + 4)?;
    let date = Proposal::around(text, start, start + DATE_BYTES, Notation::Date { mark })?;
    let (scale, end) = fraction_at(text, start + DATE_BYTES + 1 + TIME_BYTES);
    let time = date.suffix.first().and_then(|&separator| {
        Proposal::around(
            text,
            start,
            end,
            Notation::Timestamp {
                mark,
                separator,
                scale,
            },
        )
    });
    Some(time.map_or(
        Proposal {
            multiple: DAY_SECONDS,
            ..date
        },
        |time| Proposal {
            scale: scale.into(),
            ..time
        },
    ))
}

/// A way to look for a number in a value.
#[derive(Clone, Copy)]
enum Family {
    Simple(fn(&[u8]) -> Option<Proposal<'_>>),
    Binary(Binary),
}

const TEXT_FAMILIES: [Family; 3] = [
    Family::Simple(first_decimal),
    Family::Simple(timestamp),
    Family::Simple(last_decimal),
];

impl Family {
    fn propose(self, text: &[u8]) -> Option<Proposal<'_>> {
        match self {
            Self::Simple(propose) => propose(text),
            Self::Binary(binary) => binary.propose(text),
        }
    }
}

pub(super) fn is_binary(text: &[u8]) -> bool {
    text.iter()
        .any(|&byte| byte < b' ' && !byte.is_ascii_whitespace())
        || str::from_utf8(text).is_err()
}

/// The forms of `values`, if enough of them are numbers.
pub(super) fn learn(values: &[&[u8]]) -> Spelling {
    let tried = spread(values, VALUES_TRIED);
    // A string's first byte may be its length.
    let is_number = |value: &&&[u8]| is_binary(&value[usize::from(value.len() > 5)..]);
    let binary = tried.iter().filter(is_number).count() * 4 > tried.len();
    let best = |families: Vec<Family>, values: &[&[u8]]| {
        cheapest(families.into_iter().filter_map(|family| {
            let (bits, spelling) = learn_family(family, values)?;
            Some((bits, (family, spelling)))
        }))
    };
    let mut families = TEXT_FAMILIES.to_vec();
    if binary {
        let screened = Binary::all().map(Family::Binary).collect();
        let screened = best(screened, &spread(&tried, VALUES_SCREENED));
        families.extend(screened.map(|(_, (family, _))| family));
        families.extend(TRAILING_FAMILIES);
    }
    let Some((_, (family, mut spelling))) = best(families, &tried) else {
        return Spelling::default();
    };
    add_rare_forms(&mut spelling, family, values);
    spelling
}

fn proposals<'a>(
    family: Family,
    values: impl Iterator<Item = &'a [u8]>,
) -> Vec<(Proposal<'a>, u32)> {
    let mut proposals = tally(
        values
            .filter(|value| value.len() <= VALUE_BYTES_MAX)
            .filter_map(|value| family.propose(value)),
        1,
    );
    proposals.retain(|(proposal, count)| {
        *count > 2 || proposal.prefix.len() + proposal.suffix.len() == 0
    });
    proposals.truncate(PROPOSALS_MAX);
    proposals
}

/// A family's forms, and roughly what the values cost with them.
fn learn_family(family: Family, values: &[&[u8]]) -> Option<(f64, Spelling)> {
    let proposals = proposals(family, values.iter().copied());
    let at_scale = |scale| {
        proposals
            .iter()
            .filter_map(|(proposal, _)| proposal.form(scale))
            .collect::<Vec<_>>()
    };
    // A finer scale admits more forms, until the numbers overflow.
    let mut scales: Vec<i32> = proposals
        .iter()
        .map(|(proposal, _)| proposal.scale.max(0))
        .collect();
    scales.sort_unstable();
    scales.dedup();
    let misses = |forms: &[Form]| {
        values
            .iter()
            .filter(|value| number::parse(forms, value).is_none())
            .count() as f64
    };
    let (_, scale) = cheapest(
        scales
            .iter()
            .map(|&scale| (misses(&at_scale(scale)), scale)),
    )?;
    let (forms, rest) = cover(at_scale(scale), values);
    let words: usize = tally(&rest, 2)
        .iter()
        .take(COMMON_WORDS)
        .map(|word| word.1 as usize)
        .sum();
    if forms.is_empty() || (values.len() - rest.len()) < rest.len() - words {
        return None;
    }
    let parsed: Vec<_> = values
        .iter()
        .filter_map(|value| number::parse(&forms, value))
        .collect();
    let uses = tally(parsed.iter().map(|parsed| parsed.form), 1);
    if forms[0].notation.is_binary() && are_strings(&forms, values) {
        return None;
    }
    let common = uses
        .iter()
        .filter(|usage| usage.1 as usize * 64 >= parsed.len());
    let grain = common
        .map(|usage| forms[usize::from(usage.0)].step())
        .min()?;
    let bits = Sorted::new(parsed.iter().map(|parsed| parsed.number), grain).cost_bits()
        + entropy_bits(uses.iter().map(|usage| usage.1))
        + rest
            .iter()
            .map(|value| 8.0 * value.len() as f64)
            .sum::<f64>()
        + (64 * forms.len()) as f64;
    let is_tagged = matches!(family, Family::Binary(binary) if binary.is_tagged());
    let is_time = matches!(
        forms[0].notation,
        Notation::Date { .. } | Notation::Timestamp { .. }
    );
    Some((
        bits * if is_tagged { TAGGED_FAVOUR } else { 1.0 },
        Spelling {
            forms,
            measure: Measure { is_time, scale },
            grain,
        },
    ))
}

/// Picks forms by how many values each adds; returns them and the values that none accepts.
fn cover<'a>(mut candidates: Vec<Form>, values: &[&'a [u8]]) -> (Vec<Form>, Vec<&'a [u8]>) {
    const STRIDE_EVIDENCE: usize = 8;
    let (mut forms, mut rest) = (Vec::new(), values.to_vec());
    while forms.len() + 2 <= FORMS_MAX {
        let accepted = |form: &Form| {
            rest.iter()
                .filter(|value| form.parse(value).is_some())
                .count() as f64
        };
        let best = cheapest(
            candidates
                .iter()
                .enumerate()
                .map(|(index, form)| (-accepted(form), index)),
        );
        let Some((_, index)) = best.filter(|best| best.0 < 0.0) else {
            break;
        };
        let form = candidates.remove(index);
        let mantissas = tally(rest.iter().filter_map(|value| form.parse(value)), 1);
        let stride = mantissas
            .iter()
            .fold(0, |stride, mantissa| gcd(stride, mantissa.0.unsigned_abs()))
            as i64;
        let strided = Form {
            stride,
            ..form.clone()
        };
        if stride > 1 && mantissas.len() >= STRIDE_EVIDENCE && strided.is_sound() {
            forms.push(strided);
        }
        rest.retain(|value| form.parse(value).is_none());
        forms.push(form);
    }
    (forms, rest)
}

/// Adds the forms that are too rare to have been among the values tried.
fn add_rare_forms(spelling: &mut Spelling, family: Family, values: &[&[u8]]) {
    let missed = values
        .iter()
        .copied()
        .filter(|value| number::parse(&spelling.forms, value).is_none());
    let proposals = proposals(family, missed.take(16 * VALUES_TRIED));
    for form in proposals
        .iter()
        .filter_map(|(proposal, _)| proposal.form(spelling.measure.scale))
    {
        if spelling.forms.len() < FORMS_MAX && !spelling.forms.contains(&form) {
            spelling.forms.push(form);
        }
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
