//! The newest bytes of the replication stream, held once for all replicas.

use std::collections::VecDeque;

const CHUNK_BYTES: usize = 32 << 10;

/// An offset counts the bytes of the stream before it.
pub(super) struct Backlog {
    /// All but the last are full, so an offset finds its chunk by division.
    chunks: VecDeque<Vec<u8>>,
    start: u64,
    end: u64,
}

impl Backlog {
    pub fn starting_at(offset: u64) -> Self {
        Self {
            chunks: VecDeque::new(),
            start: offset,
            end: offset,
        }
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn memory_bytes(&self) -> usize {
        self.chunks.len() * CHUNK_BYTES
    }

    /// Returns whether that took more memory.
    pub fn append(&mut self, mut bytes: &[u8]) -> bool {
        let chunks_before = self.chunks.len();
        self.end += bytes.len() as u64;
        while !bytes.is_empty() {
            match self
                .chunks
                .back_mut()
                .filter(|chunk| chunk.len() < CHUNK_BYTES)
            {
                Some(chunk) => {
                    let (fitting, rest) =
                        bytes.split_at(bytes.len().min(CHUNK_BYTES - chunk.len()));
                    chunk.extend_from_slice(fitting);
                    bytes = rest;
                }
                None => self.chunks.push_back(Vec::with_capacity(CHUNK_BYTES)),
            }
        }
        self.chunks.len() > chunks_before
    }

    /// Some of the bytes from `offset` on; none only at the end. `offset` must be held.
    pub fn bytes_from(&self, offset: u64) -> &[u8] {
        let skipped = (offset - self.start) as usize;
        self.chunks
            .get(skipped / CHUNK_BYTES)
            .map_or(&[], |chunk| &chunk[skipped % CHUNK_BYTES..])
    }

    /// Frees the chunks that lie wholly before `offset`.
    pub fn forget_before(&mut self, offset: u64) {
        while self.start + CHUNK_BYTES as u64 <= offset.min(self.end) {
            self.chunks.pop_front();
            self.start += CHUNK_BYTES as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_held_offset_reads_back_the_rest_of_the_stream() {
        const FIRST: u64 = 12_345;
        let mut random = fastrand::Rng::with_seed(6);
        let (mut backlog, mut stream) = (Backlog::starting_at(FIRST), Vec::new());
        for _ in 0..200 {
            let lengths = [
                0,
                1,
                random.usize(..3 * CHUNK_BYTES),
                CHUNK_BYTES - stream.len() % CHUNK_BYTES,
            ];
            let mut bytes = vec![0; lengths[random.usize(..lengths.len())]];
            random.fill(&mut bytes);
            backlog.append(&bytes);
            stream.extend(bytes);
            assert_eq!(backlog.end(), FIRST + stream.len() as u64);

            let wanted = random.u64(backlog.start()..=backlog.end());
            backlog.forget_before(wanted);
            assert!(backlog.start() <= wanted && wanted - backlog.start() < CHUNK_BYTES as u64);
            let mut read = Vec::new();
            while let bytes @ [_, ..] = backlog.bytes_from(wanted + read.len() as u64) {
                read.extend_from_slice(bytes);
            }
            assert!(read == stream[(wanted - FIRST) as usize..]);
        }
    }
}
