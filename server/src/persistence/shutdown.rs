//! Stops the server: lets replicas catch up, then puts every acknowledged write on the disk.

use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::{Error, evictions, ownership, position, tasks};
use crate::config::ShutdownOptions as Options;
use crate::engine::{Server, Task};

const POLL: Duration = Duration::from_millis(10);

/// Returns whether the server stops, in which case no reply leaves it any more. Call it from one of
/// the runtime's blocking threads.
pub fn shut_down(server: &Server, options: Options) -> bool {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let (persistence, shutdown) = (&server.persistence, &server.persistence.shutdown);
    let wait = match options.contains(Options::NOW) {
        true => Duration::ZERO,
        false => Duration::from_secs(server.config.load().shutdown_timeout),
    };
    let aborted = shutdown.begin(server, wait);
    Handle::current().block_on(wait_for_replicas(server, wait, aborted.clone()));

    let _turn = ONE_AT_A_TIME.lock();
    if server.is_stopping() {
        return true;
    }
    let lagging = lagging_replicas(server);
    if !shutdown.begin_saving(&aborted, lagging > 0 || wait.is_zero()) {
        shutdown.give_up(server);
        return false;
    }
    persistence.hold_all_replies();
    position::settle(server);
    match check_replicas(lagging, options).and_then(|()| write_out(server, options)) {
        Ok(()) => {}
        Err(cause) if options.contains(Options::FORCE) => {
            tracing::error!("Stopping by force, although data is lost: {cause}");
        }
        Err(cause) => {
            tracing::error!(
                "Not stopping, since data would be lost; SHUTDOWN FORCE stops anyway: {cause}"
            );
            server.replication.resume();
            shutdown.saving_failed();
            shutdown.give_up(server);
            persistence.release_all_replies();
            return false;
        }
    }
    evictions::report(server);
    position::forget_mended_fault(server);
    ownership::announce_exit(server);
    server.stop();
    true
}

fn lagging_replicas(server: &Server) -> usize {
    let replication = &server.replication;
    if replication.is_replica() {
        return 0;
    }
    let caught_up = replication.count_acknowledged(replication.last_write_end());
    replication.count_online().saturating_sub(caught_up)
}

async fn wait_for_replicas(server: &Server, wait: Duration, mut aborted: watch::Receiver<()>) {
    if wait.is_zero() || lagging_replicas(server) == 0 {
        return;
    }
    tracing::info!("Waiting up to {wait:?} for replicas to catch up");
    let replication = &server.replication;
    // Meanwhile a replica can leave, and a write that began before the pause can end.
    let caught_up = async {
        while lagging_replicas(server) > 0 {
            let acks =
                replication.wait_for_acks(replication.count_online(), replication.last_write_end());
            let _ = tokio::time::timeout(POLL, acks).await;
        }
    };
    tokio::select! {
        _ = tokio::time::timeout(wait, caught_up) => {}
        _ = aborted.changed() => {}
        () = server.stopped() => {}
    }
}

fn check_replicas(lagging: usize, options: Options) -> Result<(), Error> {
    if lagging == 0 {
        return Ok(());
    }
    if options.contains(Options::SAFE) && !options.contains(Options::FORCE) {
        return Err(Error::Refused("a replica lacks the last writes".into()));
    }
    tracing::warn!("Stopping although a replica lacks the last writes");
    Ok(())
}

fn write_out(server: &Server, options: Options) -> Result<(), Error> {
    let (persistence, config) = (&server.persistence, server.config.load_full());
    let flush_log = || {
        server.journal.flush();
        persistence
            .log
            .commit(true)
            .and_then(|()| persistence.log.sync())
    };
    // Half-loaded data must not replace the file that it came from.
    if persistence.is_loading() || options.contains(Options::NOSAVE) {
        match flush_log() {
            Err(cause) if options.contains(Options::SAFE) => return Err(cause),
            Err(cause) => {
                tracing::error!("The last writes are not in the append-only file: {cause}")
            }
            Ok(()) => {}
        }
        return Ok(());
    }
    // A log that has just been turned on counts only once its base is written.
    let is_rewriting = || matches!(persistence.status.lock().running, Some((Task::Rewrite, _)));
    while is_rewriting() {
        thread::sleep(POLL);
    }
    let run = |task| match ownership::check_may_write(server, task) {
        Ok(()) => tasks::run_next(server, task),
        Err(cause) if options.intersects(Options::SAVE | Options::SAFE) => Err(cause),
        // That never changes, so to insist would leave a server that no signal stops.
        Err(cause) => {
            tracing::warn!("Stopping without saving: {cause}");
            Ok(())
        }
    };
    let logged = match config.appendonly && !persistence.log.is_open() {
        true => run(Task::Rewrite),
        false => Ok(()),
    };
    let logged = logged.and_then(|()| flush_log());
    // The save is tried whatever became of the log, as a forced stop leaves nothing else.
    let saved = match options.contains(Options::SAVE) || !config.save.is_empty() {
        true => run(Task::Save),
        false => Ok(()),
    };
    logged.and(saved)
}
