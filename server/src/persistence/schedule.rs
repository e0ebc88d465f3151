//! Starts saves and rewrites when they are due.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use super::report::append_only_bytes;
use super::{append_only, evictions, ownership, tasks};
use crate::config::{Config, SaveRule, SyncPolicy};
use crate::engine::{Server, Task, TaskHistory};
use crate::store::unix_time_ms;

const TICK: Duration = Duration::from_millis(100);
const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_DELAY: Duration = Duration::from_secs(5);
/// Each failed rewrite leaves one more log, so its delay doubles, this many times at most.
const REWRITE_DOUBLINGS_MAX: u32 = 7;

/// The threads run until the process ends, since the last writes must still reach the log.
pub(super) fn start_threads(server: &Arc<Server>) -> io::Result<()> {
    let (writer, scheduler) = (server.clone(), server.clone());
    let named = |name: &str| thread::Builder::new().name(name.into());
    named("log writer").spawn(move || append_only::keep_writing(&writer))?;
    named("scheduler").spawn(move || keep_schedule(&scheduler))?;
    Ok(())
}

fn keep_schedule(server: &Arc<Server>) {
    let mut synced_at = Instant::now();
    let mut evictions = evictions::Reporter::default();
    while !server.is_stopping() {
        thread::sleep(TICK);
        let config = server.config.load_full();
        evictions.tick(server);
        let is_sync_due =
            config.appendfsync != SyncPolicy::No && synced_at.elapsed() + TICK >= SYNC_INTERVAL;
        if is_sync_due || server.persistence.syncs.receiver_count() > 0 {
            synced_at = Instant::now();
            append_only::sync(server);
        }
        if !config.appendonly && server.persistence.log.is_open() {
            append_only::close_if_turned_off(server);
        }
        if !server.persistence.is_loading()
            && let Some(task) = due_task(server, &config)
        {
            tasks::start(server, task, None);
        }
    }
}

fn due_task(server: &Server, config: &Config) -> Option<Task> {
    let change_count = if config.save.is_empty() {
        0
    } else {
        server.store.change_count()
    };
    let log = &server.persistence.log;
    let [may_save, may_rewrite] =
        [Task::Save, Task::Rewrite].map(|task| !ownership::is_denied(server, task));
    let status = server.persistence.status.lock();

    let (bytes, base_bytes) = (append_only_bytes(&status, log), status.rewritten_bytes);
    let growth_percent = (bytes - base_bytes).saturating_mul(100) / base_bytes.max(1);
    let has_grown = bytes >= config.auto_aof_rewrite_min_size
        && (1..=growth_percent).contains(&config.auto_aof_rewrite_percentage);
    let wants_rewrite = config.appendonly && (has_grown || !log.is_open());
    if status.rewrite.is_scheduled
        || wants_rewrite && may_rewrite && may_retry(&status.rewrite, REWRITE_DOUBLINGS_MAX)
    {
        return Some(Task::Rewrite);
    }

    let changes = change_count.saturating_sub(status.saved_change_count);
    let seconds = unix_time_ms().saturating_sub(status.saved_at_ms) / 1000;
    let is_met = |rule: &SaveRule| changes >= rule.changes && seconds >= rule.seconds;
    // While a failure has writes refused, no rule might ever be met again.
    let must_recover = status.save.failures_in_a_row > 0 && !config.save.is_empty();
    let wants_save = must_recover || config.save.iter().any(is_met);
    let is_due = wants_save && may_save && may_retry(&status.save, 0);
    (status.save.is_scheduled || is_due).then_some(Task::Save)
}

fn may_retry(history: &TaskHistory, doublings_max: u32) -> bool {
    let Some(doublings) = history.failures_in_a_row.checked_sub(1) else {
        return true;
    };
    let delay = RETRY_DELAY * (1 << doublings.min(doublings_max));
    history
        .ended_at
        .is_none_or(|ended_at| ended_at.elapsed() >= delay)
}
