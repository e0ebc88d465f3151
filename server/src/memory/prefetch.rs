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

/// Stable Rust has no function for the instruction.
#[cfg(target_arch = "aarch64")]
#[inline]
pub fn prefetch(address: *const u8) {
    // SAFETY: the instruction is a hint that never faults, whatever the address, and changes no
    // register and no memory. Every 64-bit ARM has it.
    unsafe {
        std::arch::asm!(
            "prfm pldl1keep, [{}]",
            in(reg) address,
            options(nostack, preserves_flags, readonly),
        );
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
pub fn prefetch(_: *const u8) {}
