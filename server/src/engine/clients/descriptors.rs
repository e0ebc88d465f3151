//! The limit on open files.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::config::Config;

/// Kept from clients, so that a snapshot or a refusal always has a descriptor.
const RESERVED: u64 = 48;
/// For the disk tier: the files that it keeps open, and those that it is reading or writing.
const RESERVED_FOR_TIER: u64 = 192;

/// Raises the process's limit as far as needed and allowed. Returns how many clients it is good
/// for, at most `maxclients`.
pub fn allow_clients(config: &Config) -> usize {
    let wanted = config.maxclients;
    let reserved = RESERVED + RESERVED_FOR_TIER * u64::from(config.blitz_disk_size > 0);
    let limit = getrlimit(Resource::Nofile);
    let Some(mut files) = limit.current else {
        return wanted;
    };
    let raised = (wanted as u64 + reserved).min(limit.maximum.unwrap_or(u64::MAX));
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
    files.saturating_sub(reserved).clamp(1, wanted as u64) as usize
}
