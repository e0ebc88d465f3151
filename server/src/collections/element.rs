//! Elements as they are stored and as they are handed out.
//!
//! Members are often a shared stem and an ID, like `user6284781860667377211`. A collection keeps
//! the stem once and such a member as its number or UUID in binary: here 8 bytes instead of 23.

use std::hash::{Hash, Hasher};
use std::ops::Deref;

use super::packing::{Scratch, read_unsigned, unsigned_width};
use super::uuid::{self, Uuid};

const STEM_BYTES_MAX: usize = 43;
const DIGITS_MAX: usize = 19;
const SPELLED_BYTES_MAX: usize = STEM_BYTES_MAX + DIGITS_MAX;
/// Tags below this are the width of a number.
const UUID_TAG: usize = 9;
/// A text's tag is its length plus this.
const TEXT_TAG: usize = 10;

/// The bytes of one element, borrowed from its collection or spelled out on the stack.
#[derive(Clone, Copy)]
pub struct Element<'a>(Spelling<'a>);

#[derive(Clone, Copy)]
enum Spelling<'a> {
    Borrowed(&'a [u8]),
    Inline([u8; SPELLED_BYTES_MAX], u8),
}

impl Element<'_> {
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

/// The stored form of an element. Under one stem, equal elements have equal forms.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Packed<'a> {
    /// The stem and up to 19 digits. Each digit counts as its value plus one, which gives every
    /// string of digits its own number, leading zeros included.
    Number(u64),
    /// The stem and a UUID in lower case.
    Uuid(Uuid),
    Text(&'a [u8]),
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
            Self::Uuid(id) => Element::joined(stem, 0, &uuid::spell(id)),
            Self::Number(0) => Element::joined(stem, 0, b""),
            Self::Number(number) => {
                // The strings of n digits are numbered from 11…1, with n ones.
                let mut count = (number.ilog10() + 1).min(DIGITS_MAX as u32);
                let mut first = 10u64.pow(count) / 9;
                if number < first {
                    (count, first) = (count - 1, first / 10);
                }
                let mut buffer = itoa::Buffer::new();
                let digits = buffer.format(number - first).as_bytes();
                Element::joined(stem, count as usize - digits.len(), digits)
            }
        }
    }

    /// What a reader must be told to find the payload's kind and length.
    #[inline]
    pub fn tag(self) -> usize {
        match self {
            Self::Number(number) => unsigned_width(number),
            Self::Uuid(_) => UUID_TAG,
            Self::Text(text) => TEXT_TAG + text.len(),
        }
    }

    #[inline]
    pub fn payload_bytes(tag: usize) -> usize {
        match tag {
            ..UUID_TAG => tag,
            UUID_TAG => size_of::<Uuid>(),
            _ => tag - TEXT_TAG,
        }
    }

    pub fn write_payload(self, out: &mut Scratch) {
        match self {
            Self::Number(number) => out.extend_from_slice(&number.to_le_bytes()[..self.tag()]),
            Self::Uuid(id) => out.extend_from_slice(&id),
            Self::Text(text) => {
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
            _ => Self::Text(&bytes[..tag - TEXT_TAG]),
        }
    }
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
