//! The fields of `INFO` that follow from others, or from the settings.

use super::Report;
use crate::commands::admin::memory::MemoryUse;
use crate::commands::dispatch::table;
use crate::engine::Context;
use crate::store::StoreTotals;

pub fn server(cx: &Context, _: &StoreTotals, report: &mut Report) {
    let config = cx.server.config.load();
    let polling = if cfg!(target_os = "linux") {
        "epoll"
    } else {
        "kqueue"
    };
    report.field("multiplexing_api", polling);
    report.field("process_supervised", config.supervisor().name());
    let runtime = tokio::runtime::Handle::try_current();
    let threads = runtime.map_or(1, |runtime| runtime.metrics().num_workers());
    report.field("io_threads_active", u8::from(threads > 1));
    report.field("availability_zone", &config.availability_zone);
    if let Some(left) = cx.server.persistence.shutdown.time_left() {
        report.field("shutdown_in_milliseconds", left.as_millis());
    }
    let addresses: String = config.bind.iter().flat_map(|it| [",bind=", it]).collect();
    let tcp = |name, port| (port != 0).then(|| format!("name={name}{addresses},port={port}"));
    let unix = config.unixsocket.as_ref();
    let unix = unix.map(|path| format!("name=unix,bind={}", path.display()));
    let listeners = [tcp("tcp", config.port), unix, tcp("tls", config.tls_port)];
    for (number, listener) in listeners.into_iter().enumerate() {
        if let Some(listener) = listener {
            report.field(format_args!("listener{number}"), listener);
        }
    }
}

pub fn tls(cx: &Context, _: &StoreTotals, report: &mut Report) {
    let tls = cx.server.clients.tls.load();
    for (at, name) in ["server", "client", "ca"].into_iter().enumerate() {
        let certificate = tls.as_ref().and_then(|tls| tls.certificates[at].as_ref());
        let serial = certificate.map_or("none", |it| &it.serial);
        let end = certificate.map_or(0, |it| it.expires_at_seconds);
        report.field(format_args!("tls_{name}_cert_serial"), serial);
        report.field(
            format_args!("tls_{name}_cert_expires_in_seconds"),
            end.saturating_sub(cx.now_ms() / 1000),
        );
    }
}

pub fn clients(cx: &Context, _: &StoreTotals, report: &mut Report) {
    let loads = || cx.server.clients.by_id.iter();
    let input_bytes = loads().map(|client| client.load.input_bytes()).max();
    let output_bytes = loads().map(|client| client.load.output_bytes()).max();
    report.field("client_recent_max_input_buffer", input_bytes.unwrap_or(0));
    report.field("client_recent_max_output_buffer", output_bytes.unwrap_or(0));
    report.field("cluster_connections", 0);
    let (keys, keys_on_removal) = cx.server.notifications.waiters.key_counts();
    report.field("total_blocking_keys", keys);
    report.field("total_blocking_keys_on_nokey", keys_on_removal);
    let reason = match cx.server.clients.pause.is_active() {
        false => "none",
        true if cx.server.replication.is_failing_over() => "failover_in_progress",
        true if cx.server.persistence.shutdown.time_left().is_some() => "shutdown_in_progress",
        true => "client_pause",
    };
    report.field("paused_reason", reason);
}

pub fn memory(cx: &Context, _: &StoreTotals, report: &mut Report) {
    let (server, it) = (cx.server, MemoryUse::of(cx.server));
    let data_bytes = it.used - it.overhead;
    let percent =
        |part: u64, whole: u64| format!("{:.2}%", 100.0 * part as f64 / whole.max(1) as f64);
    report.field("used_memory_peak_perc", percent(it.used, it.peak));
    report.field("used_memory_overhead", it.overhead);
    report.field("used_memory_startup", it.startup);
    report.field("used_memory_dataset", data_bytes);
    let grown_bytes = it.used.saturating_sub(it.startup);
    report.field("used_memory_dataset_perc", percent(data_bytes, grown_bytes));
    if let Some(bytes) = machine_bytes() {
        report.size("total_system_memory", bytes);
    }
    report.field("mem_clients_slaves", it.replica_buffers);
    report.field(
        "mem_total_replication_buffers",
        server.replication.memory_bytes(),
    );
    report.field("mem_not_counted_for_evict", 0);
    report.field("mem_allocator", "libc");
    // Tools wait for these to reach 0.
    report.field("active_defrag_running", 0);
    report.field("lazyfree_pending_objects", 0);
}

fn machine_bytes() -> Option<u64> {
    let figures = std::fs::read_to_string("/proc/meminfo").ok()?;
    let (_, rest) = figures.split_once("MemTotal:")?;
    Some(rest.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

pub fn stats(cx: &Context, _: &StoreTotals, report: &mut Report) {
    report.field(
        "current_eviction_exceeded_time",
        cx.server.stats.over_limit_ms(),
    );
    report.field("migrate_cached_sockets", cx.server.migration_links.count());
    // Dashboards chart these, and the server never forks.
    report.field("latest_fork_usec", 0);
    report.field("total_forks", 0);
}

pub fn latencies(cx: &Context, _: &StoreTotals, report: &mut Report) {
    let config = cx.server.config.load();
    if !config.latency_tracking || config.latency_percentiles.is_empty() {
        return;
    }
    let commands = cx.server.stats.counts().commands;
    for (&id, counts) in commands.iter().filter(|(_, counts)| counts.calls() > 0) {
        let figure =
            |&percent: &f64| format!("p{percent}={}.000", counts.percentile_micros(percent));
        let figures: Vec<_> = config.latency_percentiles.iter().map(figure).collect();
        report.field(
            format_args!("latency_percentiles_usec_{}", table::all()[id].full_name),
            figures.join(","),
        );
    }
}
