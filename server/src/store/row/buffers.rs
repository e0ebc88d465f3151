//! Working memory for rows. Each thread has its own, so it stays in that processor's cache.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use blitzkv_codec::{Encoder, Model, RowBuffer};
use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};
use thread_local::ThreadLocal;

/// Reused from one command to the next, so that the hot ones allocate nothing.
#[derive(Default)]
pub struct Buffers {
    pub decoded: RowBuffer,
    /// A second row, to compare with `decoded`.
    pub check: RowBuffer,
    pub encoder: Encoder,
    /// Those of recent look aheads. Kept, because all threads share a model's count of references.
    pub models: Vec<Arc<Model>>,
    /// The next version of the record being written, part by part and then whole.
    pub key: Vec<u8>,
    pub patch: Vec<u8>,
    pub value: Vec<u8>,
    pub record: Vec<u8>,
}

#[derive(Default)]
pub struct ThreadBuffers(ThreadLocal<CachePadded<Mutex<Buffers>>>);

pub enum Loan<'a> {
    Thread(MutexGuard<'a, Buffers>),
    /// The thread's own were in use.
    Spare(Box<Buffers>),
}

impl ThreadBuffers {
    /// Never waits, so it has no place in the order of locks.
    #[inline]
    pub fn lend(&self) -> Loan<'_> {
        match self.0.get().and_then(|it| it.try_lock()) {
            Some(buffers) => Loan::Thread(buffers),
            None => self.lend_first_or_spare(),
        }
    }

    #[cold]
    #[inline(never)]
    fn lend_first_or_spare(&self) -> Loan<'_> {
        (self.0.get_or_default().try_lock())
            .map_or_else(|| Loan::Spare(Box::default()), Loan::Thread)
    }

    /// Frees those not in use, so that a large row does not inflate them for good.
    pub fn release(&self) {
        for mut buffers in self.0.iter().filter_map(|it| it.try_lock()) {
            *buffers = Buffers::default();
        }
    }
}

impl Deref for Loan<'_> {
    type Target = Buffers;

    #[inline]
    fn deref(&self) -> &Buffers {
        match self {
            Self::Thread(buffers) => buffers,
            Self::Spare(buffers) => buffers,
        }
    }
}

impl DerefMut for Loan<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Buffers {
        match self {
            Self::Thread(buffers) => buffers,
            Self::Spare(buffers) => buffers,
        }
    }
}
