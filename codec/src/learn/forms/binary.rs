//! The families of forms in which serializers write numbers: a notation between a few bytes of
//! type and framing.

use super::{Family, Proposal, is_binary};
use crate::learn::tally;
use crate::value::number::{self, FLOAT_SCALE_MAX, Form, Notation, Tagging};

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Binary {
    /// The bytes before the notation.
    skipped: usize,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// A notation that shows where it ends. Any text may follow.
    Delimited(Notation),
    /// A float of few decimal digits. Any text may follow.
    Float { big_endian: bool },
    /// An integer of all the remaining bytes but the `trailing` ones.
    Rest {
        big_endian: bool,
        signed: bool,
        trailing: usize,
    },
}

impl Binary {
    /// Those that say most about numbers beyond the sample come first.
    pub fn all() -> impl Iterator<Item = Self> {
        const BOTH: [bool; 2] = [true, false];
        let tagged = Tagging::ALL.map(|tagging| Kind::Delimited(Notation::Tagged(tagging)));
        let floats = BOTH.map(|big_endian| Kind::Float { big_endian });
        let rests = (0..2).flat_map(|trailing| {
            BOTH.into_iter().flat_map(move |signed| {
                BOTH.map(|big_endian| Kind::Rest {
                    big_endian,
                    signed,
                    trailing,
                })
            })
        });
        let kinds = (tagged.into_iter().chain(floats).chain(rests))
            .chain([Kind::Delimited(Notation::Zigzag)]);
        (0..2).flat_map(move |skipped| kinds.clone().map(move |kind| Self { skipped, kind }))
    }

    /// Whether it reads integers of every width.
    pub fn is_tagged(self) -> bool {
        matches!(self.kind, Kind::Delimited(Notation::Tagged(_)))
    }

    pub fn propose(self, text: &[u8]) -> Option<Proposal<'_>> {
        let rest = text.get(self.skipped..)?;
        let of = |notation: Notation| {
            let end = self.skipped + notation.length_in(rest)?;
            Proposal::around(text, self.skipped, end, notation)
        };
        match self.kind {
            Kind::Delimited(notation) => of(notation),
            Kind::Float { big_endian } => (0..=FLOAT_SCALE_MAX).find_map(|scale| {
                Some(Proposal {
                    scale: scale.into(),
                    ..of(Notation::Float { big_endian, scale })?
                })
            }),
            Kind::Rest {
                big_endian,
                signed,
                trailing,
            } => {
                let bytes = u8::try_from(rest.len().checked_sub(trailing)?).ok()?;
                of(match (signed, big_endian) {
                    (true, _) => Notation::Signed { big_endian, bytes },
                    (false, true) => Notation::BigEndian { bytes },
                    (false, false) => Notation::LittleEndian { bytes },
                })
            }
        }
    }
}

/// Numbers at the end of a value, after a prefix of any length.
pub(super) const TRAILING_FAMILIES: [Family; 5] = [
    Family::Simple(trailing_varint),
    Family::Simple(big_endian::<8>),
    Family::Simple(big_endian::<4>),
    Family::Simple(little_endian::<8>),
    Family::Simple(little_endian::<4>),
];

fn trailing_varint(text: &[u8]) -> Option<Proposal<'_>> {
    let start = text[..text.len().checked_sub(1)?]
        .iter()
        .rposition(|&byte| byte < 0x80)
        .map_or(0, |tag| tag + 1);
    Proposal::around(text, start, text.len(), Notation::Varint)
}

fn big_endian<const BYTES: u8>(text: &[u8]) -> Option<Proposal<'_>> {
    Proposal::around(
        text,
        text.len().checked_sub(BYTES.into())?,
        text.len(),
        Notation::BigEndian { bytes: BYTES },
    )
}

fn little_endian<const BYTES: u8>(text: &[u8]) -> Option<Proposal<'_>> {
    Proposal::around(
        text,
        text.len().checked_sub(BYTES.into())?,
        text.len(),
        Notation::LittleEndian { bytes: BYTES },
    )
}

/// Whether binary `forms` only fit because any bytes are a number: they read letters, or tell the
/// values apart by their affixes more than by their numbers.
pub(super) fn are_strings(forms: &[Form], values: &[&[u8]]) -> bool {
    let (mut numbers, mut used, mut letters) = (Vec::new(), Vec::new(), 0);
    for value in values {
        if let Some(parsed) = number::parse(forms, value) {
            let Form { prefix, suffix, .. } = &forms[usize::from(parsed.form)];
            let number = &value[prefix.len()..value.len() - suffix.len()];
            let has_word = number
                .windows(3)
                .any(|it| it.iter().all(u8::is_ascii_alphabetic));
            letters += usize::from(has_word || number.len() > 3 && !is_binary(&number[1..]));
            numbers.push(parsed.number);
            used.push(parsed.form);
        }
    }
    let used = tally(used, 1).len();
    letters * 2 > numbers.len() || (used > 1 && tally(numbers, 1).len() < 2 * used)
}
