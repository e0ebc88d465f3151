//! Settings of Redis 7.0 and Valkey 9.1 that have no effect here. Tools read and set them, so they
//! are checked and kept as Redis would. Nothing belongs here whose loss would open the server or
//! lose data.

use super::Config;
use super::syntax::{Integer, Size, Syntax, Words, YesNo};
use super::table::{Setting, When};

/// As in Redis, `CONFIG GET` shows the settings of this group only when they are named in full.
pub(super) const HIDDEN: &str = "Hidden";

#[derive(Clone, Copy)]
enum Form {
    Switch,
    Number(i64, i64),
    /// Any count, which is then brought within the bounds.
    Clamped(i64, i64),
    Bytes(u64, u64),
    /// A size, or -1.
    BytesOrNone,
    OneOf(&'static str),
    Text,
}

use Form::*;

const INT: i64 = i32::MAX as i64;
const SMALL: Form = Number(0, INT);
const SIGNED: Form = Number(-INT - 1, INT);
const LARGE: Form = Number(0, i64::MAX);
const PORT: Form = Number(0, 65535);
const SIZE: Form = Bytes(0, i64::MAX as u64);
const GUARD: Form = OneOf("no, yes, local");

impl Form {
    /// The value as `CONFIG GET` spells it.
    fn read(self, text: &[u8]) -> Result<Vec<u8>, String> {
        let number = |min, max| Syntax::<i64>::parse(&Integer(min, max), text);
        Ok(match self {
            Switch => YesNo.print(&YesNo.parse(text)?),
            Number(min, max) => number(min, max)?.to_string().into(),
            Clamped(min, max) => number(0, INT)?.clamp(min, max).to_string().into(),
            Bytes(min, max) => Size(min, max).parse(text)?.to_string().into(),
            BytesOrNone if text.starts_with(b"-") => Number(-1, i64::MAX).read(text)?,
            BytesOrNone => SIZE.read(text)?,
            OneOf(words) => words
                .split(", ")
                .find(|word| word.as_bytes().eq_ignore_ascii_case(text))
                .ok_or_else(|| format!("argument(s) must be one of the following: {words}"))?
                .into(),
            Text => text.into(),
        })
    }
}

fn keep(config: &mut Config, name: &'static str, form: Form, text: &[u8]) -> Result<(), String> {
    config.origin.inert.insert(name, form.read(text)?);
    Ok(())
}

fn kept(config: &Config, name: &str, default: &str) -> Vec<u8> {
    let value = config.origin.inert.get(name);
    value.map_or(default.as_bytes(), Vec::as_slice).into()
}

/// A group's comment says why its settings have no effect, and goes into the manual.
macro_rules! inert {
    ($(#[doc = $why:literal] $group:tt {$(
        $name:literal $(| $alias:literal)* = $default:literal, $form:expr, $when:ident;
    )*})*) => {
        pub(super) static INERT: &[Setting] = &[$($(Setting {
            names: &[$name $(, $alias)*],
            group: $group,
            summary: $why.trim_ascii(),
            default: $default,
            when: When::$when,
            words: || Words::One,
            hint: String::new,
            parse: |config, text| keep(config, $name, $form, text),
            print: |config| kept(config, $name, $default),
        },)*)*];
    };
}

