//! Elements as they are stored and as they are handed out.
//!
//! Members are often a shared stem and a number, like `user6284781860667377211`. A collection
//! keeps the stem once and such a member as its digits in binary: 8 bytes instead of 23.

use std::hash::{Hash, Hasher};
use std::ops::Deref;

use super::packing::{Scratch, read_unsigned, unsigned_width};

const STEM_BYTES_MAX: usize = 43;
const DIGITS_MAX: usize = 19;
const SPELLED_BYTES_MAX: usize = STEM_BYTES_MAX + DIGITS_MAX;
/// Tags below this are the width of a number; the others are a text's length plus this.
const TEXT_TAG: usize = 9;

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
    Text(&'a [u8]),
}

impl<'a> Packed<'a> {
    pub fn new(stem: &[u8], element: &'a [u8]) -> Self {
        (element.strip_prefix(stem))
            .filter(|digits| digits.len() <= DIGITS_MAX)
            .and_then(|digits| {
                digits.iter().try_fold(0, |sum, byte| {
                    (byte.is_ascii_digit()).then(|| sum * 10 + u64::from(byte - b'0') + 1)
                })
            })
            .map_or(Self::Text(element), Self::Number)
    }

    #[inline]
    pub fn spell(self, stem: &[u8]) -> Element<'a> {
        match self {
            Self::Text(text) => Element(Spelling::Borrowed(text)),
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
            Self::Text(text) => TEXT_TAG + text.len(),
        }
    }

    #[inline]
    pub fn payload_bytes(tag: usize) -> usize {
        tag.checked_sub(TEXT_TAG).unwrap_or(tag)
    }

    pub fn write_payload(self, out: &mut Scratch) {
        match self {
            Self::Number(number) => out.extend_from_slice(&number.to_le_bytes()[..self.tag()]),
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
        match tag.checked_sub(TEXT_TAG) {
            Some(length) => Self::Text(&bytes[..length]),
            None => Self::Number(read_unsigned(bytes, tag)),
        }
    }
}

/// The text that most often comes before the final digits of `elements`.
pub fn commonest_stem<'a>(elements: impl Iterator<Item = Element<'a>>) -> Box<[u8]> {
    let stem_of = |element: Element| {
        let digits = (element.iter().rev().take(DIGITS_MAX))
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        let stem = &element[..element.len() - digits];
        (digits > 0 && stem.len() <= STEM_BYTES_MAX).then(|| stem.into())
    };
    let mut stems: Vec<Box<[u8]>> = elements.filter_map(stem_of).collect();
    stems.sort_unstable();
    let commonest = stems.chunk_by(|a, b| a == b).max_by_key(|run| run.len());
    commonest.map(|run| run[0].clone()).unwrap_or_default()
}
