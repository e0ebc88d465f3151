//! Starts the server and runs it until it is told to stop.

use std::sync::Arc;

use tokio::signal::unix::{SignalKind, signal};

use super::Failure;
use crate::config::Config;
use crate::engine::Server;
use crate::net::Listeners;
use crate::{background, commands, memory, persistence, replication};

/// Clients wait this long for the data before they are told that it is loading.
const LOADING_GRACE: std::time::Duration = std::time::Duration::from_millis(500);

pub(super) fn run(config: Config) -> Result<(), Failure> {
    memory::tune_allocator();
    tracing_subscriber::fmt()
        .with_max_level(config.loglevel.tracing_level())
        .with_target(false)
        .init();
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    if config.io_threads > 0 {
        runtime.worker_threads(config.io_threads);
    }
    let runtime = runtime
        .thread_name("requests")
        .thread_stack_size(crate::lua::STACK_BYTES)
        .enable_all()
        .build()?;
    let server = Server::new(config);
    runtime.block_on(serve(&server))?;
    runtime.block_on(replication::hand_over(&server));
    // Freeing the data key by key would only delay the exit.
    runtime.shutdown_background();
    std::mem::forget(server);
    Ok(())
}

async fn serve(server: &Arc<Server>) -> Result<(), Failure> {
    let config = server.config.load_full();
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let listeners = Listeners::bind(&config)?;
    tracing::info!("BlitzKV {} is starting", env!("CARGO_PKG_VERSION"));
    if let Some(warning) = config.origin.warning() {
        tracing::warn!("{warning}");
    }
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
            _ = terminate.recv() => Some("SIGTERM"),
            _ = interrupt.recv() => Some("SIGINT"),
            () = server.stopped() => return Ok(()),
        };
        if let Some(signal) = signal {
            tracing::info!("Stopping on {signal}");
            let server = server.clone();
            tokio::task::spawn_blocking(move || persistence::shut_down(&server, None));
        } else if let Some(listeners) = listeners.take() {
            listeners.accept_for(server);
        }
    }
}
