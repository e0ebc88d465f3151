//! Moving a collection to new allocations, which closes the holes that removals leave in the heap.
//!
//! Each type has a `relocate`, which moves some of its pages and says whether there are further steps.

#[derive(Default)]
pub struct Step {
    pub number: usize,
    /// For another thread to free. The allocator hands a thread the block that it freed last, so the
    /// next copy would otherwise land in the heap that it is to leave.
    pub replaced: Vec<Box<dyn Send>>,
}

impl Step {
    pub fn replace<T: Send + 'static>(&mut self, place: &mut T, copy: impl FnOnce(&T) -> T) {
        let copy = copy(place);
        self.replaced.push(Box::new(std::mem::replace(place, copy)));
    }

    #[cfg(test)]
    pub fn numbered(number: usize) -> Self {
        Self {
            number,
            ..Self::default()
        }
    }
}
