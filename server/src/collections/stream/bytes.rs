//! The bytes of a node, in one block.
//!
//! A separate small block for each node would outlast recoding, as the allocator hands it straight
//! to the next node, and keep the pages of the plain entries resident.

use std::ops::Deref;
use std::sync::Arc;

#[derive(Clone)]
pub(super) enum Bytes {
    /// With room to grow. Only a stream's last node is so, since a clone copies it.
    Open(Vec<u8>),
    Shared(Arc<[u8]>),
}

impl Default for Bytes {
    fn default() -> Self {
        Self::Open(Vec::new())
    }
}

impl Bytes {
    pub fn open(&mut self) -> &mut Vec<u8> {
        if let Self::Shared(bytes) = self {
            *self = Self::Open(bytes.to_vec());
        }
        match self {
            Self::Open(bytes) => bytes,
            Self::Shared(_) => unreachable!("it has just been opened"),
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Open(bytes) => bytes.capacity(),
            Self::Shared(bytes) => 2 * size_of::<usize>() + bytes.len(),
        }
    }
}

impl Deref for Bytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Open(bytes) => bytes,
            Self::Shared(bytes) => bytes,
        }
    }
}
