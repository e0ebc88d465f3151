//! One anonymous mapping of an arena. Pages take memory only once they are written.

use memmap2::MmapMut;

pub(super) const CHUNK_BYTES: usize = 1 << 20;
const PAGE_BYTES: usize = 4096;

pub(super) struct Chunk {
    pub bytes: MmapMut,
    /// Blocks lie back to back from 0 to here.
    end: usize,
    /// The highest that `end` has been: the pages below it are resident.
    touched: usize,
}

impl Chunk {
    pub fn new() -> Option<Self> {
        let bytes = MmapMut::map_anon(CHUNK_BYTES).ok()?;
        // A huge page would make a nearly empty chunk wholly resident. This is only advice.
        #[cfg(target_os = "linux")]
        let _ = bytes.advise(memmap2::Advice::NoHugePage);
        Some(Self {
            bytes,
            end: 0,
            touched: 0,
        })
    }

    pub fn end(&self) -> usize {
        self.end
    }

    pub fn set_end(&mut self, end: usize) {
        self.end = end;
        self.touched = self.touched.max(end);
    }

    /// Resident bytes in whole pages past the last block.
    pub fn spare_bytes(&self) -> usize {
        self.touched.next_multiple_of(PAGE_BYTES) - self.end.next_multiple_of(PAGE_BYTES)
    }

    /// Gives the spare pages back by moving to a fresh mapping, which needs no `unsafe`.
    pub fn release_spare(&mut self) {
        if let Some(mut fresh) = Self::new() {
            fresh.bytes[..self.end].copy_from_slice(&self.bytes[..self.end]);
            fresh.set_end(self.end);
            *self = fresh;
        }
    }
}
