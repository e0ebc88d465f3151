//! The disk tier's threads: one moves keys out, one expires cold keys, and one compacts the files.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use crate::engine::{Counter, Effects, Server, maxmemory};
use crate::store::{Obstacle, Tier};

const MOVER_POLL: Duration = Duration::from_millis(5);
const TICK: Duration = Duration::from_millis(50);
/// How long a failing disk is left alone.
const RETRY: Duration = Duration::from_secs(1);
/// After this long without a key moving, all garbage is collected.
const REST: Duration = Duration::from_secs(2);

/// Opens the tier, if it is on. It must come before any data is loaded.
pub fn start(server: &Arc<Server>) -> io::Result<()> {
    let config = server.config.load_full();
    if config.blitz_disk_size == 0 {
        return Ok(());
    }
    let folder = config.dir.join(&config.blitz_disk_dir);
    let opened = (server.store).open_tier(&folder, config.blitz_disk_size, config.maxmemory);
    opened.map_err(|error| {
        io::Error::other(format!("cannot use {folder:?} for the disk tier: {error}"))
    })?;
    if config.maxmemory == 0 {
        tracing::warn!("No key goes to the disk tier until maxmemory is set");
    }
    maxmemory::keep_within_limit(server);
    let threads = [
        ("disk-mover", move_keys as fn(&_, &_)),
        ("disk-sweeper", sweep),
        ("disk-compactor", compact),
    ];
    for (name, work) in threads {
        let server = server.clone();
        let work = move || server.store.tier().map(|tier| work(&server, tier));
        thread::Builder::new().name(name.into()).spawn(work)?;
    }
    Ok(())
}

fn move_keys(server: &Server, tier: &Tier) {
    let mut has_victims = true;
    while !server.is_stopping() {
        let (started, victims) = (Instant::now(), maxmemory::cold_victims(server));
        tier.evicts.store(victims.is_some() && has_victims, Relaxed);
        if !tier.is_memory_short() {
            server.store.rest_tier();
            has_victims = true;
        } else if !tier.is_memory_overdrawn() && maxmemory::is_compression_due(server) {
            // Rows that leave before their keyspace has a model stay plain on the disk.
        } else if server.store.spill() {
            continue;
        } else if let (Some(Obstacle::Full), Some(victims)) = (tier.obstacle(), victims) {
            has_victims = evict(server, victims.only_expiring);
            if has_victims {
                continue;
            }
        }
        thread::sleep(match tier.obstacle() {
            Some(Obstacle::Failing(_)) => RETRY,
            // Finding that out takes a look at every key.
            Some(Obstacle::NothingToMove) => (4 * started.elapsed()).clamp(MOVER_POLL, RETRY),
            _ => MOVER_POLL,
        });
    }
}

fn evict(server: &Server, only_expiring: bool) -> bool {
    let may_evict = || maxmemory::cold_victims(server).is_some();
    let found = server
        .store
        .evict_cold(only_expiring, may_evict, |db, key| {
            let mut effects = Effects::default();
            effects.evicted(server, db.database(), key);
            effects.commit(server);
            server.stats.add(Counter::EvictedKeys, 1);
            server.persistence.note_eviction();
        });
    found == Ok(true)
}

fn sweep(server: &Server, _: &Tier) {
    let may_expire = || {
        !(server.replication.is_replica()
            || server.persistence.is_loading()
            || server.clients.pause.is_active()
            || server.config.load().import_mode
            || server.is_stopping())
    };
    while !server.is_stopping() {
        let swept = may_expire().then(|| {
            server.store.sweep_cold(may_expire, |db| {
                let mut effects = Effects::default();
                effects.expired(server, db);
                effects.commit(server);
            })
        });
        match swept {
            Some(Ok(true)) => {}
            Some(Err(_)) => thread::sleep(RETRY),
            _ => thread::sleep(TICK),
        }
    }
}

fn compact(server: &Server, _: &Tier) {
    let (mut moves, mut moved_at) = (0, Instant::now());
    while !server.is_stopping() {
        let totals = server.store.tier_totals();
        if totals.fetches + totals.spills != moves {
            (moves, moved_at) = (totals.fetches + totals.spills, Instant::now());
        }
        thread::sleep(match server.store.compact_tier(moved_at.elapsed() > REST) {
            Ok(()) => TICK,
            Err(_) => 5 * RETRY,
        });
    }
}
