//! The sections of `INFO` about the process and its data.

use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::Report;
use crate::commands::admin::{blitz, cluster};
use crate::engine::{Context, REDIS_VERSION};
use crate::lua::Kind;
use crate::memory;
use crate::store::StoreTotals;

pub fn server(cx: &Context, _: &StoreTotals, report: &mut Report) {
    let config = cx.server.config.load();
    let uptime_seconds = cx.server.stats.started_at.elapsed().as_secs();
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    report.field("redis_version", REDIS_VERSION);
    report.field("server_name", "blitzkv");
    report.field("blitzkv_version", env!("CARGO_PKG_VERSION"));
    report.field("redis_mode", cluster::mode(cx.server));
    report.field("server_mode", cluster::mode(cx.server));
    report.field(
        "os",
        format_args!("{} {}", std::env::consts::OS, std::env::consts::ARCH),
    );
    report.field("arch_bits", usize::BITS);
    report.field("process_id", std::process::id());
    report.field("run_id", &cx.server.stats.run_id);
    report.field("tcp_port", config.port);
    report.field("server_time_usec", now.as_micros());
    report.field("uptime_in_seconds", uptime_seconds);
    report.field("uptime_in_days", uptime_seconds / 86_400);
    report.field(
        "executable",
        std::env::current_exe().unwrap_or_default().display(),
    );
    report.field(
        "config_file",
        config
            .origin
            .file
            .as_deref()
            .unwrap_or(Path::new(""))
            .display(),
    );
}

pub fn cluster(cx: &Context, _: &StoreTotals, report: &mut Report) {
    report.field("cluster_enabled", u8::from(cx.server.cluster.is_some()));
}

pub fn memory(cx: &Context, _: &StoreTotals, report: &mut Report) {
    let config = cx.server.config.load();
    let (used_bytes, resident_bytes) = (memory::used_bytes(), memory::resident_bytes());
    report.size("used_memory", used_bytes);
    report.size("used_memory_rss", resident_bytes);
    report.size(
        "used_memory_peak",
        cx.server.stats.peak_memory_bytes().max(used_bytes),
    );
    report.size("maxmemory", config.maxmemory);
    report.field("maxmemory_policy", config.maxmemory_policy.name());
    report.field(
        "mem_fragmentation_ratio",
        format_args!("{:.2}", resident_bytes as f64 / used_bytes.max(1) as f64),
    );
    report.field(
        "mem_fragmentation_bytes",
        resident_bytes as i64 - used_bytes as i64,
    );
}

pub fn scripts(cx: &Context, _: &StoreTotals, report: &mut Report) {
    let scripts = &cx.server.scripts;
    let ((count, text_bytes), libraries) = (scripts.totals(), scripts.library_totals());
    let [eval_bytes, function_bytes] =
        [Kind::Script, Kind::Function].map(|kind| scripts.interpreter_bytes_of(kind) as u64);
    report.size("used_memory_lua", eval_bytes);
    report.field("used_memory_vm_eval", eval_bytes);
    report.field("used_memory_vm_functions", function_bytes);
    report.size("used_memory_vm_total", eval_bytes + function_bytes);
    report.field("used_memory_scripts_eval", text_bytes);
    report.field("used_memory_functions", libraries.bytes);
    report.size("used_memory_scripts", (text_bytes + libraries.bytes) as u64);
    report.field("number_of_cached_scripts", count);
    report.field("number_of_functions", libraries.functions);
    report.field("number_of_libraries", libraries.libraries);
}

pub fn persistence(cx: &Context, totals: &StoreTotals, report: &mut Report) {
    for (name, value) in crate::persistence::figures(cx.server, totals.change_count) {
        report.field(name, value);
    }
}

pub fn cpu(_: &Context, _: &StoreTotals, report: &mut Report) {
    let (user, system) = cpu_time();
    report.field("used_cpu_sys", format_args!("{:.6}", system.as_secs_f64()));
    report.field("used_cpu_user", format_args!("{:.6}", user.as_secs_f64()));
    report.field("used_cpu_sys_children", "0.000000");
    report.field("used_cpu_user_children", "0.000000");
}

pub fn blitz(cx: &Context, totals: &StoreTotals, report: &mut Report) {
    for (name, figure) in blitz::figures(cx.server, totals, &totals.keyspaces) {
        report.field(name, figure);
    }
}

pub fn keyspace(cx: &Context, totals: &StoreTotals, report: &mut Report) {
    for (number, database) in totals
        .databases
        .iter()
        .enumerate()
        .filter(|(_, it)| it.keys > 0)
    {
        let (keys, expires) = (database.keys, database.expiring_keys);
        let mean_expiry_ms = database
            .expiry_sum_ms
            .checked_div(expires as u128)
            .unwrap_or(0);
        let mean_ttl_ms = mean_expiry_ms.saturating_sub(cx.now_ms().into());
        report.field(
            format_args!("db{number}"),
            format_args!("keys={keys},expires={expires},avg_ttl={mean_ttl_ms}"),
        );
    }
}

/// The time that the process has spent in its own code and in the kernel.
#[allow(unsafe_code)]
fn cpu_time() -> (Duration, Duration) {
    // SAFETY: `rusage` is plain integers, for which zero is valid, and the call writes only to it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    };
    let duration =
        |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    (duration(usage.ru_utime), duration(usage.ru_stime))
}
