//! The limit on open files.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Kept from clients, so that a snapshot or a refusal always has a descriptor.
const RESERVED: u64 = 48;

/// Raises the process's limit as far as needed and allowed. Returns how many clients it is good
/// for, at most `wanted`.
pub fn allow_clients(wanted: usize) -> usize {
    let limit = getrlimit(Resource::Nofile);
    let Some(mut files) = limit.current else {
        return wanted;
    };
    let raised = (wanted as u64 + RESERVED).min(limit.maximum.unwrap_or(u64::MAX));
    if raised > files
        && setrlimit(
            Resource::Nofile,
            Rlimit {
                current: Some(raised),
                ..limit
            },
        )
        .is_ok()
    {
        files = raised;
    }
    files.saturating_sub(RESERVED).clamp(1, wanted as u64) as usize
}
