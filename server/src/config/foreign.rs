//! Directives of Redis and Valkey that are no settings here, so that an existing file still works.
//!
//! One that only tunes Redis's internals is ignored, with a warning. One whose loss would open the
//! server, lose data or break a deployment stops the start, unless its value switches it off.

pub(super) enum Foreign {
    Ignored,
    Unsupported(&'static Unsupported),
}

pub(super) struct Unsupported {
    names: &'static [&'static str],
    /// Values that ask for nothing.
    harmless: &'static [&'static str],
    pub reason: &'static str,
}

impl Unsupported {
    pub fn allows(&self, value: &[u8]) -> bool {
        let is_value = |harmless: &&str| harmless.as_bytes().eq_ignore_ascii_case(value);
        self.harmless.iter().any(is_value)
    }
}

const UNSUPPORTED: &[Unsupported] = &[
    Unsupported {
        names: &["user", "aclfile", "tls-auth-clients-user"],
        // The first three are what Redis's own CONFIG REWRITE writes for an open server.
        harmless: &[
            "default on nopass ~* &* +@all",
            "default on nopass ~* +@all",
            "default on nopass sanitize-payload ~* &* +@all",
            "off",
            "",
        ],
        reason: "there are no ACL users; use requirepass",
    },
    Unsupported {
        names: &["rename-command"],
        harmless: &[],
        reason: "commands cannot be renamed or hidden",
    },
    Unsupported {
        names: &["loadmodule"],
        harmless: &[],
        reason: "there are no modules",
    },
    Unsupported {
        names: &["cluster-enabled"],
        harmless: &["no"],
        reason: "there is no cluster mode; shard through a proxy",
    },
    Unsupported {
        names: &["sentinel"],
        harmless: &[],
        reason: "run redis-sentinel itself, which can watch BlitzKV",
    },
    Unsupported {
        names: &["min-replicas-to-write", "min-slaves-to-write"],
        harmless: &["0"],
        reason: "writes do not depend on replicas; use WAIT",
    },
    Unsupported {
        names: &["replica-read-only", "slave-read-only"],
        harmless: &["yes"],
        reason: "a replica is always read-only",
    },
    Unsupported {
        names: &["replica-ignore-maxmemory", "slave-ignore-maxmemory"],
        harmless: &["yes"],
        reason: "a replica never evicts",
    },
    Unsupported {
        names: &["tls-replication"],
        harmless: &["no"],
        reason: "a replica connects to its primary without TLS",
    },
    Unsupported {
        names: &["tls-key-file-pass"],
        harmless: &[""],
        reason: "the key file must not be encrypted",
    },
    Unsupported {
        names: &["tls-ca-cert-dir"],
        harmless: &[""],
        reason: "put the authorities in tls-ca-cert-file",
    },
    Unsupported {
        names: &["unixsocketgroup"],
        harmless: &[""],
        reason: "the socket gets the server's group, or that of a setgid folder",
    },
];

/// A trailing `*` stands for any ending.
const IGNORED: &str = "
    acl-pubsub-default acllog-max-len active-defrag-* active-expire-effort activedefrag
    activerehashing always-show-logo aof-rewrite-* aof-timestamp-enabled
    aof-use-rdb-preamble aof_rewrite_cpulist availability-zone bgsave-cpulist
    bgsave_cpulist bio-cpulist bio_cpulist cluster-* commandlog-* crash-log-enabled
    crash-memcheck-enabled disable-thp dual-channel-replication-enabled dynamic-hz
    enable-debug-command enable-module-command enable-protected-configs
    extended-redis-compatibility hash-max-* hide-user-data-from-log hll-sparse-max-bytes hz
    ignore-warnings io-threads-do-reads jemalloc-bg-thread latency-* lazyfree-* list-compress-depth
    list-max-* locale-collate log-format log-timestamp-format max-new-* maxmemory-eviction-tenacity
    min-replicas-max-lag min-slaves-max-lag mptcp no-appendfsync-on-rewrite oom-score-adj*
    prefetch-batch-max-size proc-title-template rdb-del-sync-files rdb-save-incremental-fsync
    rdbchecksum rdbcompression repl-disable-tcp-nodelay repl-diskless-*
    replica-lazy-flush sanitize-dump-payload server-cpulist server_cpulist set-max-* set-proc-title
    slave-lazy-flush stream-node-max-* supervised syslog-* tcp-backlog tls-ciphers tls-ciphersuites
    tls-client-* tls-cluster tls-dh-params-file tls-prefer-server-ciphers tls-session-* zset-max-*
";

/// `name` is in lower case.
pub(super) fn classify(name: &str) -> Option<Foreign> {
    if let Some(entry) = UNSUPPORTED.iter().find(|entry| entry.names.contains(&name)) {
        return Some(Foreign::Unsupported(entry));
    }
    let covers = |pattern: &str| match pattern.strip_suffix('*') {
        Some(start) => name.starts_with(start),
        None => name == pattern,
    };
    let ignored = IGNORED.split_whitespace().any(covers);
    ignored.then_some(Foreign::Ignored)
}
