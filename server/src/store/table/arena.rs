//! Numbered byte strings, packed with next to no waste.
//!
//! A general allocator rounds sizes up and cannot move a block, so its pages stay resident after
//! most of the data has gone. Here each block names its owner, so blocks can slide together:
//!
//! ```text
//! | owner: u32 | length: u16 | bytes … | padding to 8 |
//! ```
//!
//! A freed block is reused by the next of about its size. Once holes exceed 1/32 of the live bytes,
//! each write slides a few blocks down until none is left, so there is no pause.

use super::chunk::{CHUNK_BYTES, Chunk};
use crate::memory;

const HEADER_BYTES: usize = 6;
const GRANULE_BYTES: usize = 8;
/// Longer strings go to the heap, where their rounding no longer matters.
const BLOCK_BYTES_MAX: usize = 16 << 10;
/// Live bytes for each byte of holes that is tolerated, and bytes slid for each byte written.
const HOLE_RATIO: usize = 32;
const LOOSE_HOLE_RATIO: usize = 8;
/// How many larger sizes are tried for a block that finds no hole of its own size.
const SPLIT_CLASSES: usize = 24;
const HOLE_BYTES_MIN: usize = 8 << 10;
/// Live bytes for each byte of holes and spare pages under steady writes.
const USUAL_SLACK_RATIO: usize = 20;
const REPORT_STEP_BYTES: usize = 1 << 10;

const NO_OWNER: u32 = u32::MAX;
/// The address of an empty string, and the end of a list of holes.
const NOWHERE: u32 = u32::MAX;
/// Set in an address that indexes `on_heap`; any other address counts granules.
const HEAP: u32 = 1 << 31;
const CHUNKS_MAX: usize = HEAP as usize / (CHUNK_BYTES / GRANULE_BYTES);

/// An arena numbers its strings in two lists.
#[derive(Clone, Copy)]
pub(super) enum List {
    Buckets,
    Spills,
}

/// A compaction in progress. Nothing lives between `write` and `read`.
#[derive(Clone, Copy)]
struct Slide {
    read: usize,
    write: usize,
}

#[derive(Default)]
pub(super) struct Arena {
    addresses: [Vec<u32>; 2],
    chunks: Vec<Chunk>,
    on_heap: Vec<(u32, Box<[u8]>)>,
    /// For each size in granules, the first reusable hole, which holds the address of the next.
    holes: Vec<u32>,
    slide: Option<Slide>,
    live_bytes: usize,
    hole_bytes: usize,
    heap_bytes: usize,
    reported_bytes: usize,
    /// More holes are tolerated, so that blocks whose size keeps changing are slid less often.
    pub is_loose: bool,
}

impl Arena {
    #[inline]
    pub fn len(&self, list: List) -> usize {
        self.addresses[list as usize].len()
    }

    /// The bytes of all strings with their headers, without holes.
    pub fn used_bytes(&self) -> usize {
        self.live_bytes + self.heap_bytes
    }

    /// Resident bytes that hold nothing.
    pub fn slack_bytes(&self) -> usize {
        self.hole_bytes + self.chunks.last().map_or(0, Chunk::spare_bytes)
    }

    #[inline(always)]
    pub fn get(&self, list: List, index: usize) -> &[u8] {
        match self.addresses[list as usize][index] {
            address @ ..HEAP => {
                let block = self.block(offset_of(address));
                &block[HEADER_BYTES..][..length_in(block)]
            }
            NOWHERE => &[],
            address => &self.on_heap[(address - HEAP) as usize].1,
        }
    }

    #[inline]
    pub fn address(&self, list: List, index: usize) -> &u32 {
        &self.addresses[list as usize][index]
    }

    /// Changes a string's length if its block stays the same size, and returns all of the block's room.
    #[inline]
    pub fn resize_in_place(
        &mut self,
        list: List,
        index: usize,
        length: usize,
    ) -> Option<&mut [u8]> {
        let address = Some(*self.address(list, index)).filter(|&it| it < HEAP && length > 0)?;
        let (block, size) = (self.block_mut(offset_of(address)), block_bytes(length));
        (block_bytes(length_in(block)) == size).then(|| {
            block[4..6].copy_from_slice(&(length as u16).to_le_bytes());
            &mut block[HEADER_BYTES..size]
        })
    }

    /// The memory from a string's block on, found without reading it. Empty if it has no block.
    #[inline]
    pub fn memory_at(&self, list: List, index: usize) -> &[u8] {
        match self.addresses[list as usize][index] {
            address @ ..HEAP => self.block(offset_of(address)),
            _ => &[],
        }
    }

