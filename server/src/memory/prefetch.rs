//! Asks the processor to start loading memory into its cache.
#![allow(unsafe_code)]

/// Loads the line that is `offset` bytes after the start of `value`, inside it or not.
#[cfg(target_arch = "x86_64")]
#[inline]
pub fn prefetch<T: ?Sized>(value: &T, offset: usize) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    let address = std::ptr::from_ref(value).cast::<i8>().wrapping_add(offset);
    // SAFETY: the instruction never faults, whatever the address, and every x86-64 has it.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address) }
}

/// Stable Rust has the instruction only for x86-64.
#[cfg(not(target_arch = "x86_64"))]
pub fn prefetch<T: ?Sized>(_: &T, _: usize) {}
