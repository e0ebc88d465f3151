use super::packing::{self, strip};
use super::{KeyBuffer, Split, Words};

/// Fixed text with variable parts, each written `*`: `user:*:cart`.
#[derive(Debug)]
pub(in crate::store) struct Pattern {
    text: Box<[u8]>,
    prefix: Box<[u8]>,
    /// The fixed text after each variable part.
    suffixes: Box<[Box<[u8]>]>,
    words: Words,
}

impl Pattern {
    pub fn new(text: &[u8]) -> Self {
        let mut literals = text.split(|&byte| byte == b'*').map(Box::from);
        Self {
            text: text.into(),
            prefix: literals.next().unwrap_or_default(),
            suffixes: literals.collect(),
            words: Words::default(),
        }
    }

    pub fn with_words(self, words: Words) -> Self {
        Self { words, ..self }
    }

    pub fn words(&self) -> &Words {
        &self.words
    }

    pub fn text(&self) -> &[u8] {
        &self.text
    }

    /// The variable parts of `key`, if it fits the pattern.
    pub fn split(&self, key: &[u8]) -> Option<Split> {
        let mut split = Split::default();
        let Some((last, middle)) = self.suffixes.split_last() else {
            return (*key == *self.prefix).then_some(split);
        };
        let mut start = self.prefix.len();
        let end = start
            + key
                .strip_prefix(&*self.prefix)?
                .strip_suffix(&**last)?
                .len();
        for literal in middle {
            let found = start + memchr::memmem::find(&key[start..end], literal)?;
            split.push(start..found);
            start = found + literal.len();
        }
        split.push(start..end);
        Some(split)
    }

    /// Replaces `packed` with the variable parts of `key`.
    pub fn pack(&self, key: &[u8], split: &Split, packed: &mut Vec<u8>) {
        packed.clear();
        for part in split.parts(key) {
            packing::pack(part, &self.words, packed);
        }
    }

    /// The length of the key at the front of `packed`, if it is `key`.
    #[inline(always)]
    pub fn matches(&self, packed: &[u8], key: &[u8]) -> Option<usize> {
        let mut packed_rest = packed;
        let mut rest = strip(key, &self.prefix)?;
        for suffix in &self.suffixes {
            rest = packing::strip_part(&mut packed_rest, &self.words, rest)?;
            rest = strip(rest, suffix)?;
        }
        rest.is_empty().then_some(packed.len() - packed_rest.len())
    }

    /// The key at the front of `packed`.
    pub fn unpack(&self, mut packed: &[u8]) -> KeyBuffer {
        let mut key = KeyBuffer::from_slice(&self.prefix);
        for suffix in &self.suffixes {
            packing::unpack(&mut packed, &self.words, |part| key.extend_from_slice(part));
            if !suffix.is_empty() {
                key.extend_from_slice(suffix);
            }
        }
        key
    }

    /// The length of the key at the front of `packed`.
    #[inline]
    pub fn packed_bytes(&self, packed: &[u8]) -> usize {
        let mut rest = packed;
        for _ in &self.suffixes {
            packing::take(&mut rest);
        }
        packed.len() - rest.len()
    }
}