    #[inline]
    pub fn get_mut(&mut self, list: List, index: usize) -> &mut [u8] {
        match self.addresses[list as usize][index] {
            address @ ..HEAP => {
                let block = self.block_mut(offset_of(address));
                let length = length_in(block);
                &mut block[HEADER_BYTES..][..length]
            }
            NOWHERE => &mut [],
            address => &mut self.on_heap[(address - HEAP) as usize].1,
        }
    }

    pub fn push(&mut self, list: List, bytes: &[u8]) -> usize {
        let index = self.len(list);
        self.addresses[list as usize].push(NOWHERE);
        self.set(list, index, bytes);
        index
    }

    pub fn set(&mut self, list: List, index: usize, bytes: &[u8]) {
        if let Some(room) = self.resize_in_place(list, index, bytes.len()) {
            return room[..bytes.len()].copy_from_slice(bytes);
        }
        let (owner, old) = (owner_of(list, index), *self.address(list, index));
        let freed_bytes = self.free(old);
        self.addresses[list as usize][index] = self.allocate(owner, bytes);
        self.after_write(freed_bytes.max(bytes.len().min(BLOCK_BYTES_MAX)));
    }

    /// Removes a string and gives its number to the last one.
    pub fn swap_remove(&mut self, list: List, index: usize) {
        self.set(list, index, &[]);
        let addresses = &mut self.addresses[list as usize];
        addresses.swap_remove(index);
        if addresses.len() < addresses.capacity() / 4 {
            addresses.shrink_to(addresses.len() * 2);
        }
        let owner = owner_of(list, index);
        match addresses.get(index).copied() {
            None | Some(NOWHERE) => {}
            Some(address @ ..HEAP) => {
                self.block_mut(offset_of(address))[..4].copy_from_slice(&owner.to_le_bytes())
            }
            Some(address) => self.on_heap[(address - HEAP) as usize].0 = owner,
        }
    }

    /// Closes smaller holes than writes would, for an arena at rest. Slides about `work_bytes`,
    /// and returns whether more is left to do.
    pub fn tidy(&mut self, work_bytes: usize) -> bool {
        if self.hole_bytes > self.live_bytes / (HOLE_RATIO * 4) + 1024 {
            self.start_slide();
        }
        self.continue_slide(work_bytes);
        if self.slide.is_none() {
            self.release_spare_above(0);
        }
        self.slide.is_some()
    }

    #[inline]
    fn block(&self, offset: usize) -> &[u8] {
        &self.chunks[offset / CHUNK_BYTES].bytes[offset % CHUNK_BYTES..]
    }

    #[inline]
    fn block_mut(&mut self, offset: usize) -> &mut [u8] {
        &mut self.chunks[offset / CHUNK_BYTES].bytes[offset % CHUNK_BYTES..]
    }

    fn address_mut(&mut self, owner: u32) -> &mut u32 {
        &mut self.addresses[(owner & 1) as usize][(owner >> 1) as usize]
    }

    fn fill(&mut self, offset: usize, owner: u32, bytes: &[u8]) {
        let block = self.block_mut(offset);
        block[..4].copy_from_slice(&owner.to_le_bytes());
        block[4..6].copy_from_slice(&(bytes.len() as u16).to_le_bytes());
        block[HEADER_BYTES..][..bytes.len()].copy_from_slice(bytes);
    }

    fn allocate(&mut self, owner: u32, bytes: &[u8]) -> u32 {
        if bytes.is_empty() {
            return NOWHERE;
        }
        let size = block_bytes(bytes.len());
        if size <= BLOCK_BYTES_MAX
            && let Some(offset) = self.reuse_hole(size).or_else(|| self.extend(size))
        {
            self.fill(offset, owner, bytes);
            self.live_bytes += size;
            return address_of(offset);
        }
        self.heap_bytes += bytes.len();
        self.on_heap.push((owner, bytes.into()));
        HEAP + (self.on_heap.len() - 1) as u32
    }

