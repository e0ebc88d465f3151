//! The counters behind `INFO` and `LATENCY HISTOGRAM`.
//!
//! Each thread counts in a block of its own, with plain loads and stores, and a reader sums the
//! blocks. A reset therefore clears nothing: it records the sums, to be subtracted later.

mod command_log;
mod errors;
mod latency;

use std::collections::{BTreeMap, VecDeque};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use thread_local::ThreadLocal;

use crate::config::Config;
pub use command_log::CommandLog;
pub use latency::{Spike, Spikes};

/// The size of the command table at most.
pub const COMMANDS_MAX: usize = 512;
/// Rates are averages over this many calls of [`Stats::sample`].
const SAMPLES: usize = 16;

macro_rules! counters {
    ($($variant:ident = $name:literal,)*) => {
        #[derive(Clone, Copy)]
        pub enum Counter {
            $($variant,)*
        }

        const COUNTER_NAMES: &[&str] = &[$($name,)*];
    };
}

// Each with its name in `INFO stats`.
counters! {
    Connections = "total_connections_received",
    InputBytes = "total_net_input_bytes",
    OutputBytes = "total_net_output_bytes",
    ReplicationInputBytes = "total_net_repl_input_bytes",
    ReplicationOutputBytes = "total_net_repl_output_bytes",
    Reads = "total_reads_processed",
    Writes = "total_writes_processed",
    ErrorReplies = "total_error_replies",
    FailedAuthentications = "acl_access_denied_auth",
    DeniedCommands = "acl_access_denied_cmd",
    DeniedKeys = "acl_access_denied_key",
    DeniedChannels = "acl_access_denied_channel",
    DeniedCertificates = "acl_access_denied_tls_cert",
    DeniedDatabases = "acl_access_denied_db",
    FullSyncs = "sync_full",
    PartialSyncs = "sync_partial_ok",
    PartialSyncsRefused = "sync_partial_err",
    RejectedConnections = "rejected_connections",
    EvictedKeys = "evicted_keys",
    EvictedClients = "evicted_clients",
    InputLimitDisconnections = "client_query_buffer_limit_disconnections",
    OutputLimitDisconnections = "client_output_buffer_limit_disconnections",
    EvictedScripts = "evicted_scripts",
    SweepsCutShort = "expired_time_cap_reached_count",
    OverLimitMs = "total_eviction_exceeded_time",
}

/// A command's cells: these three, then the calls that took up to 1, 2, 4, … microseconds.
const NANOS: usize = 0;
const REJECTED: usize = 1;
const FAILED: usize = 2;
const HISTOGRAM: usize = 3;
const CELLS: usize = 32;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct CommandCounts([u64; CELLS]);

impl CommandCounts {
    pub fn calls(&self) -> u64 {
        self.histogram().map(|(_, calls)| calls).sum()
    }

    pub fn micros(&self) -> u64 {
        self.0[NANOS] / 1000
    }

    /// Refused before they ran.
    pub fn rejected(&self) -> u64 {
        self.0[REJECTED]
    }

    pub fn failed(&self) -> u64 {
        self.0[FAILED]
    }

    /// The upper bound, in microseconds, of the bucket that holds this percentile.
    pub fn percentile_micros(&self, percent: f64) -> u64 {
        let (rank, mut calls_so_far) = (self.calls() as f64 * percent / 100.0, 0);
        let bucket = self.histogram().find(|(_, calls)| {
            calls_so_far += calls;
            calls_so_far as f64 >= rank
        });
        bucket.map_or(0, |(micros, _)| micros)
    }

    /// Upper bounds in microseconds, rising, each with the calls above the bound before it.
    pub fn histogram(&self) -> impl Iterator<Item = (u64, u64)> {
        let buckets = self.0[HISTOGRAM..].iter().enumerate();
        buckets
            .filter(|(_, calls)| **calls > 0)
            .map(|(power, &calls)| (1 << power, calls))
    }
}

#[derive(Clone, Default)]
pub struct Counts {
    counters: [u64; COUNTER_NAMES.len()],
    /// By number in the command table.
    pub commands: BTreeMap<usize, CommandCounts>,
}

impl Counts {
    pub fn counters(&self) -> impl Iterator<Item = (&'static str, u64)> {
        COUNTER_NAMES.iter().copied().zip(self.counters)
    }

