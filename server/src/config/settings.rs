//! Every setting. An entry is a one-line summary, then
//! `field: Type = "default", Syntax, When, "name" | "alias";`.
//!
//! After a change, `UPDATE_DOCS=1 cargo test -p blitzkv --lib config` rewrites the manual's table.

use std::path::PathBuf;

use super::access::{ChannelsDefault, EachLine, Lines};
use super::events::KeyspaceEvents;
use super::limits::{ClientsShare, OutputLimits};
use super::preference::Preference;
use super::process::*;
use super::replication::{Address, Host, UserName};
use super::shutdown::ShutdownOptions;
use super::syntax::*;
use super::table::settings;
use super::tls::{TlsClientAuth, TlsUserField};
use super::values::*;

settings! {
    "Network" {
        /// TCP port; 0 listens on none
        port: u16 = "6379", Integer(0, 65535), Live, "port";
        /// Addresses to listen on; `*` and `::*` mean all, and a leading `-` makes one optional
        bind: Vec<String> = "127.0.0.1 -::1", WordList(Words::Many), Live, "bind";
        /// Threads that serve requests; 0 is one fewer than the CPUs or their quota, and at least one
        io_threads: usize = "0", Integer(0, 256), Startup, "io-threads";
        /// Unix socket to listen on
        unixsocket: Option<PathBuf> = "", FilePath, Startup, "unixsocket";
        /// Its permissions; 0 leaves them to the umask
        unixsocketperm: u32 = "0", Permissions, Startup, "unixsocketperm";
        /// Its group, by name or number; empty leaves it the server's
        unixsocketgroup: String = "", FreeText, Startup, "unixsocketgroup";
        /// Idle seconds after which TCP checks that a client is still there; 0 never does
        tcp_keepalive: u64 = "300", Integer(0, i32::MAX as i64), Live, "tcp-keepalive";
        /// Connections that may wait to be accepted; 4096 may in any case
        tcp_backlog: i32 = "511", Integer(0, i32::MAX as i64), Startup, "tcp-backlog";
        /// Local address of connections to other servers; empty leaves it to the system
        bind_source_addr: Option<String> = "", Host, Live, "bind-source-addr";
        /// Linux's mark for the server's packets; 0 sets none
        socket_mark_id: u32 = "0", Integer(0, u32::MAX as i64), Startup, "socket-mark-id";
        /// HTTP port for the status page and Prometheus; 0 listens on none
        metrics_port: u16 = "0", Integer(0, 65535), Startup, "metrics-port";
        /// Addresses for that port, written as for `bind`
        metrics_bind: Vec<String> = "127.0.0.1 -::1", WordList(Words::Many), Startup, "metrics-bind";
    }
    "Security" {
        /// Password that clients must give; empty asks for none
        requirepass: Password = "", Own, Live, "requirepass";
        /// A user and its ACL rules; one line for each user
        users: Lines = "", EachLine("name rule ..."), Repeated, "user";
        /// File of users, in place of `user` lines
        aclfile: Option<PathBuf> = "", FilePath, Startup, "aclfile";
        /// The channels that a new user may use
        acl_pubsub_default: ChannelsDefault = "resetchannels", Choice, Live, "acl-pubsub-default";
        /// Entries that `ACL LOG` keeps
        acllog_max_len: usize = "128", Integer(0, i64::MAX), Live, "acllog-max-len";
        /// A command and the name that clients must call it by; `""` disables it
        renamed_commands: Lines = "", EachLine("command name"), Repeated, "rename-command";
        /// Whether only local clients are served while there is no password
        protected_mode: bool = "yes", YesNo, Live, "protected-mode";
        /// TLS port; 0 listens on none
        tls_port: u16 = "0", Integer(0, 65535), Live, "tls-port";
        /// The server's certificate chain, in PEM
        tls_cert_file: Option<PathBuf> = "", FilePath, Live, "tls-cert-file";
        /// Its private key, in PEM
        tls_key_file: Option<PathBuf> = "", FilePath, Live, "tls-key-file";
        /// The key's password, if it is encrypted
        tls_key_file_pass: Password = "", Own, Live, "tls-key-file-pass";
        /// The authorities that sign clients' certificates, in PEM
        tls_ca_cert_file: Option<PathBuf> = "", FilePath, Live, "tls-ca-cert-file";
        /// Whether a TLS client must show a certificate
        tls_auth_clients: TlsClientAuth = "yes", Choice, Live, "tls-auth-clients";
        /// The part of that certificate that logs the client in as a user
        tls_auth_clients_user: TlsUserField = "off", Choice, Live, "tls-auth-clients-user";
        /// `TLSv1.2`, `TLSv1.3`, or both if empty
        tls_protocols: Vec<String> = "", WordList(Words::Many), Live, "tls-protocols";
        /// A folder of authorities, as `openssl rehash` leaves it
        tls_ca_cert_dir: Option<PathBuf> = "", FilePath, Live, "tls-ca-cert-dir";
        /// Whether a replica connects to its primary with TLS
        tls_replication: bool = "no", YesNo, Live, "tls-replication";
        /// The certificate chain to show to other servers; empty means `tls-cert-file`
        tls_client_cert_file: Option<PathBuf> = "", FilePath, Live, "tls-client-cert-file";
        /// Its private key
        tls_client_key_file: Option<PathBuf> = "", FilePath, Live, "tls-client-key-file";
        /// That key's password
        tls_client_key_file_pass: Password = "", Own, Live, "tls-client-key-file-pass";
        /// The cipher suites of TLS 1.2, as OpenSSL lists them; empty allows all
        tls_ciphers: String = "", FreeText, Live, "tls-ciphers";
        /// The cipher suites of TLS 1.3, between colons; empty allows all
        tls_ciphersuites: String = "", FreeText, Live, "tls-ciphersuites";
        /// Whether the server's order of cipher suites counts, and not the client's
        tls_prefer_server_ciphers: bool = "no", YesNo, Live, "tls-prefer-server-ciphers";
        /// Whether clients may resume a TLS session
        tls_session_caching: bool = "yes", YesNo, Live, "tls-session-caching";
        /// Seconds between looks at whether the certificates' files have changed; 0 means never
        tls_auto_reload_interval: u64 = "0", Integer(0, i32::MAX as i64), Live, "tls-auto-reload-interval";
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
        /// Whether a primary keeps all its keys, expired or not, while a tool copies data into it
        import_mode: bool = "no", YesNo, Live, "import-mode";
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
        /// Entries in a stream's node, the unit of approximate trimming; 0 sets no limit
        stream_node_max_entries: u64 = "100", Integer(0, i64::MAX), Live, "stream-node-max-entries";
        /// Bytes of uncompressed entries in a stream's node; 0 sets no limit
        stream_node_max_bytes: u64 = "4096", Size(0, i64::MAX as u64), Live, "stream-node-max-bytes";
    }
    "Compression" {
        /// Whether keyspaces train by themselves
        blitz_compression: bool = "yes", YesNo, Live, "blitz-compression";
        /// A keyspace trains once it has more rows and elements than this
        blitz_train_threshold: u64 = "65536", Integer(1, i64::MAX), Live, "blitz-train-threshold";
        /// Whether training looks for fields that predict each other
        blitz_learn_structure: bool = "yes", YesNo, Live, "blitz-learn-structure";
        /// Whether long values get the smallest codes or ones that are faster to write and read
        blitz_prefer: Preference = "memory", Choice, Live, "blitz-prefer";
        /// Shortest element of a collection that is coded; 0 codes all, even those that grow
        blitz_element_min_bytes: usize = "16", Integer(0, 1 << 20), Startup, "blitz-element-min-bytes";
        /// Size of the cache of decompressed rows; `auto` follows the data and 0 turns it off
        blitz_row_cache_bytes: Option<u64> = "auto", SizeOrAuto, Live, "blitz-row-cache-bytes";
        /// Key patterns, such as `user:*:cart`, that each form a keyspace
        blitz_keyspaces: Vec<String> = "", WordList(Words::Accumulated), Startup, "blitz-keyspaces";
        /// How much disk the coldest keys may take once memory reaches `maxmemory`; 0 keeps all in memory
        blitz_disk_size: u64 = "0", Size(0, u64::MAX), Startup, "blitz-disk-size";
        /// The folder for those keys, relative to the data folder
        blitz_disk_dir: PathBuf = "blitz-disk", FilePath, Startup, "blitz-disk-dir";
        /// Whether every key goes to the disk before each request, which is slow and meant for tests
        blitz_disk_eager: bool = "no", YesNo, Live, "blitz-disk-eager";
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
        /// Size beyond which a HyperLogLog turns from sparse to dense
        hll_sparse_max_bytes: u64 = "3000", Size(0, i64::MAX as u64), Live, "hll-sparse-max-bytes";
        /// Milliseconds after which a script is stopped; 0 sets no limit
        script_time_limit: u64 = "30000", Integer(0, u32::MAX as i64), Live, "script-time-limit";
        /// Memory that a script may use; also the most for all loaded scripts, and for all libraries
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
        /// Bytes from which a request is logged as large; -1 logs none
        commandlog_request_larger_than: i64 = "1048576", Integer(-1, i64::MAX), Live, "commandlog-request-larger-than";
        /// Entries that the log of large requests keeps
        commandlog_large_request_max_len: usize = "128", Integer(0, i64::MAX), Live, "commandlog-large-request-max-len";
        /// Bytes from which a reply is logged as large; -1 logs none
        commandlog_reply_larger_than: i64 = "1048576", Integer(-1, i64::MAX), Live, "commandlog-reply-larger-than";
        /// Entries that the log of large replies keeps
        commandlog_large_reply_max_len: usize = "128", Integer(0, i64::MAX), Live, "commandlog-large-reply-max-len";
        /// Milliseconds from which the latency monitor records an event; 0 turns it off
        latency_monitor_threshold: u64 = "0", Integer(0, i64::MAX), Live, "latency-monitor-threshold";
        /// Whether `LATENCY HISTOGRAM` and `INFO latencystats` report
        latency_tracking: bool = "yes", YesNo, Live, "latency-tracking";
        /// The percentiles in `INFO latencystats`
        latency_percentiles: Vec<f64> = "50 99 99.9", Percentiles, Live, "latency-tracking-info-percentiles";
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
        /// Whether a replica refuses its clients' writes; those that it takes stay local
        replica_read_only: bool = "yes", YesNo, Live, "replica-read-only" | "slave-read-only";
        /// Whether a replica leaves eviction to its primary
        replica_ignore_maxmemory: bool = "yes", YesNo, Live, "replica-ignore-maxmemory" | "slave-ignore-maxmemory";
        /// A primary refuses writes with fewer good replicas than this
        min_replicas_to_write: usize = "0", Integer(0, i32::MAX as i64), Live, "min-replicas-to-write" | "min-slaves-to-write";
        /// A good replica has been heard from within this many seconds; 0 turns the rule off
        min_replicas_max_lag: u64 = "10", Integer(0, i32::MAX as i64), Live, "min-replicas-max-lag" | "min-slaves-max-lag";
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
    "Cluster emulation" {
        /// Whether the server and its replicas answer as a cluster of one shard
        blitz_cluster_emulation: bool = "no", YesNo, Startup, "blitz-cluster-emulation";
        /// Address that cluster clients are given; empty means the one that they connected to
        cluster_announce_ip: String = "", FreeText, Live, "cluster-announce-ip";
        /// Host name that they are given beside it
        cluster_announce_hostname: String = "", FreeText, Live, "cluster-announce-hostname";
        /// Port that they are given; 0 means `port`
        cluster_announce_port: u16 = "0", Integer(0, 65535), Live, "cluster-announce-port";
        /// The same for TLS; 0 means `tls-port`
        cluster_announce_tls_port: u16 = "0", Integer(0, 65535), Live, "cluster-announce-tls-port";
        /// Whether they should connect to the address, the name, or the host that they already use
        cluster_preferred_endpoint_type: EndpointType = "ip", Choice, Live, "cluster-preferred-endpoint-type";
    }
    "General" {
        /// How much is logged
        loglevel: LogLevel = "notice", Choice, Live, "loglevel";
        /// File to log to, instead of standard output
        logfile: Option<PathBuf> = "", FilePath, Startup, "logfile";
        /// How a line of the log is laid out
        log_format: LogFormat = "legacy", Choice, Live, "log-format";
        /// How its time is written; `legacy` is ISO 8601 too
        log_timestamp_format: TimestampFormat = "legacy", Choice, Live, "log-timestamp-format";
        /// Whether the log also goes to the system's
        syslog_enabled: bool = "no", YesNo, Startup, "syslog-enabled";
        /// The program's name there
        syslog_ident: String = "blitzkv", FreeText, Startup, "syslog-ident";
        /// Its facility there
        syslog_facility: SyslogFacility = "local0", Choice, Startup, "syslog-facility";
        /// File to hold the process id while the server runs
        pidfile: Option<PathBuf> = "", FilePath, Startup, "pidfile";
        /// Whether the server goes into the background
        daemonize: bool = "no", YesNo, Startup, "daemonize";
        /// The service manager to tell once the server is ready; under one, `daemonize` is off
        supervised: Supervisor = "no", Choice, Startup, "supervised";
        /// Whether the server sets its score for Linux's OOM killer, and how
        oom_score_adj: OomScoreMode = "no", Choice, Live, "oom-score-adj";
        /// The scores; the third is not used
        oom_score_adj_values: OomScores = "0 200 800", Own, Live, "oom-score-adj-values";
        /// Where the server runs, for clients that read from the nearest replica
        availability_zone: String = "", FreeText, Live, "availability-zone";
        /// Number of databases, up to 65,536
        databases: usize = "16", Integer(1, 1 << 16), Startup, "databases";
    }
}
