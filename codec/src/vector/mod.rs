//! The vector instructions that lanes are read with, where the processor has them.

#[cfg(target_arch = "x86_64")]
mod avx512;

#[cfg(target_arch = "x86_64")]
pub(crate) use avx512::{Narrow, Vectors, Wide};

/// Other processors read their lanes one by one.
#[cfg(not(target_arch = "x86_64"))]
#[derive(Clone, Copy)]
pub(crate) enum Vectors {}

#[cfg(not(target_arch = "x86_64"))]
impl Vectors {
    pub fn detect() -> Option<Self> {
        None
    }
}

/// The best that this processor has, unless a test says otherwise.
#[derive(Clone, Copy)]
pub(crate) struct Instructions(pub Option<Vectors>);

impl Default for Instructions {
    fn default() -> Self {
        Self(Vectors::detect())
    }
}
