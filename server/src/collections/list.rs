//! A list: a queue of packed strips.

use std::ops::Range;
use std::sync::Arc;

use super::coding::{Coding, Stored};
use super::element::{Element, Packed};
use super::packing::Scratch;
use super::strip::{End, Strip};
use super::strips::{STRIP_BYTES_MAX, Strips};
use super::tally::Tally;
use crate::collections::Step;

/// Bounds the work of decoding a strip, however well its elements compress.
const STRIP_RAW_BYTES_MAX: usize = 64 << 10;

/// Work at either end takes constant time; elsewhere it is linear in the strips passed.
#[derive(Clone, Default)]
pub struct List {
    strips: Strips,
    pub coding: Coding,
}

impl List {
    pub fn len(&self) -> usize {
        self.strips.sums().elements
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn tally(&self) -> Tally {
        self.strips.sums().tally
    }

    pub fn packed_bytes(&self) -> usize {
        self.strips.sums().packed_bytes
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.strips.heap_bytes()
    }

    pub fn encoding_name(&self) -> &'static str {
        match &self.strips {
            Strips::One(only)
                if only.tally().codable == 0 || only.tally().raw_bytes <= STRIP_BYTES_MAX =>
            {
                "listpack"
            }
            _ => "quicklist",
        }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Element<'_>> {
        self.packed().map(|element| self.coding.spell(element, b""))
    }

