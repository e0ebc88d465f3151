//! A list: a queue of packed strips.

use std::ops::Range;

use super::element::{Element, Packed};
use super::strip::{End, Strip};
use super::strips::Strips;

/// A strip outgrows this only if it holds a single element.
const STRIP_BYTES_MAX: usize = 8192;

/// Work at either end takes constant time; elsewhere it is linear in the strips passed.
#[derive(Clone, Default)]
pub struct List(Strips);

impl List {
    pub fn len(&self) -> usize {
        self.0.elements()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.0.heap_bytes()
    }

    pub fn encoding_name(&self) -> &'static str {
        if matches!(&self.0, Strips::One(only) if only.packed_bytes() <= STRIP_BYTES_MAX) {
            "listpack"
        } else {
            "quicklist"
        }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Element<'_>> {
        self.0.iter_from(0).flat_map(Strip::iter).map(spell)
    }

    /// The elements from `index` to the back.
    pub fn iter_from(&self, index: usize) -> impl Iterator<Item = Element<'_>> {
        let (strip, offset) = self.locate(index.min(self.len()));
        let later = self.0.iter_from(strip + 1).flat_map(Strip::iter);
        self.0.get(strip).iter_from(offset).chain(later).map(spell)
    }

    pub fn get(&self, index: usize) -> Option<Element<'_>> {
        self.iter_from(index).next()
    }

    /// For each element, counted from one end, whether it equals `element`.
    pub fn matches(&self, from: End, element: &[u8]) -> impl Iterator<Item = bool> {
        let wanted = pack(element);
        let mut elements = self.0.iter_from(0).flat_map(Strip::iter);
        std::iter::from_fn(move || match from {
            End::Front => elements.next(),
            End::Back => elements.next_back(),
        })
        .map(move |element| element == wanted)
    }

    pub fn push(&mut self, end: End, element: &[u8]) {
        if self.0.at(end).packed_bytes() + element.len() >= STRIP_BYTES_MAX {
            return self.push_strip(end, Strip::from_iter([pack(element)]));
        }
        self.0.edit(self.0.position_of(end), |strip| match end {
            End::Front => strip.insert(0, pack(element)),
            End::Back => strip.insert(strip.len(), pack(element)),
        });
    }

    /// Removes up to `count` elements from one end.
    pub fn discard(&mut self, end: End, count: usize) {
        let kept = self.len().saturating_sub(count);
        while self.len() > kept {
            let excess = self.len() - kept;
            if self.0.at(end).len() <= excess {
                self.0.pop(end);
                continue;
            }
            self.0.edit(self.0.position_of(end), |strip| match end {
                End::Front => strip.remove(0..excess),
                End::Back => strip.remove(strip.len() - excess..strip.len()),
            });
        }
    }

    /// Inserts before `index`, which is at most [`len`](Self::len).
    pub fn insert(&mut self, index: usize, element: &[u8]) {
        self.splice(index..index, element);
    }

    /// Replaces the element at `index`, which is below [`len`](Self::len).
    pub fn set(&mut self, index: usize, element: &[u8]) {
        self.splice(index..index + 1, element);
    }

    /// Removes the first `limit` copies of `element` seen from one end, and counts them.
    pub fn remove_matching(&mut self, from: End, element: &[u8], limit: usize) -> usize {
        let (unwanted, mut removed) = (pack(element), 0);
        let mut passed = Vec::new();
        while removed < limit && !self.is_empty() {
            let mut strip = self.0.pop(from);
            let found = strip.iter().filter(|&other| other == unwanted).count();
            let taken = found.min(limit - removed);
            if taken > 0 {
                let doomed = match from {
                    End::Front => 0..taken,
                    End::Back => found - taken..found,
                };
                let mut copies = 0..;
                let mut is_doomed = || copies.next().is_some_and(|copy| doomed.contains(&copy));
                strip = (strip
                    .iter()
                    .filter(|&other| other != unwanted || !is_doomed()))
                .collect();
                removed += taken;
            }
            passed.push(strip);
        }
        (passed.into_iter().rev()).for_each(|strip| self.push_strip(from, strip));
        removed
    }

    /// Replaces no element or one with `element`.
    fn splice(&mut self, indexes: Range<usize>, element: &[u8]) {
        let (position, offset) = self.locate(indexes.start);
        let replaced = offset..offset + indexes.len();
        if self.0.get(position).packed_bytes() + element.len() < STRIP_BYTES_MAX {
            return self.0.edit(position, |strip| {
                strip.remove(replaced);
                strip.insert(offset, pack(element));
            });
        }
        // Taking strips off the nearer end and pushing them back joins the pieces where they fit.
        let (end, depth) = match self.0.position_of(End::Back) - position {
            later if later < position => (End::Back, later),
            _ => (End::Front, position),
        };
        let mut passed: Vec<Strip> = (0..depth).map(|_| self.0.pop(end)).collect();
        let mut head = self.0.pop(end);
        head.remove(replaced);
        let tail = head.split_off(offset);
        let mut pieces = [head, Strip::from_iter([pack(element)]), tail];
        if end == End::Back {
            pieces.reverse();
        }
        passed.extend(pieces);
        (passed.into_iter().rev()).for_each(|strip| self.push_strip(end, strip));
    }

    /// The position of the strip that holds `index`, and the index within it.
    fn locate(&self, index: usize) -> (usize, usize) {
        let (mut position, mut start) = (0, 0);
        if index < self.len() / 2 {
            while index >= start + self.0.get(position).len() {
                start += self.0.get(position).len();
                position += 1;
            }
        } else {
            position = self.0.position_of(End::Back);
            start = self.len() - self.0.get(position).len();
            while index < start {
                position -= 1;
                start -= self.0.get(position).len();
            }
        }
        (position, index - start)
    }

    /// Adds a strip at one end, joined to its neighbour if both fit in one.
    fn push_strip(&mut self, end: End, strip: Strip) {
        if strip.len() == 0 {
            return;
        }
        let joined_bytes = self.0.at(end).packed_bytes() + strip.packed_bytes();
        if self.is_empty() || joined_bytes > STRIP_BYTES_MAX {
            self.0.push(end, strip);
        } else {
            self.0
                .edit(self.0.position_of(end), |last| last.join(end, &strip));
        }
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for List {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        let mut list = Self::default();
        (elements.into_iter()).for_each(|element| list.push(End::Back, element.as_ref()));
        list
    }
}

fn pack(element: &[u8]) -> Packed<'_> {
    Packed::new(b"", element)
}

fn spell(element: Packed<'_>) -> Element<'_> {
    element.spell(b"")
}
