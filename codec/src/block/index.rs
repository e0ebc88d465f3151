//! Blocks back to back, each after its length in base 128. Blocks need their exact length, and
//! with it one can be found without decoding those before.

use crate::varint;

/// Collects coded blocks.
#[derive(Debug, Default)]
pub struct IndexWriter {
    bytes: Vec<u8>,
    blocks: usize,
}

impl IndexWriter {
    /// Adds a block, which may be empty.
    pub fn push(&mut self, block: &[u8]) {
        varint::put_text(block, &mut self.bytes);
        self.blocks += 1;
    }

    /// How many blocks it holds.
    pub fn blocks(&self) -> usize {
        self.blocks
    }

    /// How many bytes [`finish`](Self::finish) would append.
    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }

    /// Moves the blocks to the end of `out`.
    pub fn finish(&mut self, out: &mut Vec<u8>) {
        out.append(&mut self.bytes);
        self.blocks = 0;
    }
}

/// The blocks that an [`IndexWriter`] wrote. It ends early at bytes that are not a block.
#[derive(Clone, Debug)]
pub struct Index<'a>(&'a [u8]);

impl<'a> Index<'a> {
    /// Starts at the first block.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }
}

impl<'a> Iterator for Index<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        // A length has at most 63 bits, which are nine bytes.
        let (length, start) = varint::read(self.0).filter(|&(_, start)| start <= 9)?;
        let block;
        (block, self.0) = self.0[start..].split_at_checked(length.try_into().ok()?)?;
        Some(block)
    }
}