    pub fn calls(&self) -> u64 {
        self.commands.values().map(CommandCounts::calls).sum()
    }
}

struct Block {
    counters: [AtomicU64; COUNTER_NAMES.len()],
    commands: Box<[OnceLock<Box<[AtomicU64; CELLS]>>; COMMANDS_MAX]>,
}

impl Default for Block {
    fn default() -> Self {
        Self {
            counters: std::array::from_fn(|_| AtomicU64::new(0)),
            commands: Box::new([const { OnceLock::new() }; COMMANDS_MAX]),
        }
    }
}

pub struct Stats {
    /// Times commands by the processor's counter where that is steady, which is the cheapest clock.
    pub stopwatch: quanta::Clock,
    pub slow_log: CommandLog,
    pub large_requests: CommandLog,
    pub large_replies: CommandLog,
    pub latency: latency::LatencyMonitor,
    /// The least that some log or the latency monitor takes.
    notable_micros: AtomicU64,
    notable_reply_bytes: AtomicU64,
    /// The memory in use before there was any data.
    pub startup_bytes: u64,
    maxmemory: AtomicU64,
    /// How long memory has been over `maxmemory` without a break.
    over_limit_ms: AtomicU64,
    pub started_at: Instant,
    /// Differs in each process, so that others can tell a restart.
    pub run_id: String,
    blocks: ThreadLocal<CachePadded<Block>>,
    at_reset: Mutex<Counts>,
    errors: errors::Errors,
    /// Commands, input bytes and output bytes so far, oldest first.
    samples: Mutex<VecDeque<(Instant, [u64; 3])>>,
    peak_memory_bytes: AtomicU64,
}

impl Default for Stats {
    fn default() -> Self {
        Self {
            stopwatch: quanta::Clock::new(),
            slow_log: Default::default(),
            large_requests: Default::default(),
            large_replies: Default::default(),
            latency: Default::default(),
            notable_micros: Default::default(),
            notable_reply_bytes: Default::default(),
            startup_bytes: crate::memory::used_bytes(),
            maxmemory: Default::default(),
            over_limit_ms: Default::default(),
            started_at: Instant::now(),
            run_id: (0..40).map(|_| fastrand::digit(16)).collect(),
            blocks: Default::default(),
            at_reset: Default::default(),
            errors: Default::default(),
            samples: Default::default(),
            peak_memory_bytes: Default::default(),
        }
    }
}

/// For a cell that only this thread writes.
#[inline]
fn increase(cell: &AtomicU64, amount: u64) {
    cell.store(cell.load(Relaxed) + amount, Relaxed);
}

impl Stats {
    pub(super) fn configure(&self, config: &Config) {
        let slow_micros = self
            .slow_log
            .configure(config.slowlog_log_slower_than, config.slowlog_max_len);
        self.large_requests.configure(
            config.commandlog_request_larger_than,
            config.commandlog_large_request_max_len,
        );
        let reply_bytes = self.large_replies.configure(
            config.commandlog_reply_larger_than,
            config.commandlog_large_reply_max_len,
        );
        let spike_ms = config.latency_monitor_threshold;
        let micros = match spike_ms {
            0 => slow_micros,
            _ => slow_micros.min(spike_ms.saturating_mul(1000)),
        };
        self.latency.threshold_ms.store(spike_ms, Relaxed);
        self.notable_micros.store(micros, Relaxed);
        self.notable_reply_bytes.store(reply_bytes, Relaxed);
        self.maxmemory.store(config.maxmemory, Relaxed);
    }

    /// Whether a command's time or its reply may have to be recorded.
    #[inline]
    pub fn is_notable(&self, micros: u64, reply_bytes: u64) -> bool {
        (micros >= self.notable_micros.load(Relaxed))
            | (reply_bytes >= self.notable_reply_bytes.load(Relaxed))
    }

    #[inline]
    pub fn add(&self, counter: Counter, amount: u64) {
        increase(
            &self.blocks.get_or_default().counters[counter as usize],
            amount,
        );
    }

    /// Counts one read or write of a socket, and its bytes.
    #[inline]
    pub fn count_transfer(&self, calls: Counter, sum: Counter, bytes: usize) {
        let counters = &self.blocks.get_or_default().counters;
        increase(&counters[calls as usize], 1);
        increase(&counters[sum as usize], bytes as u64);
    }

