//! Starts the server and runs it until it is told to stop.

use std::sync::Arc;

use tokio::signal::unix::{SignalKind, signal};

use super::{Failure, log, oom_score, process};
use crate::config::Config;
use crate::engine::Server;
use crate::engine::clients::descriptors;
use crate::net::{self, Listeners};
use crate::{background, commands, memory, persistence, replication};

/// Clients wait this long for the data before they are told that it is loading.
const LOADING_GRACE: std::time::Duration = std::time::Duration::from_millis(500);

/// A busy thread looks for new events after this many polls at the latest. With the default of 61,
/// reading breaks into the bursts in which connections run and send.
const POLLS_PER_ROUND: u32 = 512;

pub(super) fn run(mut config: Config) -> Result<(), Failure> {
    memory::tune_allocator();
    // As in Redis, the other paths in the settings are relative to the data folder.
    config.dir = std::env::set_current_dir(&config.dir)
        .and_then(|()| std::env::current_dir())
        .map_err(|error| format!("cannot use the data folder {:?}: {error}", config.dir))?;
    let group_limit = memory::cgroup_limit_bytes().filter(|&bytes| config.fit_into(bytes));
    let clients_wanted = config.maxclients;
    config.maxclients = descriptors::allow_clients(&config);
    let threads = config.request_threads();
    let server = Server::new(config);
    let config = server.config.load_full();
    if config.blitz_cluster_emulation {
        commands::table::add_cluster_commands();
    }
    commands::rename_commands(&config.renamed_commands)?;
    commands::load_users(&server)?;
    server.clients.tls.store(config.load_tls()?);
    log::start(&server)?;
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .thread_name("requests")
        .thread_stack_size(crate::lua::STACK_BYTES)
        .on_thread_park(|| {
            net::note_idle();
            crate::memory::thread_cache::renew_if_asked();
        })
        .event_interval(POLLS_PER_ROUND)
        .enable_all()
        .build()?;
    let listeners = runtime.block_on(async { Listeners::bind(&config) })?;
    let _socket = config.unixsocket.clone().map(process::Temporary);

    tracing::info!(threads, "BlitzKV {} is starting", env!("CARGO_PKG_VERSION"));
    if let Some(bytes) = group_limit {
        let (maxmemory, policy) = (config.maxmemory, config.maxmemory_policy.name());
        tracing::info!(
            "maxmemory is {maxmemory} ({policy}), taken from the control group's limit of {bytes} bytes"
        );
    }
    if config.maxclients < clients_wanted {
        tracing::warn!(
            "maxclients is lowered to {} by the limit on open files; raise ulimit -n",
            config.maxclients
        );
    }
    if let Some(warning) = config.origin.warning() {
        tracing::warn!("{warning}");
    }
    runtime.spawn(oom_score::follow(server.clone()));
    let _pid = config.pidfile.as_deref().and_then(process::write_pid);
    runtime.block_on(serve(&server, listeners))?;
    if !server.persistence.shutdown.leaves_replicas() {
        runtime.block_on(replication::hand_over(&server));
    }
    if let Some(tier) = server.store.tier() {
        tier.close();
    }
    // Freeing the data key by key would only delay the exit.
    runtime.shutdown_background();
    std::mem::forget(server);
    Ok(())
}

async fn serve(server: &Arc<Server>, listeners: Listeners) -> Result<(), Failure> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    background::disk::start(server)?;
    let mut loading = std::pin::pin!(persistence::begin(server, commands::replay)?);
    background::start(server)?;
    let mut listeners = Some(listeners);
    let mut is_loading = true;
    let mut grace = std::pin::pin!(tokio::time::sleep(LOADING_GRACE));
    loop {
        let signal = tokio::select! {
            outcome = &mut loading, if is_loading => {
                outcome?;
                is_loading = false;
                replication::start(server)?;
                None
            }
            () = &mut grace, if listeners.is_some() => None,
            _ = terminate.recv() => Some(("SIGTERM", server.config.load().shutdown_on_sigterm)),
            _ = interrupt.recv() => Some(("SIGINT", server.config.load().shutdown_on_sigint)),
            () = server.stopped() => return Ok(()),
        };
        if let Some((signal, options)) = signal {
            tracing::info!("Stopping on {signal}");
            let server = server.clone();
            tokio::task::spawn_blocking(move || persistence::shut_down(&server, options));
        } else if let Some(listeners) = listeners.take() {
            listeners.accept_for(server);
            process::report_ready(&server.config.load());
        }
    }
}
