//! The figures of `INFO persistence`, under Redis's names.

use std::time::Duration;

use super::ownership;
use crate::engine::{SaveStatus, Server, Task};
use crate::formats::aof::Log;

/// The size of the base and its logs.
pub(super) fn append_only_bytes(status: &SaveStatus, log: &Log) -> u64 {
    status.rewritten_bytes
        + log
            .written_bytes()
            .saturating_sub(status.log_bytes_at_rewrite)
}

/// `change_count` is the store's. This does not wait for the disk.
pub fn figures(server: &Server, change_count: u64) -> Vec<(&'static str, String)> {
    let (persistence, is_logging) = (&server.persistence, server.config.load().appendonly);
    let cannot_save =
        ownership::is_denied(server, Task::Save) && !server.config.load().save.is_empty();
    let status = persistence.status.lock();
    let running_for = |task| {
        status
            .running
            .filter(|it| it.0 == task)
            .map(|it| it.1.elapsed())
    };
    let (saving, rewriting) = (running_for(Task::Save), running_for(Task::Rewrite));
    // Whoever has just turned the log on polls for the end of its first rewrite.
    let is_starting =
        is_logging && !persistence.log.is_open() && status.rewrite.failures_in_a_row == 0;

    let flag = |is_set: bool| u8::from(is_set).to_string();
    let state = |is_ok: bool| if is_ok { "ok" } else { "err" }.to_owned();
    let seconds =
        |time: Option<Duration>| time.map_or("-1".into(), |time| time.as_secs().to_string());
    let mut figures = vec![
        ("loading", flag(persistence.is_loading())),
        ("async_loading", flag(false)),
        (
            "rdb_changes_since_last_save",
            change_count
                .saturating_sub(status.saved_change_count)
                .to_string(),
        ),
        ("rdb_bgsave_in_progress", flag(saving.is_some())),
        (
            "rdb_last_save_time",
            (status.saved_at_ms / 1000).to_string(),
        ),
        (
            "rdb_last_bgsave_status",
            state(status.save.failures_in_a_row == 0 && !cannot_save),
        ),
        (
            "rdb_last_bgsave_time_sec",
            seconds(status.save.last_duration),
        ),
        ("rdb_current_bgsave_time_sec", seconds(saving)),
        ("rdb_saves", status.save.count.to_string()),
        ("rdb_last_load_keys_loaded", status.loaded_keys.to_string()),
        ("aof_enabled", flag(is_logging)),
        (
            "aof_rewrite_in_progress",
            flag(rewriting.is_some() || is_starting),
        ),
        ("aof_rewrite_scheduled", flag(status.rewrite.is_scheduled)),
        (
            "aof_last_rewrite_time_sec",
            seconds(status.rewrite.last_duration),
        ),
        ("aof_current_rewrite_time_sec", seconds(rewriting)),
        (
            "aof_last_bgrewrite_status",
            state(status.rewrite.failures_in_a_row == 0),
        ),
        ("aof_rewrites", status.rewrite.count.to_string()),
        (
            "aof_rewrites_consecutive_failures",
            status.rewrite.failures_in_a_row.to_string(),
        ),
        (
            "aof_last_write_status",
            state(status.log_failure().is_none()),
        ),
    ];
    if is_logging {
        figures.push((
            "aof_current_size",
            append_only_bytes(&status, &persistence.log).to_string(),
        ));
        figures.push(("aof_base_size", status.rewritten_bytes.to_string()));
        figures.push(("aof_pending_rewrite", flag(status.rewrite.is_scheduled)));
        let buffered_bytes = persistence.log.unwritten_bytes();
        figures.push(("aof_buffer_length", buffered_bytes.to_string()));
    }
    figures
}
