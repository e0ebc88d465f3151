//! The dictionary of a pattern: variable parts that recur, such as tenants or mail hosts.

use super::packing::WORDS_MAX;

pub(super) const WORD_BYTES_MAX: usize = 64;

/// Words are only ever added, so a packed key stays valid under every later dictionary.
#[derive(Clone, Debug, Default)]
pub(in crate::store) struct Words {
    text: Vec<u8>,
    /// Where each word ends in `text`.
    ends: Vec<u32>,
    /// The words' numbers, in the order of their text.
    sorted: Vec<u16>,
}

impl Words {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub fn get(&self, number: usize) -> &[u8] {
        let start = number.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.text[start as usize..self.ends[number] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|number| self.get(number))
    }

    #[inline]
    pub fn number_of(&self, word: &[u8]) -> Option<usize> {
        Some(self.sorted[self.place_of(word).ok()?].into())
    }

    /// Does nothing if the word is known or too long, or the dictionary is full.
    pub fn add(&mut self, word: &[u8]) {
        if self.len() < WORDS_MAX
            && word.len() <= WORD_BYTES_MAX
            && let Err(place) = self.place_of(word)
        {
            self.sorted.insert(place, self.len() as u16);
            self.text.extend_from_slice(word);
            self.ends.push(self.text.len() as u32);
        }
    }

    fn place_of(&self, word: &[u8]) -> Result<usize, usize> {
        self.sorted
            .binary_search_by(|&number| self.get(number.into()).cmp(word))
    }
}