    /// Takes a hole of this size, or else the front of one that is a little larger.
    fn reuse_hole(&mut self, size: usize) -> Option<usize> {
        let (exact, split_from) = (
            size / GRANULE_BYTES,
            (size + block_bytes(0)) / GRANULE_BYTES,
        );
        let mut classes = std::iter::once(exact).chain(split_from..split_from + SPLIT_CLASSES);
        let class =
            classes.find(|&class| self.holes.get(class).is_some_and(|&it| it != NOWHERE))?;
        let offset = offset_of(self.holes[class]);
        self.holes[class] = word_at(&self.block(offset)[HEADER_BYTES..]);
        self.hole_bytes -= size;
        if class > exact {
            let rest = (class - exact) * GRANULE_BYTES;
            let block = self.block_mut(offset + size);
            block[..4].copy_from_slice(&NO_OWNER.to_le_bytes());
            block[4..6].copy_from_slice(&((rest - HEADER_BYTES) as u16).to_le_bytes());
            self.list_hole(offset + size, rest);
        }
        Some(offset)
    }

    fn list_hole(&mut self, offset: usize, size: usize) {
        let class = size / GRANULE_BYTES;
        if self.holes.len() <= class {
            self.holes.resize(class + 1, NOWHERE);
        }
        let next = std::mem::replace(&mut self.holes[class], address_of(offset));
        self.block_mut(offset)[HEADER_BYTES..][..4].copy_from_slice(&next.to_le_bytes());
    }

    fn extend(&mut self, size: usize) -> Option<usize> {
        if self
            .chunks
            .last()
            .is_none_or(|last| last.end() + size > CHUNK_BYTES)
        {
            if self.chunks.len() == CHUNKS_MAX {
                return None;
            }
            self.chunks.push(Chunk::new()?);
        }
        let number = self.chunks.len() - 1;
        let start = self.chunks[number].end();
        self.chunks[number].set_end(start + size);
        Some(number * CHUNK_BYTES + start)
    }

    /// Returns the size of the hole that this leaves.
    fn free(&mut self, address: u32) -> usize {
        if address == NOWHERE {
            return 0;
        }
        if address >= HEAP {
            let index = (address - HEAP) as usize;
            self.heap_bytes -= self.on_heap.swap_remove(index).1.len();
            if let Some(&(moved_owner, _)) = self.on_heap.get(index) {
                *self.address_mut(moved_owner) = address;
            }
            return 0;
        }
        let offset = offset_of(address);
        let size = block_bytes(length_in(self.block(offset)));
        self.block_mut(offset)[..4].copy_from_slice(&NO_OWNER.to_le_bytes());
        self.live_bytes -= size;
        self.hole_bytes += size;
        // A hole ahead of a slide is about to be overwritten, so it must not be listed.
        if self.slide.is_none_or(|slide| offset < slide.write) {
            self.list_hole(offset, size);
        }
        size
    }

    fn after_write(&mut self, bytes: usize) {
        let ratio = if self.is_loose {
            LOOSE_HOLE_RATIO
        } else {
            HOLE_RATIO
        };
        if self.hole_bytes > (self.live_bytes / ratio).max(HOLE_BYTES_MIN) {
            self.start_slide();
        }
        self.continue_slide((bytes + 2 * GRANULE_BYTES) * HOLE_RATIO);
        // Counting the actual holes would make an eviction seem to free nothing until they close.
        let resident_bytes = self.live_bytes + self.live_bytes / USUAL_SLACK_RATIO;
        if resident_bytes.abs_diff(self.reported_bytes) >= REPORT_STEP_BYTES {
            memory::note_mapped(resident_bytes as isize - self.reported_bytes as isize);
            self.reported_bytes = resident_bytes;
        }
    }

    fn start_slide(&mut self) {
        if self.slide.is_none() {
            self.holes.clear();
            self.slide = Some(Slide { read: 0, write: 0 });
        }
    }

    fn continue_slide(&mut self, work_bytes: usize) {
        let Some(Slide {
            mut read,
            mut write,
        }) = self.slide
        else {
            return;
        };
        let stop = read.saturating_add(work_bytes);
        while read < stop {
            let Some(chunk) = self.chunks.get(read / CHUNK_BYTES) else {
                return self.finish_slide(write);
            };
            if read % CHUNK_BYTES >= chunk.end() {
                if read / CHUNK_BYTES + 1 == self.chunks.len() {
                    return self.finish_slide(write);
                }
                read = (read / CHUNK_BYTES + 1) * CHUNK_BYTES;
                continue;
            }
            let block = self.block(read);
            let (owner, size) = (word_at(block), block_bytes(length_in(block)));
            if owner == NO_OWNER {
                self.hole_bytes -= size;
            } else {
                write = self.move_block(read, write, size);
                *self.address_mut(owner) = address_of(write);
                write += size;
            }
            read += size;
        }
        self.slide = Some(Slide { read, write });
    }