    pub fn stored(&self) -> impl Iterator<Item = Stored<'_>> {
        self.packed()
            .map(|element| self.coding.stored(element, b""))
    }

    /// The elements from `index` to the back.
    pub fn iter_from(&self, index: usize) -> impl Iterator<Item = Element<'_>> {
        let (strip, offset) = self.locate(index.min(self.len()));
        let later = self.strips.iter_from(strip + 1).flat_map(Strip::iter);
        let elements = self.strips.get(strip).iter_from(offset).chain(later);
        elements.map(|element| self.coding.spell(element, b""))
    }

    /// Visits the elements at `indexes`, faster than an iterator would.
    #[inline]
    pub fn for_each_in(&self, indexes: Range<usize>, mut visit: impl FnMut(&[u8])) {
        let (first, mut offset) = self.locate(indexes.start.min(self.len()));
        let (mut strips, mut left) = (self.strips.iter_from(first), indexes.len());
        while left > 0
            && let Some(strip) = strips.next()
        {
            for element in strip.iter_from(offset).take(left) {
                match element {
                    Packed::Text(text) => visit(text),
                    _ => visit(&self.coding.spell(element, b"")),
                }
            }
            left = left.saturating_sub(strip.len() - std::mem::take(&mut offset));
        }
    }

    pub fn get(&self, index: usize) -> Option<Element<'_>> {
        self.iter_from(index).next()
    }

    /// For each element, counted from one end, whether it equals `element`.
    pub fn matches<'a>(&'a self, from: End, element: &'a [u8]) -> impl Iterator<Item = bool> {
        let mut elements = self.packed();
        std::iter::from_fn(move || match from {
            End::Front => elements.next(),
            End::Back => elements.next_back(),
        })
        .map(self.coding.matcher(pack(element)))
    }

    pub fn push(&mut self, end: End, element: &[u8]) {
        let (mut code, element) = (Scratch::new(), pack(element));
        let (tally, element) = (
            Tally::of(element, b""),
            self.coding.code(element, &mut code),
        );
        if end == End::Front {
            self.coding.note_insertion();
        }
        if !has_room(self.strips.at(end), element) {
            return self.push_strip(end, lone(element, tally));
        }
        self.strips
            .edit(self.strips.position_of(end), |strip| match end {
                End::Front => strip.insert(0, element, tally),
                End::Back => strip.insert(strip.len(), element, tally),
            });
    }

    /// Removes the element at one end of a list that has any, and shows it to `visit`.
    pub fn pop(&mut self, end: End, mut visit: impl FnMut(&[u8])) {
        let strip = self.strips.at(end);
        if strip.len() == 1 {
            (strip.iter()).for_each(|element| visit(&self.coding.spell(element, b"")));
            self.strips.pop(end);
        } else {
            self.shorten_strip(end, 1, |element| visit(&element.spell(b"")));
        }
    }

    /// Removes up to `count` elements from one end.
    pub fn discard(&mut self, end: End, count: usize) {
        let kept = self.len().saturating_sub(count);
        while self.len() > kept {
            let excess = self.len() - kept;
            if self.strips.at(end).len() <= excess {
                self.strips.pop(end);
            } else {
                self.shorten_strip(end, excess, |_| {});
            }
        }
    }

    /// Inserts before `index`, which is at most [`len`](Self::len).
    pub fn insert(&mut self, index: usize, element: &[u8]) {
        self.coding.note_insertion();
        self.splice(index..index, element);
    }

    /// Replaces the element at `index`, which is below [`len`](Self::len).
    pub fn set(&mut self, index: usize, element: &[u8]) {
        self.splice(index..index + 1, element);
    }

    /// Removes the first `limit` copies of `element` seen from one end, and counts them.
    pub fn remove_matching(&mut self, from: End, element: &[u8], limit: usize) -> usize {
        let (coding, element) = (self.coding.clone(), pack(element));
        let (is_unwanted, mut removed) = (coding.matcher(element), 0);
        let mut passed = Vec::new();
        while removed < limit && !self.is_empty() {
            let mut strip = self.strips.pop(from);
            let found = strip.iter().filter(|&other| is_unwanted(other)).count();
            let taken = found.min(limit - removed);
            if taken > 0 {
                let doomed = match from {
                    End::Front => 0..taken,
                    End::Back => found - taken..found,
                };
                let mut copies = 0..;
                let mut is_doomed = || copies.next().is_some_and(|copy| doomed.contains(&copy));
                Arc::make_mut(&mut strip).retain(Tally::of(element, b""), |other| {
                    !is_unwanted(other) || !is_doomed()
                });
                removed += taken;
            }
            passed.push(strip);
        }
        (passed.into_iter().rev()).for_each(|strip| self.push_strip(from, strip));
        removed
    }

    /// Recodes the strips that hold `indexes`, and returns the index of their first element.
    pub fn recode(&mut self, indexes: Range<usize>) -> usize {
        let (mut position, offset) = self.locate(indexes.start);
        let start = indexes.start - offset;
        let mut done = start;
        while done < indexes.end {
            self.strips
                .edit(position, |strip| strip.recode(&self.coding));
            done += self.strips.get(position).len();
            position += 1;
        }
        start
    }

    pub fn relocate(&mut self, step: &mut Step) -> bool {
        self.strips.relocate(step)
    }

    fn packed(&self) -> impl DoubleEndedIterator<Item = Packed<'_>> {
        self.strips.iter_from(0).flat_map(Strip::iter)
    }

    /// Takes fewer elements than it has off the strip at one end.
    fn shorten_strip(&mut self, end: End, count: usize, visit: impl FnMut(Packed)) {
        self.strips.edit(self.strips.position_of(end), |strip| {
            let start = if end == End::Front {
                0
            } else {
                strip.len() - count
            };
            strip.remove(start..start + count, &self.coding, visit);
        });
    }

    /// Replaces no element or one with `element`.
    fn splice(&mut self, indexes: Range<usize>, element: &[u8]) {
        let (mut code, element) = (Scratch::new(), pack(element));
        let (tally, element) = (
            Tally::of(element, b""),
            self.coding.code(element, &mut code),
        );
        let (position, offset) = self.locate(indexes.start);
        let replaced = offset..offset + indexes.len();
        if has_room(self.strips.get(position), element) {
            return self.strips.edit(position, |strip| {
                strip.remove(replaced, &self.coding, |_| {});
                strip.insert(offset, element, tally);
            });
        }
        // Taking strips off the nearer end and pushing them back joins the pieces where they fit.
        let (end, depth) = match self.strips.position_of(End::Back) - position {
            later if later < position => (End::Back, later),
            _ => (End::Front, position),
        };
        let mut passed: Vec<_> = (0..depth).map(|_| self.strips.pop(end)).collect();
        let mut head = Arc::unwrap_or_clone(self.strips.pop(end));
        head.remove(replaced, &self.coding, |_| {});
        let tail = head.split_off(offset, &self.coding);
        let mut pieces = [Arc::new(head), lone(element, tally), Arc::new(tail)];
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
            while index >= start + self.strips.get(position).len() {
                start += self.strips.get(position).len();
                position += 1;
            }
        } else {
            position = self.strips.position_of(End::Back);
            start = self.len() - self.strips.get(position).len();
            while index < start {
                position -= 1;
                start -= self.strips.get(position).len();
            }
        }
        (position, index - start)
    }

    /// Adds a strip at one end, joined to its neighbour if both fit in one.
    fn push_strip(&mut self, end: End, strip: Arc<Strip>) {
        if strip.len() == 0 {
            return;
        }
        let last = self.strips.at(end);
        let fits = last.packed_bytes() + strip.packed_bytes() <= STRIP_BYTES_MAX
            && last.tally().raw_bytes + strip.tally().raw_bytes <= STRIP_RAW_BYTES_MAX;
        if self.is_empty() || !fits {
            self.strips.push(end, strip);
        } else {
            self.strips
                .edit(self.strips.position_of(end), |last| last.join(end, &strip));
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

fn has_room(strip: &Strip, element: Packed) -> bool {
    strip.packed_bytes() + Packed::payload_bytes(element.tag()) < STRIP_BYTES_MAX
        && strip.tally().raw_bytes < STRIP_RAW_BYTES_MAX
}

fn lone(element: Packed, tally: Tally) -> Arc<Strip> {
    let mut strip = Strip::default();
    strip.insert(0, element, tally);
    Arc::new(strip)
}