    #[inline]
    pub fn count_call(&self, command: usize, nanos: u64) {
        let cells = self.cells(command);
        let power = (u64::BITS - (nanos / 1000).leading_zeros()) as usize;
        increase(&cells[NANOS], nanos);
        increase(&cells[(HISTOGRAM + power).min(CELLS - 1)], 1);
    }

    pub fn count_rejection(&self, command: usize) {
        increase(&self.cells(command)[REJECTED], 1);
    }

    pub fn count_failure(&self, command: usize) {
        increase(&self.cells(command)[FAILED], 1);
    }

    /// Counts an error reply under its first word.
    pub fn count_error(&self, text: &[u8]) {
        self.add(Counter::ErrorReplies, 1);
        self.errors.count(text);
    }

    pub fn errors(&self) -> BTreeMap<String, u64> {
        self.errors.sums()
    }

    /// Everything since the start or the last reset.
    pub fn counts(&self) -> Counts {
        let subtract = |sums: &mut [u64], earlier: &[u64]| {
            sums.iter_mut()
                .zip(earlier)
                .for_each(|(sum, earlier)| *sum -= earlier);
        };
        let at_reset = self.at_reset.lock();
        let mut counts = self.sums();
        subtract(&mut counts.counters, &at_reset.counters);
        for (command, earlier) in &at_reset.commands {
            subtract(
                &mut counts.commands.entry(*command).or_default().0,
                &earlier.0,
            );
        }
        counts
            .commands
            .retain(|_, cells| *cells != CommandCounts::default());
        counts
    }

    pub fn reset(&self) {
        let mut at_reset = self.at_reset.lock();
        *at_reset = self.sums();
        self.errors.clear();
        self.peak_memory_bytes.store(0, Relaxed);
    }

    /// Notes where the counters stand, for the rates and the peak. Called several times a second.
    pub fn sample(&self) {
        self.peak_memory_bytes();
        let sums = self.sums();
        let [input, output] =
            [Counter::InputBytes, Counter::OutputBytes].map(|it| sums.counters[it as usize]);
        let mut samples = self.samples.lock();
        let is_over_limit =
            (1..crate::memory::used_bytes()).contains(&self.maxmemory.load(Relaxed));
        match samples.back().filter(|_| is_over_limit) {
            Some((last, _)) => {
                let millis = last.elapsed().as_millis() as u64;
                self.add(Counter::OverLimitMs, millis);
                self.over_limit_ms.fetch_add(millis, Relaxed);
            }
            None => self.over_limit_ms.store(0, Relaxed),
        }
        if samples.len() > SAMPLES {
            samples.pop_front();
        }
        samples.push_back((Instant::now(), [sums.calls(), input, output]));
    }

    /// Commands, input bytes and output bytes a second, of late.
    pub fn rates(&self) -> [f64; 3] {
        let samples = self.samples.lock();
        match (samples.front(), samples.back()) {
            (Some((start, first)), Some((end, last))) if end > start => std::array::from_fn(|at| {
                (last[at] - first[at]) as f64 / (*end - *start).as_secs_f64()
            }),
            _ => [0.0; 3],
        }
    }

    pub fn over_limit_ms(&self) -> u64 {
        self.over_limit_ms.load(Relaxed)
    }

    pub fn peak_memory_bytes(&self) -> u64 {
        let used_bytes = crate::memory::used_bytes();
        self.peak_memory_bytes
            .fetch_max(used_bytes, Relaxed)
            .max(used_bytes)
    }

    #[inline]
    fn cells(&self, command: usize) -> &[AtomicU64; CELLS] {
        self.blocks.get_or_default().commands[command].get_or_init(Box::default)
    }

    fn sums(&self) -> Counts {
        let add = |sums: &mut [u64], cells: &[AtomicU64]| {
            sums.iter_mut()
                .zip(cells)
                .for_each(|(sum, cell)| *sum += cell.load(Relaxed));
        };
        let mut counts = Counts::default();
        for block in self.blocks.iter() {
            add(&mut counts.counters, &block.counters);
            for (command, cells) in block.commands.iter().enumerate() {
                if let Some(cells) = cells.get() {
                    add(&mut counts.commands.entry(command).or_default().0, &**cells);
                }
            }
        }
        counts
    }
}
