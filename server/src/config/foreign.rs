//! Directives of Redis and Valkey that cannot be followed here, or that Redis itself no longer has.
//! Those that merely have no effect are in `inert.rs`.

struct Unsupported {
    names: &'static [&'static str],
    /// Values that ask for nothing.
    harmless: &'static [&'static str],
    reason: &'static str,
}

const UNSUPPORTED: &[Unsupported] = &[
    Unsupported {
        names: &["loadmodule"],
        harmless: &[],
        reason: "there are no modules",
    },
    Unsupported {
        names: &["cluster-enabled"],
        harmless: &["no"],
        reason: "shard through a proxy, or set blitz-cluster-emulation for cluster clients",
    },
    Unsupported {
        names: &["sentinel"],
        harmless: &[],
        reason: "run redis-sentinel itself, which can watch BlitzKV",
    },
    Unsupported {
        names: &["rdma-port"],
        harmless: &["0"],
        reason: "there are no modules, and so no RDMA",
    },
];

/// What older and newer versions have for tuning. A trailing `*` stands for any ending.
const OTHER_VERSIONS: &str = "
    active-defrag-* aof-rewrite-* cluster-* events-per-io-thread hash-max-* lazyfree-* list-max-*
    lua-replicate-commands max-new-* repl-diskless-* set-max-* zset-max-*
";

/// Whether some values of the directive are refused. `name` is in lower case.
pub(super) fn is_restricted(name: &str) -> bool {
    restriction(name).is_some()
}

/// Why the server cannot go on with this value, if it cannot.
pub(super) fn objection(name: &str, value: &[u8]) -> Option<String> {
    let entry = restriction(name)?;
    let is_value = |harmless: &&str| harmless.as_bytes().eq_ignore_ascii_case(value);
    (!entry.harmless.iter().any(is_value)).then(|| format!("not supported: {}", entry.reason))
}

fn restriction(name: &str) -> Option<&'static Unsupported> {
    UNSUPPORTED.iter().find(|it| it.names.contains(&name))
}

/// Whether a file may hold the directive although `CONFIG` does not know it.
pub(super) fn is_of_another_version(name: &str) -> bool {
    let covers = |pattern: &str| match pattern.strip_suffix('*') {
        Some(start) => name.starts_with(start),
        None => name == pattern,
    };
    OTHER_VERSIONS.split_whitespace().any(covers)
}