    /// Moves a block down to `to`, or to the next chunk if it does not fit, and says where it went.
    fn move_block(&mut self, from: usize, mut to: usize, size: usize) -> usize {
        if to % CHUNK_BYTES + size > CHUNK_BYTES {
            self.chunks[to / CHUNK_BYTES].set_end(to % CHUNK_BYTES);
            to = to.next_multiple_of(CHUNK_BYTES);
        }
        let (source, start) = (
            from % CHUNK_BYTES..from % CHUNK_BYTES + size,
            to % CHUNK_BYTES,
        );
        let (earlier, later) = self.chunks.split_at_mut(from / CHUNK_BYTES);
        match earlier.get_mut(to / CHUNK_BYTES) {
            Some(target) => {
                target.bytes[start..start + size].copy_from_slice(&later[0].bytes[source]);
                target.set_end(start + size);
            }
            None if from != to => later[0].bytes.copy_within(source, start),
            None => {}
        }
        to
    }

    fn finish_slide(&mut self, end: usize) {
        self.slide = None;
        self.chunks.truncate(end.div_ceil(CHUNK_BYTES));
        let last_start = self.chunks.len().saturating_sub(1) * CHUNK_BYTES;
        if let Some(last) = self.chunks.last_mut() {
            last.set_end(end - last_start);
        }
        // Pages that the next writes will fill again are not worth a new mapping.
        self.release_spare_above(self.live_bytes / 24 + 4 * HOLE_BYTES_MIN);
    }

    fn release_spare_above(&mut self, spare_bytes: usize) {
        if let Some(last) = self
            .chunks
            .last_mut()
            .filter(|last| last.spare_bytes() > spare_bytes)
        {
            last.release_spare();
        }
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        memory::note_mapped(-(self.reported_bytes as isize));
    }
}

/// A hole must have room for the address of the next.
fn block_bytes(length: usize) -> usize {
    (HEADER_BYTES + length.max(4)).next_multiple_of(GRANULE_BYTES)
}

fn owner_of(list: List, index: usize) -> u32 {
    (index as u32) << 1 | list as u32
}

fn offset_of(address: u32) -> usize {
    address as usize * GRANULE_BYTES
}

fn address_of(offset: usize) -> u32 {
    (offset / GRANULE_BYTES) as u32
}

#[inline]
fn length_in(block: &[u8]) -> usize {
    u16::from_le_bytes([block[4], block[5]]).into()
}

fn word_at(bytes: &[u8]) -> u32 {
    u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_survive_compaction_and_waste_stays_small() {
        for (seed, length_max) in [(1, 40), (2, 600), (3, 4000), (4, 20_000)] {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut arena, mut expected) = (Arena::default(), Vec::<Vec<u8>>::new());
            let steps = 30_000.min(60_000_000 / length_max);
            for step in 0..steps {
                let bytes = vec![random.u8(..); random.usize(..length_max)];
                let push_share = if step < steps / 2 { 5 } else { 1 };
                let index = random.usize(..expected.len().max(1));
                match random.u8(..10) {
                    roll if roll < push_share || expected.is_empty() => {
                        arena.push(List::Spills, &bytes);
                        expected.push(bytes);
                    }
                    ..6 => {
                        arena.swap_remove(List::Spills, index);
                        expected.swap_remove(index);
                    }
                    _ => {
                        assert!(
                            arena.get(List::Spills, index) == expected[index],
                            "seed {seed}"
                        );
                        arena.set(List::Spills, index, &bytes);
                        expected[index] = bytes;
                    }
                }
                assert!(
                    arena.hole_bytes <= arena.live_bytes / 8 + 4 * BLOCK_BYTES_MAX,
                    "seed {seed}"
                );
                if step == steps / 2 {
                    while arena.tidy(4096) {}
                    assert!(
                        arena.slack_bytes() <= arena.live_bytes / 16 + 1024,
                        "seed {seed}"
                    );
                    assert!(
                        (0..expected.len())
                            .all(|index| arena.get(List::Spills, index) == expected[index])
                    );
                }
            }
            while let Some(bytes) = expected.pop() {
                assert!(
                    arena.get(List::Spills, expected.len()) == bytes,
                    "seed {seed}"
                );
                arena.swap_remove(List::Spills, expected.len());
            }
            while arena.tidy(4096) {}
            assert_eq!(arena.used_bytes(), 0);
            assert!(arena.chunks.len() <= 1, "seed {seed}");
        }
    }
}
