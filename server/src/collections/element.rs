//! Elements as they are stored and as they are handed out.
//!
//! Members are often a shared stem and an ID, like `user6284781860667377211`. A collection keeps
//! the stem once and such a member as its number or UUID in binary: here 8 bytes instead of 23.

use std::hash::{Hash, Hasher};
use std::ops::Deref;

use super::coding::Slot;
use super::packing::{Scratch, read_unsigned, unsigned_width};
use super::uuid::{self, Uuid};

const STEM_BYTES_MAX: usize = 43;
const DIGITS_MAX: usize = 19;
const SPELLED_BYTES_MAX: usize = STEM_BYTES_MAX + DIGITS_MAX;
/// Tags below this are the width of a number.
const UUID_TAG: usize = 9;
/// A short text's tag is its length plus this.
const TEXT_TAG: usize = 10;
const SHORT_TEXT_BYTES: usize = 32;
/// From here tags come in threes: a longer text, and a code under each of the two models.
const MIXED_TAG: usize = TEXT_TAG + SHORT_TEXT_BYTES;

/// The bytes of one element, borrowed from its collection, spelled out on the stack or decoded.
#[derive(Clone)]
pub struct Element<'a>(Spelling<'a>);

#[derive(Clone)]
enum Spelling<'a> {
    Borrowed(&'a [u8]),
    Inline([u8; SPELLED_BYTES_MAX], u8),
    Owned(Box<[u8]>),
}

impl<'a> From<&'a [u8]> for Element<'a> {
    #[inline]
    fn from(bytes: &'a [u8]) -> Self {
        Self(Spelling::Borrowed(bytes))
    }
}

impl<'a> Element<'a> {
    pub(super) fn owned(bytes: Box<[u8]>) -> Self {
        Self(Spelling::Owned(bytes))
    }

    /// Whether it is stored as text, and not as a number or a UUID.
    pub(super) fn is_text(&self) -> bool {
        !matches!(self.0, Spelling::Inline(..))
    }

    /// Its bytes for as long as the collection lives. They go to `buffer` if they must.
    #[inline]
    pub fn into_slice(self, buffer: &'a mut Vec<u8>) -> &'a [u8] {
        if let Spelling::Borrowed(bytes) = self.0 {
            return bytes;
        }
        buffer.clear();
        buffer.extend_from_slice(&self);
        buffer
    }

    pub(super) fn from_integer(value: i64) -> Self {
        let mut digits = itoa::Buffer::new();
        Self::joined(b"", 0, digits.format(value).as_bytes())
    }

    fn joined(stem: &[u8], zeros: usize, digits: &[u8]) -> Self {
        let mut bytes = [b'0'; SPELLED_BYTES_MAX];
        let length = stem.len() + zeros + digits.len();
        bytes[..stem.len()].copy_from_slice(stem);
        bytes[length - digits.len()..length].copy_from_slice(digits);
        Self(Spelling::Inline(bytes, length as u8))
    }
}

impl Deref for Element<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Spelling::Borrowed(bytes) => bytes,
            Spelling::Owned(bytes) => bytes,
            Spelling::Inline(bytes, length) => &bytes[..usize::from(*length)],
        }
    }
}

impl AsRef<[u8]> for Element<'_> {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl PartialEq for Element<'_> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Element<'_> {}

impl Hash for Element<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (**self).hash(hasher);
    }
}

