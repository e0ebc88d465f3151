//! A double-ended vector whose clones share their items until one side changes them.
//!
//! A snapshot holds a clone of each collection that it has yet to write. With this as the
//! collection's spine, the clone costs a pointer for each chunk, and a write copies one chunk.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use super::End;
use crate::collections::Step;

const CHUNK: usize = 32;

#[derive(Clone)]
pub struct SharedVec<T>(Form<T>);

#[derive(Clone)]
enum Form<T> {
    /// At most a chunk, with no unused places.
    Few(VecDeque<T>),
    /// Places before `start` and after the last item hold defaults.
    Many {
        chunks: VecDeque<Arc<[T; CHUNK]>>,
        start: usize,
        len: usize,
    },
}

impl<T> Default for SharedVec<T> {
    fn default() -> Self {
        Self(Form::Few(VecDeque::new()))
    }
}

impl<T: Clone + Default> SharedVec<T> {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Few(items) => items.len(),
            Form::Many { len, .. } => *len,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Without what the items point to.
    pub fn memory_bytes(&self) -> usize {
        match &self.0 {
            Form::Few(items) => items.capacity() * size_of::<T>(),
            Form::Many { chunks, .. } => chunks.len() * (size_of::<[T; CHUNK]>() + 32),
        }
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        (index < self.len()).then(|| &self[index])
    }

    pub fn push(&mut self, end: End, item: T) {
        match &mut self.0 {
            Form::Few(items) if items.len() < CHUNK => {
                items.reserve_exact(1);
                match end {
                    End::Front => items.push_front(item),
                    End::Back => items.push_back(item),
                }
            }
            Form::Few(items) => {
                let chunk = std::array::from_fn(|_| items.pop_front().unwrap_or_default());
                self.0 = Form::Many {
                    chunks: [Arc::new(chunk)].into(),
                    start: 0,
                    len: CHUNK,
                };
                self.push(end, item);
            }
            Form::Many { chunks, start, len } => {
                let empty = || Arc::new(std::array::from_fn(|_| T::default()));
                let index = if end == End::Front {
                    if *start == 0 {
                        chunks.push_front(empty());
                        *start = CHUNK;
                    }
                    *start -= 1;
                    0
                } else {
                    if *start + *len == chunks.len() * CHUNK {
                        chunks.push_back(empty());
                    }
                    *len
                };
                *len += 1;
                self[index] = item;
            }
        }
    }

    pub fn pop(&mut self, end: End) -> Option<T> {
        let last = self.len().checked_sub(1)?;
        let item = std::mem::take(&mut self[if end == End::Front { 0 } else { last }]);
        match &mut self.0 {
            Form::Few(items) => {
                match end {
                    End::Front => items.pop_front(),
                    End::Back => items.pop_back(),
                };
                if items.len() <= items.capacity() / 2 {
                    items.shrink_to_fit();
                }
            }
            Form::Many { chunks, start, len } => {
                (*start, *len) = (*start + usize::from(end == End::Front), last);
                if *start == CHUNK {
                    chunks.pop_front();
                    *start = 0;
                }
                chunks.truncate((*start + *len).div_ceil(CHUNK));
                if chunks.len() < chunks.capacity() / 4 {
                    chunks.shrink_to(chunks.len() * 2);
                }
                if last <= CHUNK / 2 {
                    let items = (0..last).map(|index| std::mem::take(&mut self[index]));
                    self.0 = Form::Few(items.collect());
                }
            }
        }
        Some(item)
    }

    /// Moves the items of one chunk to new allocations, made by `copy`. Returns whether there are
    /// further chunks.
    pub fn relocate(&mut self, step: &mut Step, copy: impl Fn(&T) -> T) -> bool
    where
        T: Send + Sync + 'static,
    {
        let chunk = step.number;
        match &mut self.0 {
            Form::Few(items) if chunk == 0 => {
                step.replace(items, |it| it.iter().map(copy).collect())
            }
            Form::Few(_) => {}
            Form::Many { chunks, .. } => {
                if chunk == 0 {
                    step.replace(chunks, Clone::clone);
                }
                if let Some(items) = chunks.get_mut(chunk) {
                    step.replace(items, |it| Arc::new(it.each_ref().map(copy)));
                }
                return chunk + 1 < chunks.len();
            }
        }
        false
    }
}

impl<T> Index<usize> for SharedVec<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        match &self.0 {
            Form::Few(items) => &items[index],
            Form::Many { chunks, start, .. } => {
                &chunks[(start + index) / CHUNK][(start + index) % CHUNK]
            }
        }
    }
}

impl<T: Clone> IndexMut<usize> for SharedVec<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        match &mut self.0 {
            Form::Few(items) => &mut items[index],
            Form::Many { chunks, start, .. } => {
                let place = *start + index;
                &mut Arc::make_mut(&mut chunks[place / CHUNK])[place % CHUNK]
            }
        }
    }
}
