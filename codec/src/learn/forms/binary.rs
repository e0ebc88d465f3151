//! The families of forms in which serializers write numbers: a notation between a few bytes of
//! type and framing.

use super::Proposal;
use crate::value::number::{FLOAT_SCALE_MAX, Notation, Tagging};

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