/// The stored form of an element. Under one stem, equal elements that are not coded have equal forms.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Packed<'a> {
    /// The stem and up to 19 digits. Each digit counts as its value plus one, which gives every
    /// string of digits its own number, leading zeros included.
    Number(u64),
    /// The stem and a UUID in lower case.
    Uuid(Uuid),
    Text(&'a [u8]),
    /// A text under one of the collection's models. Only its `Coding` can spell it.
    Coded(Slot, &'a [u8]),
}

impl<'a> Packed<'a> {
    pub fn new(stem: &[u8], element: &'a [u8]) -> Self {
        let add_digit =
            |sum, byte: &u8| (byte.is_ascii_digit()).then(|| sum * 10 + u64::from(byte - b'0') + 1);
        let packed = match element.strip_prefix(stem) {
            Some(id) if id.len() <= DIGITS_MAX => {
                id.iter().try_fold(0, add_digit).map(Self::Number)
            }
            Some(id) if element.len() <= SPELLED_BYTES_MAX => uuid::parse(id).map(Self::Uuid),
            _ => None,
        };
        packed.unwrap_or(Self::Text(element))
    }

    #[inline]
    pub fn spell(self, stem: &[u8]) -> Element<'a> {
        match self {
            Self::Text(text) => Element(Spelling::Borrowed(text)),
            Self::Coded(..) => unreachable!("a code needs its model"),
            Self::Uuid(id) => Element::joined(stem, 0, &uuid::spell(id)),
            Self::Number(0) => Element::joined(stem, 0, b""),
            Self::Number(number) => {
                let (count, first) = digits_of(number);
                let mut buffer = itoa::Buffer::new();
                let digits = buffer.format(number - first).as_bytes();
                Element::joined(stem, count - digits.len(), digits)
            }
        }
    }

    /// The length of what [`Self::spell`] gives.
    #[inline]
    pub fn spelled_bytes(self, stem: &[u8]) -> usize {
        match self {
            Self::Number(0) => stem.len(),
            Self::Number(number) => stem.len() + digits_of(number).0,
            Self::Uuid(_) => stem.len() + uuid::TEXT_BYTES,
            Self::Text(text) => text.len(),
            Self::Coded(..) => unreachable!("a code needs its model"),
        }
    }

    /// Takes the place of the tag where the payload's length is known. It is below 8.
    #[inline]
    pub fn kind(self) -> usize {
        match self {
            Self::Number(_) => 0,
            Self::Uuid(_) => 1,
            Self::Text(_) => 2,
            Self::Coded(slot, _) => 3 + slot,
        }
    }

    #[inline]
    pub fn of_kind(kind: usize, payload: &'a [u8]) -> Self {
        match kind {
            0 => Self::read(payload.len(), payload),
            1 => Self::read(UUID_TAG, payload),
            2 => Self::Text(payload),
            _ => Self::Coded(kind - 3, payload),
        }
    }

    /// What a reader must be told to find the payload's kind and length.
    #[inline]
    pub fn tag(self) -> usize {
        match self {
            Self::Number(number) => unsigned_width(number),
            Self::Uuid(_) => UUID_TAG,
            Self::Text(text) if text.len() < SHORT_TEXT_BYTES => TEXT_TAG + text.len(),
            Self::Text(text) => MIXED_TAG + 3 * (text.len() - SHORT_TEXT_BYTES),
            Self::Coded(slot, code) => MIXED_TAG + 3 * code.len() + 1 + slot,
        }
    }

    #[inline]
    pub fn payload_bytes(tag: usize) -> usize {
        match tag {
            ..UUID_TAG => tag,
            UUID_TAG => size_of::<Uuid>(),
            TEXT_TAG..MIXED_TAG => tag - TEXT_TAG,
            _ if Self::is_coded(tag) => (tag - MIXED_TAG) / 3,
            _ => (tag - MIXED_TAG) / 3 + SHORT_TEXT_BYTES,
        }
    }

    #[inline]
    pub fn is_coded(tag: usize) -> bool {
        tag >= MIXED_TAG && !(tag - MIXED_TAG).is_multiple_of(3)
    }

    pub fn write_payload(self, out: &mut Scratch) {
        match self {
            Self::Number(number) => out.extend_from_slice(&number.to_le_bytes()[..self.tag()]),
            Self::Uuid(id) => out.extend_from_slice(&id),
            Self::Text(text) | Self::Coded(_, text) => {
                // Room for a trailing tag too, so that it cannot double a huge buffer.
                out.reserve_exact(text.len() + 8);
                out.extend_from_slice(text);
            }
        }
    }

    /// Reads the payload at the start of `bytes`.
    #[inline]
    pub fn read(tag: usize, bytes: &'a [u8]) -> Self {
        match tag {
            ..UUID_TAG => Self::Number(read_unsigned(bytes, tag)),
            UUID_TAG => Self::Uuid(*bytes.first_chunk().expect("a whole payload")),
            _ if Self::is_coded(tag) => Self::Coded(
                (tag - MIXED_TAG) % 3 - 1,
                &bytes[..Self::payload_bytes(tag)],
            ),
            _ => Self::Text(&bytes[..Self::payload_bytes(tag)]),
        }
    }
}

/// How many digits a number other than 0 stands for, and the first number with that many.
#[inline]
fn digits_of(number: u64) -> (usize, u64) {
    // The strings of n digits are numbered from 11…1, with n ones.
    const FIRSTS: [u64; DIGITS_MAX + 1] = {
        let (mut firsts, mut count) = ([0; DIGITS_MAX + 1], 1);
        while count <= DIGITS_MAX {
            firsts[count] = firsts[count - 1] * 10 + 1;
            count += 1;
        }
        firsts
    };
    let count = (number.ilog10() as usize + 1).min(DIGITS_MAX);
    let count = count - usize::from(number < FIRSTS[count]);
    (count, FIRSTS[count])
}

/// The text that most often comes before the final UUID or digits of `elements`.
pub fn commonest_stem<'a>(elements: impl Iterator<Item = Element<'a>>) -> Box<[u8]> {
    let stem_of = |element: Element| {
        let id_bytes = match element.last_chunk::<{ uuid::TEXT_BYTES }>() {
            Some(tail) if uuid::parse(tail).is_some() => tail.len(),
            _ => (element.iter().rev().take(DIGITS_MAX))
                .take_while(|byte| byte.is_ascii_digit())
                .count(),
        };
        let stem = &element[..element.len() - id_bytes];
        (id_bytes > 0 && stem.len() <= STEM_BYTES_MAX).then(|| stem.into())
    };
    let mut stems: Vec<Box<[u8]>> = elements.filter_map(stem_of).collect();
    stems.sort_unstable();
    let commonest = stems.chunk_by(|a, b| a == b).max_by_key(|run| run.len());
    commonest.map(|run| run[0].clone()).unwrap_or_default()
}
