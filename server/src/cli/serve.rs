//! Starts the server and runs it until it is told to stop.

use std::sync::Arc;

use tokio::signal::unix::{SignalKind, signal};

use super::Failure;
use crate::config::Config;
use crate::engine::Server;
use crate::net::Listeners;
use crate::{background, memory};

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
    background::start(server)?;
    listeners.accept_for(server);
    tokio::select! {
        _ = terminate.recv() => tracing::info!("Stopping on SIGTERM"),
        _ = interrupt.recv() => tracing::info!("Stopping on SIGINT"),
        () = server.stopped() => {}
    }
    server.stop();
    Ok(())
}
