//! Holds `maxmemory` to resident memory, which is what gets a container killed.
//!
//! The counters see live bytes. A fragmented heap keeps more pages than that, so whatever stays
//! resident beyond an allowance is withheld from the limit until it is gone.

use crate::config::Config;
use crate::engine::Server;
use crate::memory;

/// Holes in the arenas and the program's own pages are expected.
const ALLOWANCE_DIVISOR: u64 = 14;
const ALLOWANCE_BYTES_MIN: u64 = 6 << 20;

pub(super) struct ResidentWatch {
    empty_bytes: u64,
    /// Rounds until the heap may be trimmed again.
    rest: u32,
}

impl ResidentWatch {
    pub fn new() -> Self {
        Self {
            empty_bytes: memory::resident_bytes().saturating_sub(memory::used_bytes()),
            rest: 0,
        }
    }

    pub fn check(&mut self, server: &Server) {
        const ROUNDS_BETWEEN_TRIMS: u32 = 3;
        let config = server.config.load();
        self.rest = self.rest.saturating_sub(1);
        if config.maxmemory == 0 || self.rest > 0 {
            return;
        }
        let allowance = allowance(&config, memory::scratch_bytes() > 0);
        // Counted memory that is over the limit is eviction's business.
        let allowed = || {
            (self.empty_bytes + allowance)
                .saturating_add(config.maxmemory.max(memory::used_bytes()))
        };
        let mut resident = memory::resident_bytes();
        if resident > allowed() {
            memory::release_free_heap();
            resident = memory::resident_bytes();
            self.rest = ROUNDS_BETWEEN_TRIMS;
        }
        let withheld = next_withheld(server.maxmemory.withheld_bytes(), resident, allowed());
        server.maxmemory.withhold(withheld, &config);
    }
}

/// A training also takes memory that is not counted, such as zstd's. It comes back by itself, and
/// evicting for it would empty a small cache.
fn allowance(config: &Config, is_training: bool) -> u64 {
    let usual = (config.maxmemory / ALLOWANCE_DIVISOR).max(ALLOWANCE_BYTES_MIN);
    usual
        + if is_training {
            config.training_overdraft_bytes()
        } else {
            0
        }
}

/// Tightens at once and loosens slowly, so that the two do not take turns.
fn next_withheld(withheld: u64, resident: u64, allowed: u64) -> u64 {
    match resident.checked_sub(allowed) {
        Some(excess) => withheld + excess,
        None => withheld.saturating_sub((allowed - resident) / 16),
    }
}

#[test]
fn only_a_small_cache_is_allowed_more_while_it_trains() {
    let extra_bytes = |maxmemory: &[u8]| {
        let config = Config::default()
            .with_changes(&[(b"maxmemory", maxmemory)])
            .unwrap();
        allowance(&config, true) - allowance(&config, false)
    };
    assert!(extra_bytes(b"3mb") > 7 << 20);
    assert_eq!(extra_bytes(b"64mb"), 0);
}
