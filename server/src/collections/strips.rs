//! The body of a list: one strip, or a queue of them.

use std::collections::VecDeque;

use super::strip::{End, Strip};

/// There is always at least one strip, and only a lone one can be empty.
#[derive(Clone)]
pub enum Strips {
    One(Strip),
    Many(Box<Queue>),
}

#[derive(Clone)]
pub struct Queue {
    strips: VecDeque<Strip>,
    elements: usize,
    packed_bytes: usize,
}

impl Default for Strips {
    fn default() -> Self {
        Self::One(Strip::default())
    }
}

impl Strips {
    pub fn elements(&self) -> usize {
        match self {
            Self::One(strip) => strip.len(),
            Self::Many(queue) => queue.elements,
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::One(strip) => strip.packed_bytes(),
            Self::Many(queue) => queue.packed_bytes + queue.strips.capacity() * size_of::<Strip>(),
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
    pub fn edit(&mut self, position: usize, change: impl FnOnce(&mut Strip)) {
        let queue = match self {
            Self::One(strip) => return change(strip),
            Self::Many(queue) => queue,
        };
        let strip = &mut queue.strips[position];
        queue.elements -= strip.len();
        queue.packed_bytes -= strip.packed_bytes();
        change(strip);
        queue.elements += strip.len();
        queue.packed_bytes += strip.packed_bytes();
    }

    /// Adds a strip that is not empty.
    pub fn push(&mut self, end: End, strip: Strip) {
        match self {
            Self::One(only) if only.len() == 0 => *only = strip,
            Self::One(only) => {
                *self = Self::Many(Box::new(Queue {
                    elements: only.len(),
                    packed_bytes: only.packed_bytes(),
                    strips: [std::mem::take(only)].into(),
                }));
                self.push(end, strip);
            }
            Self::Many(queue) => {
                queue.elements += strip.len();
                queue.packed_bytes += strip.packed_bytes();
                match end {
                    End::Front => queue.strips.push_front(strip),
                    End::Back => queue.strips.push_back(strip),
                }
            }
        }
    }

    pub fn pop(&mut self, end: End) -> Strip {
        let queue = match self {
            Self::One(only) => return std::mem::take(only),
            Self::Many(queue) => queue,
        };
        let strip = match end {
            End::Front => queue.strips.pop_front(),
            End::Back => queue.strips.pop_back(),
        };
        let strip = strip.expect("a queue has two strips or more");
        queue.elements -= strip.len();
        queue.packed_bytes -= strip.packed_bytes();
        if queue.strips.len() == 1 {
            *self = Self::One(std::mem::take(&mut queue.strips[0]));
        } else if queue.strips.len() < queue.strips.capacity() / 4 {
            queue.strips.shrink_to(queue.strips.len() * 2);
        }
        strip
    }
}
