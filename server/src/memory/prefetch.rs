//! Asks the processor to start loading memory into its cache.
#![allow(unsafe_code)]

/// `address` may be anything, even that of memory which has been freed.
#[cfg(target_arch = "x86_64")]
#[inline]
pub fn prefetch(address: *const u8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: the instruction never faults, whatever the address, and every x86-64 has it.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
}

/// Stable Rust has the instruction only for x86-64.
#[cfg(not(target_arch = "x86_64"))]
pub fn prefetch(_: *const u8) {}
