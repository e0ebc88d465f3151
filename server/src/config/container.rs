//! Fitting into a container's memory limit.

use super::Config;
use super::table::Setting;

/// The program, its stacks and the kernel's socket buffers need this much however small the limit.
const HEADROOM_BYTES_MIN: u64 = 16 << 20;

impl Config {
    /// Takes `maxmemory` from the limit of the process's control group, unless the user gave one.
    /// Returns whether it did.
    pub fn fit_into(&mut self, limit_bytes: u64) -> bool {
        self.origin.container_bytes = Some(limit_bytes);
        let setting = Setting::find(b"maxmemory").expect("the setting exists");
        if self.origin.given.contains(setting.name()) {
            return false;
        }
        let headroom_bytes = (limit_bytes / 4).max(HEADROOM_BYTES_MIN.min(limit_bytes / 2));
        self.maxmemory = limit_bytes - headroom_bytes;
        self.imply(setting);
        true
    }
}