inert! {
    /// Values have layouts of their own, which change at fixed sizes
    "Encodings" {
        "hash-max-listpack-entries" | "hash-max-ziplist-entries" = "512", LARGE, Live;
        "hash-max-listpack-value" | "hash-max-ziplist-value" = "64", SIZE, Live;
        "list-max-listpack-size" | "list-max-ziplist-size" = "-2", SIGNED, Live;
        "list-compress-depth" = "0", SMALL, Live;
        "set-max-intset-entries" = "512", LARGE, Live;
        "set-max-listpack-entries" = "128", LARGE, Live;
        "set-max-listpack-value" = "64", LARGE, Live;
        "zset-max-listpack-entries" | "zset-max-ziplist-entries" = "128", LARGE, Live;
        "zset-max-listpack-value" | "zset-max-ziplist-value" = "64", SIZE, Live;
    }
    /// Tables are resized and compacted a little with each write, and memory is freed at once
    "Memory" {
        "activedefrag" = "no", Switch, Live;
        "active-defrag-cycle-max" = "25", Number(1, 99), Live;
        "active-defrag-cycle-min" = "1", Number(1, 99), Live;
        "active-defrag-cycle-us" = "500", Number(0, 100_000), Live;
        "active-defrag-ignore-bytes" = "104857600", Bytes(1, i64::MAX as u64), Live;
        "active-defrag-max-scan-fields" = "1000", Number(1, i64::MAX), Live;
        "active-defrag-threshold-lower" = "10", Number(0, 1000), Live;
        "active-defrag-threshold-upper" = "100", Number(0, 1000), Live;
        "activerehashing" = "yes", Switch, Live;
        "disable-thp" = "yes", Switch, Startup;
        "jemalloc-bg-thread" = "yes", Switch, Live;
        "lazyfree-lazy-eviction" = "yes", Switch, Live;
        "lazyfree-lazy-expire" = "yes", Switch, Live;
        "lazyfree-lazy-server-del" = "yes", Switch, Live;
        "lazyfree-lazy-user-del" = "yes", Switch, Live;
        "lazyfree-lazy-user-flush" = "yes", Switch, Live;
    }
    /// There is no event loop to tune, and the system places the threads
    "Scheduling" {
        "active-expire-effort" = "1", Number(1, 10), Live;
        "aof-rewrite-cpulist" | "aof_rewrite_cpulist" = "", Text, Startup;
        "bgsave-cpulist" | "bgsave_cpulist" = "", Text, Startup;
        "bio-cpulist" | "bio_cpulist" = "", Text, Startup;
        "dynamic-hz" = "yes", Switch, Live;
        "hz" = "10", Clamped(1, 500), Live;
        "io-threads-do-reads" = "no", Switch, Startup;
        "max-new-connections-per-cycle" = "10", Number(1, 1000), Live;
        "max-new-tls-connections-per-cycle" = "1", Number(1, 1000), Live;
        "maxmemory-eviction-tenacity" = "10", Number(0, 100), Live;
        "prefetch-batch-max-size" = "16", Number(0, 128), Live;
        "server-cpulist" | "server_cpulist" = "", Text, Startup;
    }
    /// Files are in BlitzKV's own formats, always have checksums, and are checked in full when read
    "Files" {
        "aof-disable-auto-gc" = "no", Switch, Live;
        "aof-rewrite-incremental-fsync" = "yes", Switch, Live;
        "aof-timestamp-enabled" = "no", Switch, Live;
        "aof-use-rdb-preamble" = "yes", Switch, Live;
        "no-appendfsync-on-rewrite" = "no", Switch, Live;
        "rdb-save-incremental-fsync" = "yes", Switch, Live;
        "rdb-version-check" = "strict", OneOf("strict, relaxed"), Live;
        "rdbchecksum" = "yes", Switch, Startup;
        "rdbcompression" = "yes", Switch, Live;
        "sanitize-dump-payload" = "no", OneOf("no, yes, clients"), Live;
    }
    /// There is one way to send and load a full copy, and to handle a failure on a replica
    "Replication" {
        "dual-channel-replication-enabled" = "no", Switch, Live;
        "propagation-error-behavior" = "ignore", OneOf("ignore, panic, panic-on-replicas"), Live;
        "rdb-del-sync-files" = "no", Switch, Live;
        "repl-disable-tcp-nodelay" = "no", Switch, Live;
        "repl-diskless-load" = "disabled", OneOf("disabled, on-empty-db, swapdb, flush-before-load"), Live;
        "repl-diskless-sync" = "yes", Switch, Live;
        "repl-diskless-sync-delay" = "5", SMALL, Live;
        "repl-diskless-sync-max-replicas" = "0", SMALL, Live;
        "replica-ignore-disk-write-errors" = "no", Switch, Live;
        "replica-lazy-flush" | "slave-lazy-flush" = "yes", Switch, Live;
    }
    /// Connections use plain TCP. TLS has only elliptic-curve key exchange, and a session cache of its own
    "Transport" {
        "mptcp" = "no", Switch, Startup;
        "repl-mptcp" = "no", Switch, Startup;
        "rdma-bind" = "", Text, Live;
        "rdma-completion-vector" = "-1", Number(-1, 1024), Startup;
        "rdma-port" = "0", PORT, Live;
        "rdma-rx-size" = "1048576", Number(64 << 10, 16 << 20), Startup;
        "tls-dh-params-file" = "", Text, Live;
        "tls-session-cache-size" = "20480", SMALL, Live;
        "tls-session-cache-timeout" = "300", SMALL, Live;
    }
    /// What these would allow stays forbidden, and the log never holds users' data
    "Guards" {
        "enable-debug-command" = "no", GUARD, Startup;
        "enable-module-command" = "no", GUARD, Startup;
        "enable-protected-configs" = "no", GUARD, Startup;
        "hide-user-data-from-log" = "yes", Switch, Live;
    }
    /// The process keeps its name and messages, seeds its hashes at random, and orders text by its bytes
    "Process" {
        "always-show-logo" = "no", Switch, Startup;
        "crash-log-enabled" = "yes", Switch, Live;
        "crash-memcheck-enabled" = "yes", Switch, Live;
        "extended-redis-compatibility" = "no", Switch, Live;
        "hash-seed" = "", Text, Startup;
        "ignore-warnings" = "", Text, Live;
        "locale-collate" = "", Text, Live;
        "proc-title-template" = "{title} {listen-addr} {server-mode}", Text, Live;
        "set-proc-title" = "yes", Switch, Startup;
    }
    /// There is no cluster bus, election or slot migration, and one announced address
    "Cluster" {
        "cluster-allow-pubsubshard-when-down" = "yes", Switch, Live;
        "cluster-allow-reads-when-down" = "no", Switch, Live;
        "cluster-allow-replica-migration" = "yes", Switch, Live;
        "cluster-announce-bus-port" = "0", PORT, Live;
        "cluster-announce-client-ipv4" = "", Text, Live;
        "cluster-announce-client-ipv6" = "", Text, Live;
        "cluster-announce-client-port" = "0", PORT, Live;
        "cluster-announce-client-tls-port" = "0", PORT, Live;
        "cluster-announce-human-nodename" = "", Text, Live;
        "cluster-blacklist-ttl" = "60", LARGE, Live;
        "cluster-config-file" = "nodes.conf", Text, Startup;
        "cluster-config-save-behavior" = "sync", OneOf("sync, best-effort"), Live;
        "cluster-databases" = "1", Number(1, INT), Startup;
        "cluster-enabled" = "no", Switch, Startup;
        "cluster-link-sendbuf-limit" = "0", Bytes(0, u64::MAX), Live;
        "cluster-manual-failover-timeout" = "5000", Number(1, INT), Live;
        "cluster-migration-barrier" = "1", SMALL, Live;
        "cluster-node-timeout" = "15000", LARGE, Live;
        "cluster-port" = "0", PORT, Startup;
        "cluster-replica-no-failover" | "cluster-slave-no-failover" = "no", Switch, Live;
        "cluster-replica-validity-factor" | "cluster-slave-validity-factor" = "10", SMALL, Live;
        "cluster-require-full-coverage" = "yes", Switch, Live;
        "cluster-slot-migration-log-max-len" = "1000", LARGE, Live;
        "cluster-slot-stats-enabled" = "no", Switch, Live;
        "slot-migration-max-failover-repl-bytes" = "0", BytesOrNone, Live;
        "tls-cluster" = "no", Switch, Live;
    }
    /// For debugging Redis or Valkey. `CONFIG GET` shows them only by their full names
    HIDDEN {
        "cluster-message-gossip-perc" = "10", Number(1, 100), Live;
        "cluster-ping-interval" = "0", LARGE, Live;
        "debug-context" = "", Text, Live;
        "enable-debug-assert" = "no", Switch, Startup;
        "io-threads-always-active" = "no", Switch, Live;
        "key-load-delay" = "0", SIGNED, Live;
        "loading-process-events-interval-bytes" = "2097152", Number(1024, INT), Live;
        "lua-enable-insecure-api" | "lua-enable-deprecated-api" = "no", Switch, Protected;
        "min-io-threads-avoid-copy-reply" = "7", SMALL, Live;
        "min-string-size-avoid-copy-reply" = "16384", SMALL, Live;
        "min-string-size-avoid-copy-reply-threaded" = "65536", SMALL, Live;
        "rdb-key-save-delay" = "0", SIGNED, Live;
        "use-exit-on-panic" = "no", Switch, Live;
        "watchdog-period" = "0", SMALL, Live;
    }
}
