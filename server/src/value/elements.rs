//! Sampling and recoding, which work the same way for the elements of every type.

use std::ops::Range;

use blitzkv_codec::Field;

use super::Value;
use crate::collections::{Coding, LargeHash, List, Set, SortedSet, Step, Stored, Target};

/// One slice of recoding takes about this many raw bytes, and at most this many elements.
const SLICE_BYTES: usize = 32 << 10;
const SLICE_ELEMENTS_MAX: usize = 512;

pub trait Elements {
    fn count(&self) -> usize;

    fn coding(&self) -> &Coding;

    fn coding_mut(&mut self) -> &mut Coding;

    /// Stores the elements at `positions` again under the current model, perhaps with their
    /// neighbours. Returns the position of the first.
    fn recode(&mut self, positions: Range<usize>) -> usize;

    /// Offers each element to `sampler`, for as long as it wants more.
    fn sample(&self, sampler: &mut Sampler);

    /// See [`crate::collections`].
    fn relocate(&mut self, step: &mut Step) -> bool;
}

/// Draws a share of the elements that it is offered.
pub struct Sampler<'a> {
    pub fraction: f64,
    /// Gets an element as a row, with its stored size. Returns whether it wants more.
    pub visit: &'a mut dyn FnMut(&[Field], usize) -> bool,
}

impl Sampler<'_> {
    /// Whether to show the next element to `visit`.
    pub fn draws(&self) -> bool {
        fastrand::f64() < self.fraction
    }

    fn offer_all<'a>(&mut self, mut elements: impl Iterator<Item = Stored<'a>>) {
        elements.all(|element| !self.draws() || element.as_row(&mut *self.visit));
    }
}

impl Value {
    /// Whether it has elements that are not under the model of `target`, or a recoding to finish.
    #[inline]
    pub fn needs_recoding(&self, target: Option<&Target>) -> bool {
        (self.contents().elements()).is_some_and(|it| !it.coding().has_reached(target))
    }

    /// Does a bounded part of that recoding. An empty collection just takes the model.
    pub fn recode_slice(&mut self, target: Option<&Target>) {
        let size = self.contents().size();
        let Some(elements) = self.contents_mut().elements_mut() else {
            return;
        };
        // With nothing that a model would code, there is nothing to visit.
        let len = if size.elements == 0 {
            0
        } else {
            elements.count()
        };
        let count = (SLICE_BYTES * len / size.raw.bytes().max(1)).clamp(1, SLICE_ELEMENTS_MAX);
        let mut positions = elements.coding_mut().next_stale(target, len, count);
        if !positions.is_empty() {
            positions.start = elements.recode(positions.clone());
        }
        elements.coding_mut().recoded(positions, target);
    }
}

macro_rules! shared_methods {
    () => {
        fn count(&self) -> usize {
            self.len()
        }

        fn coding(&self) -> &Coding {
            &self.coding
        }

        fn coding_mut(&mut self) -> &mut Coding {
            &mut self.coding
        }

        fn relocate(&mut self, step: &mut Step) -> bool {
            self.relocate(step)
        }
    };
}

impl Elements for LargeHash {
    shared_methods!();

    fn recode(&mut self, positions: Range<usize>) -> usize {
        self.recode(positions.clone());
        positions.start
    }

    fn sample(&self, sampler: &mut Sampler) {
        sampler.offer_all(self.stored().flat_map(|(name, value, _)| [name, value]));
    }
}

impl Elements for List {
    shared_methods!();

    fn recode(&mut self, positions: Range<usize>) -> usize {
        self.recode(positions)
    }

    fn sample(&self, sampler: &mut Sampler) {
        sampler.offer_all(self.stored());
    }
}

impl Elements for Set {
    shared_methods!();

    fn recode(&mut self, positions: Range<usize>) -> usize {
        self.recode(positions)
    }

    fn sample(&self, sampler: &mut Sampler) {
        sampler.offer_all(self.stored());
    }
}

impl Elements for SortedSet {
    shared_methods!();

    fn recode(&mut self, positions: Range<usize>) -> usize {
        self.recode(positions.clone());
        positions.start
    }

    fn sample(&self, sampler: &mut Sampler) {
        sampler.offer_all(self.stored().map(|(member, _)| member));
    }
}
