//! A vector of byte strings, packed 32 to an allocation.

use std::sync::Arc;

use crate::collections::packing::splice;
use crate::collections::shared_vec::SharedVec;
use crate::collections::{End, Step};

const SLOTS: usize = 32;
/// The length recorded for a string this long or longer. Such a string has its own allocation,
/// so that neither a write to its neighbours nor a snapshot copies it.
const SPILLED: u8 = u8::MAX;
/// A longer string fills most of the memory pages that it keeps resident.
const RELOCATED_BYTES_MAX: usize = 4096;

#[derive(Clone, Default)]
pub struct Pages {
    pages: SharedVec<Page>,
    len: usize,
    content_bytes: usize,
}

impl Pages {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn memory_bytes(&self) -> usize {
        self.content_bytes + self.pages.memory_bytes()
    }

    pub fn content_bytes(&self) -> usize {
        self.content_bytes
    }

    pub fn relocate(&mut self, step: &mut Step) -> bool {
        let copy = |item: &Arc<[u8]>| match item.len() {
            ..=RELOCATED_BYTES_MAX => Arc::from(&**item),
            _ => item.clone(),
        };
        self.pages.relocate(step, |page| Page {
            spilled: page.spilled.iter().map(copy).collect(),
            packed: page.packed.clone(),
            ..*page
        })
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        self.pages[index / SLOTS].get(index % SLOTS)
    }

    pub fn push(&mut self, item: &[u8]) {
        if self.len.is_multiple_of(SLOTS) {
            self.pages.push(End::Back, Page::default());
        }
        self.len += 1;
        self.set(self.len - 1, item);
    }

    pub fn set(&mut self, index: usize, item: &[u8]) {
        self.content_bytes = self.content_bytes - self.get(index).len() + item.len();
        self.pages[index / SLOTS].set(index % SLOTS, item);
    }

    /// Removes an item and puts the last one in its place.
    pub fn swap_remove(&mut self, index: usize) {
        self.set(index, b"");
        self.move_item(self.len - 1, index);
        self.drop_last_slot();
    }

    /// Removes an item and keeps the order of the others, which touches every later page.
    pub fn shift_remove(&mut self, index: usize) {
        self.set(index, b"");
        let mut hole = index;
        loop {
            self.pages[hole / SLOTS].lengths[hole % SLOTS..].rotate_left(1);
            let next_page_start = (hole + 1).next_multiple_of(SLOTS);
            if next_page_start >= self.len {
                return self.drop_last_slot();
            }
            self.move_item(next_page_start, next_page_start - 1);
            hole = next_page_start;
        }
    }

    /// Moves an item into an empty slot.
    fn move_item(&mut self, from: usize, to: usize) {
        let item = self.pages[from / SLOTS].take(from % SLOTS);
        let page = &mut self.pages[to / SLOTS];
        if item.len() >= SPILLED.into() {
            page.spill(to % SLOTS, item);
        } else {
            page.set(to % SLOTS, &item);
        }
    }

    fn drop_last_slot(&mut self) {
        self.len -= 1;
        if self.len.is_multiple_of(SLOTS) {
            self.pages.pop(End::Back);
        }
    }
}

#[derive(Clone, Default)]
struct Page {
    /// Zero for a slot not in use.
    lengths: [u8; SLOTS],
    packed: Box<[u8]>,
    spilled: Box<[Arc<[u8]>]>,
}

impl Page {
    /// Where a slot's item is, or would be, in `packed` and in `spilled`.
    #[inline]
    fn offsets(&self, slot: usize) -> (usize, usize) {
        let before = &self.lengths[..slot];
        let total: u16 = before.iter().map(|&length| u16::from(length)).sum();
        let spilled = match *self.spilled {
            [] => 0,
            _ => before.iter().filter(|&&length| length == SPILLED).count(),
        };
        (usize::from(total) - spilled * usize::from(SPILLED), spilled)
    }

    #[inline]
    fn get(&self, slot: usize) -> &[u8] {
        let (start, spilled) = self.offsets(slot);
        match self.lengths[slot] {
            SPILLED => &self.spilled[spilled],
            length => &self.packed[start..][..length.into()],
        }
    }

    fn set(&mut self, slot: usize, item: &[u8]) {
        let spills = item.len() >= SPILLED.into();
        if spills || self.lengths[slot] == SPILLED {
            self.take(slot);
        }
        if spills {
            return self.spill(slot, item.into());
        }
        let (start, _) = self.offsets(slot);
        let end = start + usize::from(self.lengths[slot]);
        splice(&mut self.packed, start..end, item);
        self.lengths[slot] = item.len() as u8;
    }

    /// Puts a long item into an empty slot.
    fn spill(&mut self, slot: usize, item: Arc<[u8]>) {
        let (_, position) = self.offsets(slot);
        let mut spilled = std::mem::take(&mut self.spilled).into_vec();
        spilled.reserve_exact(1);
        spilled.insert(position, item);
        self.spilled = spilled.into_boxed_slice();
        self.lengths[slot] = SPILLED;
    }

    /// Empties a slot.
    fn take(&mut self, slot: usize) -> Arc<[u8]> {
        if self.lengths[slot] != SPILLED {
            let item = self.get(slot).into();
            self.set(slot, b"");
            return item;
        }
        let (_, position) = self.offsets(slot);
        let mut spilled = std::mem::take(&mut self.spilled).into_vec();
        let item = spilled.remove(position);
        self.spilled = spilled.into_boxed_slice();
        self.lengths[slot] = 0;
        item
    }
}
