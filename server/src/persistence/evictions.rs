//! Logs the keys that are evicted because data from a file or a primary did not fit `maxmemory`.
//! A replica evicts nothing, so its turn comes when it is promoted.

use std::time::{Duration, Instant};

use crate::engine::Server;
use crate::memory;

/// Once the data has fitted for this long, further evictions are a cache's ordinary ones.
const SETTLING_TIME: Duration = Duration::from_secs(10);
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

/// Starts to count, and returns the number of keys that have been loaded.
pub(super) fn watch(server: &Server) -> usize {
    let totals = server.store.totals();
    let keys = totals.databases.iter().map(|it| it.keys).sum();
    server.persistence.watch_evictions(keys > 0);
    keys
}

#[derive(Default)]
pub(super) struct Reporter {
    reported_at: Option<Instant>,
    fitted_at: Option<Instant>,
}

impl Reporter {
    pub fn tick(&mut self, server: &Server) {
        let persistence = &server.persistence;
        if server.replication.is_replica() {
            self.fitted_at = None;
            return persistence.watch_evictions(true);
        }
        if persistence.is_loading() {
            return;
        }
        let maxmemory = server.config.load().maxmemory;
        if maxmemory == 0 || memory::used_bytes() <= maxmemory {
            self.fitted_at.get_or_insert_with(Instant::now);
        }
        if self
            .fitted_at
            .is_some_and(|at| at.elapsed() >= SETTLING_TIME)
        {
            persistence.watch_evictions(false);
        }
        let is_due = |at: Instant| at.elapsed() >= REPORT_INTERVAL;
        if self.reported_at.is_none_or(is_due) && report(server) {
            self.reported_at = Some(Instant::now());
        }
    }
}

/// Returns false if there is nothing new to say.
pub(super) fn report(server: &Server) -> bool {
    let total = server.persistence.new_eviction_total();
    if let Some(total) = total {
        tracing::warn!(
            "Evicted {total} keys so far from the data that was loaded, as it does not fit \
             maxmemory {}; a save makes that loss lasting",
            server.config.load().maxmemory
        );
    }
    total.is_some()
}
