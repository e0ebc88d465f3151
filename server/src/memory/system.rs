//! What the operating system and its allocator know and can do.
#![allow(unsafe_code)]

/// The process's resident set, or 0 where the system does not tell. It costs a system call.
#[cfg(not(target_os = "macos"))]
pub fn resident_bytes() -> u64 {
    let pages = std::fs::read_to_string("/proc/self/statm")
        .ok()
        .and_then(|text| text.split(' ').nth(1)?.parse::<u64>().ok());
    // SAFETY: `sysconf` takes no pointer.
    let page_bytes = unsafe { libc::sysconf(libc::_SC_PAGESIZE) };
    pages.unwrap_or(0) * page_bytes.max(0) as u64
}

/// The process's resident set, or 0 where the system does not tell. It costs a system call.
#[cfg(target_os = "macos")]
pub fn resident_bytes() -> u64 {
    // SAFETY: the structure is plain integers, and the call is given its true size.
    unsafe {
        let mut info: libc::proc_taskinfo = std::mem::zeroed();
        let size = size_of_val(&info) as libc::c_int;
        let buffer = (&raw mut info).cast();
        libc::proc_pidinfo(libc::getpid(), libc::PROC_PIDTASKINFO, 0, buffer, size);
        info.pti_resident_size
    }
}

/// Returns free pages inside the heap to the system. It walks the free lists, so call it after
/// much was freed and not on the request path.
pub fn release_free_heap() {
    // SAFETY: `malloc_trim` takes no pointer and locks each arena itself.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Makes large temporary buffers go back to the system when they are freed. Left alone, glibc
/// raises both thresholds after the first large free, and then keeps up to 64 MiB a thread.
/// Call it before starting threads.
pub fn tune_allocator() {
    // SAFETY: `mallopt` takes no pointer and locks the allocator itself.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 256 << 10);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 256 << 10);
        libc::mallopt(libc::M_TOP_PAD, 32 << 10);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn touched_memory_is_resident() {
        let block = std::hint::black_box(vec![1_u8; 32 << 20]);
        assert!(super::resident_bytes() > block.len() as u64);
    }
}
