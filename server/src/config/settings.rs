//! Every setting. An entry is a one-line summary, then
//! `field: Type = "default", Syntax, When, "name" | "alias";`.
//!
//! After a change, `UPDATE_DOCS=1 cargo test -p blitzkv --lib config` rewrites the manual's table.

use std::path::PathBuf;

use super::events::KeyspaceEvents;
use super::limits::{ClientsShare, OutputLimits};
use super::replication::{Address, Host, UserName};
use super::shutdown::ShutdownOptions;
use super::syntax::*;
use super::table::settings;
use super::tls::TlsClientAuth;
use super::values::*;

settings! {
    "Network" {
        /// TCP port; 0 listens on none
        port: u16 = "6379", Integer(0, 65535), Startup, "port";
        /// Addresses to listen on; `*` and `::*` mean all, and a leading `-` makes one optional
        bind: Vec<String> = "127.0.0.1 -::1", WordList(Words::Many), Startup, "bind";
        /// Threads that serve requests; 0 is one fewer than the CPUs or their quota, and at least one
        io_threads: usize = "0", Integer(0, 256), Startup, "io-threads";
        /// Unix socket to listen on
        unixsocket: Option<PathBuf> = "", FilePath, Startup, "unixsocket";
        /// Its permissions; 0 leaves them to the umask
        unixsocketperm: u32 = "0", Permissions, Startup, "unixsocketperm";
        /// Idle seconds after which TCP checks that a client is still there; 0 never does
        tcp_keepalive: u64 = "300", Integer(0, 32767), Live, "tcp-keepalive";
        /// HTTP port for Prometheus; 0 listens on none
        metrics_port: u16 = "0", Integer(0, 65535), Startup, "metrics-port";
        /// Addresses for that port, written as for `bind`
        metrics_bind: Vec<String> = "127.0.0.1 -::1", WordList(Words::Many), Startup, "metrics-bind";
    }
    "Security" {
        /// Password that clients must give; empty asks for none
        requirepass: Password = "", Own, Live, "requirepass";
        /// Whether only local clients are served while there is no password
        protected_mode: bool = "yes", YesNo, Live, "protected-mode";
        /// TLS port; 0 listens on none
        tls_port: u16 = "0", Integer(0, 65535), Startup, "tls-port";
        /// The server's certificate chain, in PEM
        tls_cert_file: Option<PathBuf> = "", FilePath, Live, "tls-cert-file";
        /// Its private key, in PEM
        tls_key_file: Option<PathBuf> = "", FilePath, Live, "tls-key-file";
        /// The authorities that sign clients' certificates, in PEM
        tls_ca_cert_file: Option<PathBuf> = "", FilePath, Live, "tls-ca-cert-file";
        /// Whether a TLS client must show a certificate
        tls_auth_clients: TlsClientAuth = "yes", Choice, Live, "tls-auth-clients";
        /// `TLSv1.2`, `TLSv1.3`, or both if empty
        tls_protocols: Vec<String> = "", WordList(Words::Many), Live, "tls-protocols";
    }
    "Memory" {
        /// Memory limit; 0 sets none. If not given, it follows the container's limit
        maxmemory: u64 = "0", Size(0, u64::MAX), Live, "maxmemory";
        /// What is evicted at the limit
        maxmemory_policy: EvictionPolicy = "noeviction", Choice, Live, "maxmemory-policy";
        /// Higher values evict more exactly and more slowly
        maxmemory_samples: usize = "5", Integer(1, 64), Live, "maxmemory-samples";
        /// Limit on all clients' buffers together; `auto` follows `maxmemory` and 0 sets none
        maxmemory_clients: ClientsShare = "auto", Own, Live, "maxmemory-clients";
        /// Higher values make a key's frequency counter rise more slowly
        lfu_log_factor: u32 = "10", Integer(0, i32::MAX as i64), Live, "lfu-log-factor";
        /// Minutes after which frequency counters drop by one; 0 means never
        lfu_decay_time: u64 = "1", Integer(0, i32::MAX as i64), Live, "lfu-decay-time";
    }
    "Limits" {
        /// Longest argument of a request, and longest string value
        proto_max_bulk_len: u64 = "512mb", Size(1 << 20, i64::MAX as u64), Live, "proto-max-bulk-len";
        /// Connections at one time
        maxclients: usize = "10000", Integer(1, u32::MAX as i64), Live, "maxclients";
        /// Seconds after which an idle client is dropped; 0 means never
        timeout: u64 = "0", Integer(0, i32::MAX as i64), Live, "timeout";
        /// Requests of one client that may wait to run
        client_query_buffer_limit: u64 = "1gb", Size(1 << 20, i64::MAX as u64), Live, "client-query-buffer-limit";
        /// Unsent output of one client, by class; a size of 0 sets no limit
        client_output_buffer_limit: OutputLimits = "normal 1gb 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", Own, Live, "client-output-buffer-limit";
    }
    "Compression" {
        /// Whether keyspaces train by themselves
        blitz_compression: bool = "yes", YesNo, Live, "blitz-compression";
        /// A keyspace trains once it has more rows than this
        blitz_train_threshold: u64 = "65536", Integer(1, i64::MAX), Live, "blitz-train-threshold";
        /// Whether training looks for fields that predict each other
        blitz_learn_structure: bool = "yes", YesNo, Live, "blitz-learn-structure";
        /// Size of the cache of decompressed rows; `auto` follows the data and 0 turns it off
        blitz_row_cache_bytes: Option<u64> = "auto", SizeOrAuto, Live, "blitz-row-cache-bytes";
        /// Key patterns, such as `user:*:cart`, that each form a keyspace
        blitz_keyspaces: Vec<String> = "", WordList(Words::Accumulated), Startup, "blitz-keyspaces";
    }
    "Persistence" {
        /// The data folder
        dir: PathBuf = ".", FilePath, Protected, "dir";
        /// Pairs of seconds and changes after which a snapshot is saved; empty saves none
        save: Vec<SaveRule> = "3600 1 300 100 60 10000", Own, Live, "save";
        /// Whether every write goes to an append-only file
        appendonly: bool = "no", YesNo, Live, "appendonly";
        /// When the append-only file is synced to the disk
        appendfsync: SyncPolicy = "everysec", Choice, Live, "appendfsync";
        /// Redis's snapshot; ours has the same name with `.bkv` for `.rdb`
        dbfilename: String = "dump.rdb", FileName, Protected, "dbfilename";
        /// The folder of the append-only file's parts, within `dir`
        appenddirname: String = "appendonlydir", FileName, Startup, "appenddirname";
        /// What the names of those parts start with
        appendfilename: String = "appendonly.aof", FileName, Startup, "appendfilename";
        /// Growth of the append-only file, in percent, that starts a rewrite; 0 starts none
        auto_aof_rewrite_percentage: u64 = "100", Integer(0, i32::MAX as i64), Live, "auto-aof-rewrite-percentage";
        /// Size below which growth starts no rewrite
        auto_aof_rewrite_min_size: u64 = "64mb", Size(0, i64::MAX as u64), Live, "auto-aof-rewrite-min-size";
        /// Whether a torn last record of the append-only file is dropped, or stops the start
        aof_load_truncated: bool = "yes", YesNo, Live, "aof-load-truncated";
        /// Whether writes are refused while snapshots fail
        stop_writes_on_bgsave_error: bool = "yes", YesNo, Live, "stop-writes-on-bgsave-error";
        /// Whose format `DUMP` and `redis-cli --rdb` use for hash fields that expire
        blitz_rdb_dialect: RdbDialect = "valkey", Choice, Live, "blitz-rdb-dialect";
        /// Whether every save also writes an RDB file, in place of the one that `dbfilename` names
        blitz_save_rdb: bool = "no", YesNo, Live, "blitz-save-rdb";
        /// What a start does if Redis has written to the folder since BlitzKV did
        blitz_folder_conflict: FolderConflict = "refuse", Choice, Startup, "blitz-folder-conflict";
        /// Seconds for which a shutdown waits for replicas to catch up
        shutdown_timeout: u64 = "10", Integer(0, i32::MAX as i64), Live, "shutdown-timeout";
        /// The options of `SHUTDOWN` that SIGTERM has
        shutdown_on_sigterm: ShutdownOptions = "default", Own, Live, "shutdown-on-sigterm";
        /// The options of `SHUTDOWN` that SIGINT has
        shutdown_on_sigint: ShutdownOptions = "default", Own, Live, "shutdown-on-sigint";
    }
    "Scripts" {
        /// Milliseconds after which a script is stopped; 0 sets no limit
        script_time_limit: u64 = "30000", Integer(0, u32::MAX as i64), Live, "script-time-limit";
        /// Memory that a script may use
        script_memory_limit: u64 = "256mb", Size(1 << 20, i64::MAX as u64), Live, "script-memory-limit";
        /// Milliseconds after which other clients get `BUSY` instead of waiting; 0 means never
        busy_reply_threshold: u64 = "5000", Integer(0, i64::MAX), Live, "busy-reply-threshold" | "lua-time-limit";
    }
    "Events" {
        /// Letters for the keyspace events to publish
        notify_keyspace_events: KeyspaceEvents = "", Own, Live, "notify-keyspace-events";
        /// Keys that `CLIENT TRACKING` remembers; 0 sets no limit
        tracking_table_max_keys: usize = "1000000", Integer(0, i64::MAX), Live, "tracking-table-max-keys";
        /// Microseconds from which a command is logged as slow; -1 logs none
        slowlog_log_slower_than: i64 = "10000", Integer(-1, i64::MAX), Live, "slowlog-log-slower-than" | "commandlog-execution-slower-than";
        /// Entries that the slow log keeps
        slowlog_max_len: usize = "128", Integer(0, i64::MAX), Live, "slowlog-max-len" | "commandlog-slow-execution-max-len";
    }
    "Replication" {
        /// Host and port of the primary to follow; `REPLICAOF` changes it
        replicaof: Option<Address> = "no one", Own, Startup, "replicaof" | "slaveof";
        /// Password to give the primary
        masterauth: Password = "", Own, Live, "masterauth" | "primaryauth";
        /// User to give the primary, if it has ACL users
        masteruser: Option<String> = "", UserName, Live, "masteruser" | "primaryuser";
        /// Whether a replica answers reads while its link is down
        replica_serve_stale_data: bool = "yes", YesNo, Live, "replica-serve-stale-data" | "slave-serve-stale-data";
        /// Sentinel promotes the replica with the lowest; 0 means never
        replica_priority: u32 = "100", Integer(0, i32::MAX as i64), Live, "replica-priority" | "slave-priority";
        /// Whether Sentinel tells clients of this replica
        replica_announced: bool = "yes", YesNo, Live, "replica-announced";
        /// Host at which others reach this replica; empty means the address that it connects from
        replica_announce_ip: Option<String> = "", Host, Live, "replica-announce-ip" | "slave-announce-ip";
        /// Port at which others reach this replica; 0 means `port`
        replica_announce_port: u16 = "0", Integer(0, 65535), Live, "replica-announce-port" | "slave-announce-port";
        /// How much of the stream is kept for replicas that reconnect
        repl_backlog_size: u64 = "1mb", Size(1, i64::MAX as u64), Live, "repl-backlog-size";
        /// Seconds without replicas after which a primary frees the backlog; 0 means never
        repl_backlog_ttl: u64 = "3600", Integer(0, i32::MAX as i64), Live, "repl-backlog-ttl";
        /// Seconds between a primary's pings
        repl_ping_replica_period: u64 = "10", Integer(1, i32::MAX as i64), Live, "repl-ping-replica-period" | "repl-ping-slave-period";
        /// Seconds of silence after which either side drops the link
        repl_timeout: u64 = "60", Integer(1, i32::MAX as i64), Live, "repl-timeout";
    }
    "General" {
        /// How much is logged
        loglevel: LogLevel = "notice", Choice, Live, "loglevel";
        /// File to log to, instead of standard output
        logfile: Option<PathBuf> = "", FilePath, Protected, "logfile";
        /// File to hold the process id while the server runs
        pidfile: Option<PathBuf> = "", FilePath, Protected, "pidfile";
        /// Whether the server goes into the background
        daemonize: bool = "no", YesNo, Startup, "daemonize";
        /// Number of databases, which is fixed
        databases: usize = "16", Integer(16, 16), Startup, "databases";
    }
}
