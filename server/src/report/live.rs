//! The report of this server. It reads running totals, and no key.

use super::text::counted;
use super::{Disk, FACTOR_MIN, Keyspace, Report, Running, Sizes, Subject};
use crate::engine::Server;
use crate::store::{KeyspaceTotals, StoreTotals};
use crate::training::Status;
use crate::{memory, persistence};

/// What the page warns of, and the alert rules watch.
pub struct Health {
    pub is_save_failing: bool,
    pub is_log_failing: bool,
    pub is_link_down: bool,
}

impl Health {
    pub fn of(server: &Server) -> Self {
        let figures = persistence::figures(server, 0);
        let has_failed = |name| figures.iter().any(|it| it.0 == name && it.1 != "ok");
        Self {
            is_save_failing: has_failed("rdb_last_bgsave_status"),
            is_log_failing: server.config.load().appendonly
                && (has_failed("aof_last_write_status") || has_failed("aof_last_bgrewrite_status")),
            is_link_down: server.replication.is_stale(),
        }
    }
}

impl Report {
    /// Only the keyspaces that `wants_fields` picks have their models described.
    pub fn of_server(
        server: &Server,
        totals: &StoreTotals,
        wants_fields: impl Fn(&Keyspace) -> bool,
    ) -> Self {
        let statuses = server.trainer.statuses(totals, &server.config.load());
        let keyspaces = totals.keyspaces.iter().zip(statuses).map(|(it, status)| {
            let sizes = Sizes::of(it);
            let mut keyspace = Keyspace::new(it.database, it.keyspace.pattern(), status, sizes);
            keyspace.explain(status, totals.cold_keys > 0);
            if wants_fields(&keyspace) {
                keyspace.describe(it.keyspace.model().as_deref());
            }
            keyspace
        });
        Self::new(
            Subject::Server(running(server, totals)),
            keyspaces.collect(),
        )
    }
}

impl Keyspace {
    /// Adds what the trainer's status does not tell.
    pub(super) fn explain(&mut self, status: Status, has_cold_keys: bool) {
        let sizes = self.sizes;
        if has_cold_keys && sizes.items == 0 && sizes.raw_bytes == 0 {
            self.status = "on-disk".into();
            (self.reason, self.remedy) = ("Its values are all on the disk.".into(), String::new());
        } else if status == Status::Compressed && sizes.compression_factor() < FACTOR_MIN {
            // `BLITZ.TRAIN` keeps a model that does not pay.
            let cause = match sizes.stored_bytes as f64 * FACTOR_MIN < sizes.raw_bytes as f64 {
                true => Status::SmallKeyspace,
                false => Status::Incompressible,
            };
            (self.reason, self.remedy) = (cause.reason().into(), cause.remedy().into());
        }
    }
}

impl Sizes {
    pub fn of(it: &KeyspaceTotals) -> Self {
        Self {
            keys: it.keys as u64,
            items: it.usage.tuples(),
            compressed_items: it.usage.compressed_rows() + it.usage.compressed_elements,
            raw_bytes: it.usage.raw_bytes,
            stored_bytes: it.usage.stored_bytes,
            model_bytes: it.keyspace.model_bytes() as u64,
            present_bytes: None,
        }
    }
}

fn running(server: &Server, totals: &StoreTotals) -> Running {
    let (config, tier) = (server.config.load(), server.store.tier_totals());
    let counts = server.stats.counts();
    let evicted = counts.counters().find(|it| it.0 == "evicted_keys");
    let role = match server.replication.is_replica() {
        true => "replica",
        false => "primary",
    };
    Running {
        port: if config.port == 0 {
            config.tls_port
        } else {
            config.port
        },
        role: role.into(),
        uptime_seconds: server.stats.started_at.elapsed().as_secs(),
        used_bytes: memory::used_bytes(),
        resident_bytes: memory::resident_bytes(),
        maxmemory: config.maxmemory,
        maxmemory_policy: config.maxmemory_policy.name().into(),
        hits: totals.activity.keyspace_hits,
        misses: totals.activity.keyspace_misses,
        evicted_keys: evicted.map_or(0, |it| it.1),
        expired_keys: totals.activity.expired_keys,
        disk: server.store.tier().map(|_| Disk {
            cold_keys: totals.cold_keys as u64,
            bytes: tier.disk_bytes,
            bytes_max: config.blitz_disk_size,
            fetches: tier.fetches,
            spills: tier.spills,
            errors: tier.errors,
        }),
        warnings: warnings(server, tier.errors),
    }
}

fn warnings(server: &Server, disk_errors: u64) -> Vec<String> {
    let health = Health::of(server);
    let disk = format!(
        "The disk tier has had {}. The log says why.",
        counted(disk_errors, "error")
    );
    #[rustfmt::skip]
    let warnings = [
        (server.persistence.is_loading(), "The data is still loading."),
        (health.is_save_failing, "The snapshot cannot be saved. The log says why."),
        (health.is_log_failing, "The append-only file cannot be written. The log says why."),
        (health.is_link_down, "This replica is not following its primary."),
        (disk_errors > 0, &disk),
    ];
    let due = warnings.into_iter().filter(|it| it.0);
    due.map(|it| it.1.into()).collect()
}
