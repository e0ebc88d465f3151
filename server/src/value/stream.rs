//! What the store needs of a stream. Recoding counts its nodes, not its entries.

use std::ops::Range;

use super::{Contents, Elements, PlainValue, Sampler, ValueSize};
use crate::collections::stream::Stream;
use crate::collections::{Coding, Step};

impl Contents for Stream {
    fn memory_bytes(&self) -> usize {
        self.memory_bytes()
    }

    fn encoding_name(&self) -> &'static str {
        "stream"
    }

    fn size(&self) -> ValueSize {
        let sums = self.entries.sums();
        let mut size = ValueSize::of_elements(sums.tally, sums.body_bytes, &self.entries.coding);
        size.raw.name_bytes = sums.name_bytes;
        size.raw.value_bytes -= sums.name_bytes;
        size
    }

    /// A stream comes whole, or not yet.
    fn add_plain(&mut self, plain: &PlainValue) {
        let Some(stream) = plain.stream.as_deref() else {
            return;
        };
        let own_coding = std::mem::replace(self, stream.clone()).entries.coding;
        let entries = &mut self.entries;
        if entries.coding.current().is_none() && own_coding.current().is_some() {
            entries.coding = own_coding;
            entries.recode(0..entries.node_count());
        }
    }

    fn write_plain(&self, plain: &mut PlainValue) {
        plain.stream = Some(Box::new(self.clone()));
    }

    fn elements(&self) -> Option<&dyn Elements> {
        Some(self)
    }

    fn elements_mut(&mut self) -> Option<&mut dyn Elements> {
        Some(self)
    }
}

impl Elements for Stream {
    fn count(&self) -> usize {
        self.entries.node_count()
    }

    fn coding(&self) -> &Coding {
        &self.entries.coding
    }

    fn coding_mut(&mut self) -> &mut Coding {
        &mut self.entries.coding
    }

    fn recode(&mut self, positions: Range<usize>) -> usize {
        self.entries.recode(positions.clone());
        positions.start
    }

    fn sample(&self, sampler: &mut Sampler) {
        let fraction = sampler.fraction;
        (self.entries).sample(|| fastrand::f64() < fraction, &mut *sampler.visit);
    }

    fn relocate(&mut self, step: &mut Step) -> bool {
        self.entries.relocate(step)
    }
}
