//! What a memory limit would leave to the disk tier, if all keys were of the average size.

use std::ffi::OsString;

use super::projection::Share;
use super::{Failure, WORKING_BYTES};
use crate::config::Config;
use crate::report::UnderLimit;

/// The rest of the limit is the tier's headroom, cache and write buffers.
const DATA_SHARE: f64 = 0.88;
/// A cold key's part of the filter, and what its entry on the disk takes beyond its record.
const FILTER_BYTES: f64 = 1.6;
const ENTRY_BYTES: f64 = 8.0;
/// The index of the files, for each of their bytes.
const INDEX_SHARE: f64 = 0.01;

pub(super) fn parse_limit(word: Option<OsString>) -> Result<u64, Failure> {
    let set = |word: OsString| {
        let changes = [(&b"maxmemory"[..], word.as_encoded_bytes())];
        Some(Config::default().with_changes(&changes).ok()?.maxmemory)
    };
    let bytes = word.and_then(set).filter(|&bytes| bytes > 0);
    Ok(bytes.ok_or("--maxmemory needs a size above 0, such as 96mb")?)
}

pub(super) fn under_limit(total: Share, limit_bytes: u64) -> UnderLimit {
    let excess_bytes = total.bytes + WORKING_BYTES - DATA_SHARE * limit_bytes as f64;
    let key_bytes = total.bytes / total.keys.max(1.0);
    let disk_bytes = key_bytes + ENTRY_BYTES;
    let cold_keys = excess_bytes / (key_bytes - FILTER_BYTES - INDEX_SHARE * disk_bytes);
    let (fits, cold_keys) = if excess_bytes <= 0.0 || total.keys == 0.0 {
        (true, 0.0)
    } else if (0.0..=total.keys).contains(&cold_keys) {
        (true, cold_keys.ceil())
    } else {
        (false, 0.0)
    };
    UnderLimit {
        maxmemory: limit_bytes,
        fits,
        cold_keys: cold_keys as u64,
        disk_bytes: (cold_keys * disk_bytes) as u64,
    }
}

#[test]
fn a_lower_limit_leaves_more_to_the_disk() {
    let total = Share {
        keys: 10e6,
        bytes: 200e6,
        ..Share::default()
    };
    let under =
        |limit: &str| under_limit(total, parse_limit(Some(limit.into())).unwrap()).sentence();
    assert!(under("1gb").contains("every key stays"));
    assert!(under("96mb").contains("about 6,351,"), "{}", under("96mb"));
    assert!(under("8mb").contains("too little memory"));
    assert!(parse_limit(Some("0".into())).is_err() && parse_limit(None).is_err());
}
