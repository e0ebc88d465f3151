//! The body of a list: one strip, or a queue of them.

use std::sync::Arc;

use super::shared_vec::SharedVec;
use super::strip::{End, Strip};
use super::tally::Tally;
use crate::collections::Step;

/// A strip outgrows this only if it holds a single element, or was recoded under a worse model.
pub const STRIP_BYTES_MAX: usize = 8192;
/// A strip's place in a queue, with the allocator's overhead.
const STRIP_OVERHEAD_BYTES: usize = 56;

/// There is always at least one strip, and only that of `One` can be empty.
#[derive(Clone)]
pub enum Strips {
    /// Short enough to be copied with the list.
    One(Strip),
    Many(Box<Queue>),
}

#[derive(Clone, Default)]
pub struct Queue {
    strips: SharedVec<Arc<Strip>>,
    sums: Sums,
}

#[derive(Clone, Copy, Default)]
pub struct Sums {
    pub elements: usize,
    pub packed_bytes: usize,
    pub tally: Tally,
}

impl Sums {
    #[inline]
    fn add(&mut self, strip: &Strip) {
        self.elements += strip.len();
        self.packed_bytes += strip.packed_bytes();
        self.tally += strip.tally();
    }

    #[inline]
    fn remove(&mut self, strip: &Strip) {
        self.elements -= strip.len();
        self.packed_bytes -= strip.packed_bytes();
        self.tally -= strip.tally();
    }
}

impl Default for Strips {
    fn default() -> Self {
        Self::One(Strip::default())
    }
}

impl Strips {
    #[inline]
    pub fn sums(&self) -> Sums {
        match self {
            Self::One(strip) => {
                let mut sums = Sums::default();
                sums.add(strip);
                sums
            }
            Self::Many(queue) => queue.sums,
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::One(strip) => strip.packed_bytes(),
            Self::Many(queue) => {
                queue.sums.packed_bytes + queue.strips.len() * STRIP_OVERHEAD_BYTES
            }
        }
    }

    pub fn position_of(&self, end: End) -> usize {
        match (self, end) {
            (Self::Many(queue), End::Back) => queue.strips.len() - 1,
            _ => 0,
        }
    }

    pub fn get(&self, position: usize) -> &Strip {
        match self {
            Self::One(strip) => strip,
            Self::Many(queue) => &queue.strips[position],
        }
    }

    pub fn at(&self, end: End) -> &Strip {
        self.get(self.position_of(end))
    }

    pub fn iter_from(&self, position: usize) -> impl DoubleEndedIterator<Item = &Strip> {
        (position..self.position_of(End::Back) + 1).map(|position| self.get(position))
    }

    /// `change` must not empty the strip.
    #[inline]
    pub fn edit(&mut self, position: usize, change: impl FnOnce(&mut Strip)) {
        let queue = match self {
            Self::One(strip) => return change(strip),
            Self::Many(queue) => queue,
        };
        let strip = Arc::make_mut(&mut queue.strips[position]);
        queue.sums.remove(strip);
        change(strip);
        queue.sums.add(strip);
    }

    /// Adds a strip that is not empty.
    pub fn push(&mut self, end: End, strip: Arc<Strip>) {
        match self {
            Self::One(only) if only.len() == 0 && strip.packed_bytes() <= STRIP_BYTES_MAX => {
                *only = Arc::unwrap_or_clone(strip)
            }
            Self::One(only) => {
                let only = std::mem::take(only);
                *self = Self::Many(Box::default());
                if only.len() > 0 {
                    self.push(end, Arc::new(only));
                }
                self.push(end, strip);
            }
            Self::Many(queue) => {
                queue.sums.add(&strip);
                queue.strips.push(end, strip);
            }
        }
    }

    pub fn pop(&mut self, end: End) -> Arc<Strip> {
        let queue = match self {
            Self::One(only) => return Arc::new(std::mem::take(only)),
            Self::Many(queue) => queue,
        };
        let strip = queue.strips.pop(end).expect("a queue has a strip");
        queue.sums.remove(&strip);
        if queue.strips.len() <= 1 && queue.sums.packed_bytes <= STRIP_BYTES_MAX {
            let last = queue.strips.pop(end);
            *self = Self::One(last.map(Arc::unwrap_or_clone).unwrap_or_default());
        }
        strip
    }

    pub fn relocate(&mut self, step: &mut Step) -> bool {
        let copy = |strip: &Arc<Strip>| match strip.len() {
            0 | 1 => strip.clone(),
            _ => Arc::new(Strip::clone(strip)),
        };
        match self {
            Self::One(_) => false,
            Self::Many(queue) => queue.strips.relocate(step, copy),
        }
    }
}
