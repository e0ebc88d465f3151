//! The threads that work beside the requests: one trains, and one does the short chores.

pub mod disk;
mod heap;
mod resident;

use std::io;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crate::commands::serve_blocked;
use crate::engine::{Counter, Effects, Server, maxmemory};
use crate::store::unix_time_ms;
use heap::HeapWatch;
use resident::ResidentWatch;

const TICK: Duration = Duration::from_millis(100);
/// How long a training that a client has asked for may wait to start.
const TRAINER_POLL: Duration = Duration::from_millis(20);
const TICKS_PER_SLOW_ROUND: u64 = 10;
/// The share of a tick that the expiry sweep may take while expired keys are plentiful.
const SWEEP_TIME_MAX: Duration = Duration::from_millis(30);
/// The same for collections that were renamed or restored under another model.
const RECODING_TIME_MAX: Duration = Duration::from_millis(20);

/// The threads end by themselves soon after the server stops. They change nothing that clients can
/// see once it has, so nobody waits for them.
pub fn start(server: &Arc<Server>) -> io::Result<()> {
    for (name, work) in [("trainer", train as fn(&_)), ("housekeeper", keep_house)] {
        let server = server.clone();
        thread::Builder::new()
            .name(name.into())
            .spawn(move || work(&server))?;
    }
    Ok(())
}

/// While jobs wait, more threads join the first, up to the store's team.
fn train(server: &Arc<Server>) {
    let (trainer, is_wanted) = (&server.trainer, || !server.is_stopping());
    let may_start = || is_wanted() && !server.persistence.is_loading();
    let run_all = || {
        while may_start() && trainer.run_next(&server.store, &server.config.load_full(), is_wanted)
        {
        }
    };
    thread::scope(|scope| {
        let mut team: Vec<thread::ScopedJoinHandle<()>> = Vec::new();
        while is_wanted() {
            team.retain(|member| !member.is_finished());
            if server.store.team_size() == 1 {
                run_all();
            } else if team.len() < server.store.team_size()
                && may_start()
                && trainer.has_waiting_jobs()
            {
                // If the system refuses a thread, this one does the work.
                match thread::Builder::new()
                    .name("trainer".into())
                    .spawn_scoped(scope, run_all)
                {
                    Ok(member) => team.push(member),
                    Err(_) => run_all(),
                }
            }
            thread::sleep(TRAINER_POLL);
        }
    });
}

fn keep_house(server: &Arc<Server>) {
    let mut heap = HeapWatch::default();
    let mut resident = ResidentWatch::new();
    let mut started = Instant::now();
    for tick in (1..).take_while(|_| !server.is_stopping()) {
        // Rounds start at even intervals, so that keys expire on time however long the chores take.
        thread::sleep(TICK.saturating_sub(started.elapsed()).max(TICK / 4));
        started = Instant::now();
        server.stats.sample();
        heap.observe();
        server.store.upkeep();
        server.apply_config();
        // A busy store is tried again in the next round.
        let _ = server.store.age_keys(unix_time_ms());
        resident.check(server);
        maxmemory::keep_within_limit(server);
        serve_blocked(server, server.notifications.waiters.take_unserved());
        let deadline = Instant::now() + RECODING_TIME_MAX;
        (server.store).recode_collections(|| Instant::now() < deadline);
        // A load trains by itself, and needs its expired keys and its empty keyspaces.
        if server.persistence.is_loading() {
            continue;
        }
        if !server.clients.pause.is_active() && !server.config.load().import_mode {
            server
                .stats
                .latency
                .time("expire-cycle", || sweep_expired(server));
        }
        server
            .trainer
            .review(&server.store.totals(), &server.config.load());
        heap.relocate(&server.store);
        if tick % TICKS_PER_SLOW_ROUND == 0 {
            server.store.drop_empty_keyspaces();
            server.migration_links.close_idle();
            server
                .clients
                .close_idle(Duration::from_secs(server.config.load().timeout));
            heap.trim();
        }
    }
}

fn sweep_expired(server: &Arc<Server>) {
    let is_primary = || !server.replication.is_replica();
    let is_cut_short = (server.store).sweep_expired(SWEEP_TIME_MAX, is_primary, |db| {
        let mut effects = Effects::default();
        effects.expired(server, db);
        effects.commit(server);
    });
    server
        .stats
        .add(Counter::SweepsCutShort, is_cut_short.into());
}
