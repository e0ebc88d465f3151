//! A list: a queue of packed strips.

use std::collections::VecDeque;
use std::ops::Range;

use super::element::{Element, Packed};
use super::strip::{End, Strip};

/// A strip outgrows this only if it holds a single element.
const STRIP_BYTES_MAX: usize = 8192;

/// Work at either end takes constant time; elsewhere it is linear in the strips passed.
#[derive(Clone, Default)]
pub struct List {
    /// The first strip is inline, so that a short list needs no queue. It is empty only if the
    /// list is, and the others never are.
    first: Strip,
    others: VecDeque<Strip>,
    len: usize,
    packed_bytes: usize,
}

impl List {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.packed_bytes + self.others.capacity() * size_of::<Strip>()
    }

    pub fn encoding_name(&self) -> &'static str {
        if self.others.is_empty() && self.packed_bytes <= STRIP_BYTES_MAX {
            "listpack"
        } else {
            "quicklist"
        }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Element<'_>> {
        self.strips().flat_map(Strip::iter).map(spell)
    }

    /// The elements from `index` to the back.
    pub fn iter_from(&self, index: usize) -> impl Iterator<Item = Element<'_>> {
        let (strip, offset) = self.locate(index.min(self.len));
        let later = self.others.range(strip..).flat_map(Strip::iter);
        self.strip(strip).iter_from(offset).chain(later).map(spell)
    }

    pub fn get(&self, index: usize) -> Option<Element<'_>> {
        self.iter_from(index).next()
    }

    /// For each element, counted from one end, whether it equals `element`.
    pub fn matches(&self, from: End, element: &[u8]) -> impl Iterator<Item = bool> {
        let wanted = pack(element);
        let mut elements = self.strips().flat_map(Strip::iter);
        std::iter::from_fn(move || match from {
            End::Front => elements.next(),
            End::Back => elements.next_back(),
        })
        .map(move |element| element == wanted)
    }

    pub fn push(&mut self, end: End, element: &[u8]) {
        if self.end_strip(end).packed_bytes() + element.len() >= STRIP_BYTES_MAX {
            return self.push_strip(end, Strip::from_iter([pack(element)]));
        }
        self.edit(self.end_position(end), |strip| match end {
            End::Front => strip.insert(0, pack(element)),
            End::Back => strip.insert(strip.len(), pack(element)),
        });
    }

    /// Removes up to `count` elements from one end.
    pub fn discard(&mut self, end: End, count: usize) {
        let kept = self.len.saturating_sub(count);
        while self.len > kept {
            let excess = self.len - kept;
            if self.end_strip(end).len() <= excess {
                self.pop_strip(end);
                continue;
            }
            self.edit(self.end_position(end), |strip| match end {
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
            let mut strip = self.pop_strip(from);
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
        if self.strip(position).packed_bytes() + element.len() < STRIP_BYTES_MAX {
            return self.edit(position, |strip| {
                strip.remove(replaced);
                strip.insert(offset, pack(element));
            });
        }
        // Taking strips off the nearer end and pushing them back joins the pieces where they fit.
        let (end, depth) = match self.others.len() - position {
            later if later < position => (End::Back, later),
            _ => (End::Front, position),
        };
        let mut passed: Vec<Strip> = (0..depth).map(|_| self.pop_strip(end)).collect();
        let mut head = self.pop_strip(end);
        head.remove(replaced);
        let tail = head.split_off(offset);
        let mut pieces = [head, Strip::from_iter([pack(element)]), tail];
        if end == End::Back {
            pieces.reverse();
        }
        passed.extend(pieces);
        (passed.into_iter().rev()).for_each(|strip| self.push_strip(end, strip));
    }

    fn strips(&self) -> impl DoubleEndedIterator<Item = &Strip> {
        std::iter::once(&self.first).chain(&self.others)
    }

    fn strip(&self, position: usize) -> &Strip {
        (position.checked_sub(1)).map_or(&self.first, |other| &self.others[other])
    }

    fn end_position(&self, end: End) -> usize {
        match end {
            End::Front => 0,
            End::Back => self.others.len(),
        }
    }

    fn end_strip(&self, end: End) -> &Strip {
        self.strip(self.end_position(end))
    }

    /// The position of the strip that holds `index`, and the index within it.
    fn locate(&self, index: usize) -> (usize, usize) {
        let (mut position, mut start) = (0, 0);
        if index < self.len / 2 {
            while index >= start + self.strip(position).len() {
                start += self.strip(position).len();
                position += 1;
            }
        } else {
            position = self.others.len();
            start = self.len - self.strip(position).len();
            while index < start {
                position -= 1;
                start -= self.strip(position).len();
            }
        }
        (position, index - start)
    }

    fn edit(&mut self, position: usize, change: impl FnOnce(&mut Strip)) {
        let strip = match position {
            0 => &mut self.first,
            _ => &mut self.others[position - 1],
        };
        self.len -= strip.len();
        self.packed_bytes -= strip.packed_bytes();
        change(strip);
        self.len += strip.len();
        self.packed_bytes += strip.packed_bytes();
    }

    fn push_strip(&mut self, end: End, strip: Strip) {
        if strip.len() == 0 {
            return;
        }
        let joined_bytes = self.end_strip(end).packed_bytes() + strip.packed_bytes();
        if !self.is_empty() && joined_bytes <= STRIP_BYTES_MAX {
            return self.edit(self.end_position(end), |last| last.join(end, &strip));
        }
        let was_empty = self.is_empty();
        self.len += strip.len();
        self.packed_bytes += strip.packed_bytes();
        match end {
            _ if was_empty => self.first = strip,
            End::Front => (self.others).push_front(std::mem::replace(&mut self.first, strip)),
            End::Back => self.others.push_back(strip),
        }
    }

    fn pop_strip(&mut self, end: End) -> Strip {
        let strip = match end {
            End::Front => {
                let second = self.others.pop_front().unwrap_or_default();
                std::mem::replace(&mut self.first, second)
            }
            End::Back => {
                (self.others.pop_back()).unwrap_or_else(|| std::mem::take(&mut self.first))
            }
        };
        self.len -= strip.len();
        self.packed_bytes -= strip.packed_bytes();
        if self.others.len() < self.others.capacity() / 4 {
            self.others.shrink_to(self.others.len() * 2);
        }
        strip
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
