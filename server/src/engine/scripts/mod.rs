//! The scripts and functions that the server knows, and those that are running.
//!
//! Each thread has an interpreter for scripts, and every script holds at least one shard. Functions
//! keep state, so they share one interpreter and hold every shard. Once any has run for a while, other
//! commands wait without holding a thread, which leaves the threads free to answer `SCRIPT KILL`.
//! Unless they say otherwise, functions that take the server are called with every shard locked.

pub mod cache;
pub mod libraries;
mod recent;

use std::sync::Arc;
use std::time::{Duration, Instant};

use blitzkv_protocol::ReplyWriter;
use crossbeam_utils::CachePadded;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use thread_local::ThreadLocal;
use tokio::runtime::{Handle, RuntimeFlavor};

use super::{Arguments, CommandError, Condition, Outcome, REDIS_VERSION, Server};
use crate::lua::{Code, Host, Interpreter, Invocation, Kind, Limits, Watchdog};
use cache::Cache;
use libraries::Libraries;
use recent::Recent;
pub use recent::{Known, Name};

#[derive(Default)]
pub struct Scripts {
    cache: Mutex<Cache>,
    libraries: Mutex<Libraries>,
    /// Made on first use, as a runner's is.
    function_interpreter: Mutex<Option<Box<Interpreter>>>,
    runners: ThreadLocal<CachePadded<Runner>>,
    /// How many of the running ones are slow. It is locked after a runner's `running`.
    slow_count: Mutex<usize>,
}

/// What one thread needs to run scripts.
#[derive(Default)]
struct Runner {
    interpreter: Mutex<Option<Box<Interpreter>>>,
    running: Mutex<Option<Running>>,
    recent: Mutex<Recent>,
}

/// Who wants code run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Client,
    /// A file or a primary. What it holds was accepted once, perhaps under higher limits.
    Replay,
}

struct Running {
    started: Instant,
    watchdog: Arc<Watchdog>,
    origin: Origin,
    has_written: bool,
    is_slow: bool,
    call: Option<Arc<FunctionCall>>,
}

pub struct FunctionCall {
    pub name: String,
    pub request: Vec<Vec<u8>>,
}

impl Scripts {
    pub fn interpreter_bytes(&self) -> usize {
        self.interpreter_bytes_of(Kind::Script) + self.interpreter_bytes_of(Kind::Function)
    }

    /// Without the interpreters that are running.
    pub fn interpreter_bytes_of(&self, kind: Kind) -> usize {
        let bytes = |slot: &Mutex<Option<Box<Interpreter>>>| {
            slot.lock().as_ref().map_or(0, |it| it.used_memory())
        };
        match kind {
            Kind::Script => self.runners.iter().map(|it| bytes(&it.interpreter)).sum(),
            Kind::Function => bytes(&self.function_interpreter),
        }
    }

    /// The one that began first, which is the one that would be running in Redis.
    fn oldest(&self) -> Option<MappedMutexGuard<'_, Running>> {
        // Runners are always locked in the order of this list.
        let all = self.runners.iter().map(|runner| runner.running.lock());
        let running = all.filter_map(|guard| MutexGuard::try_map(guard, Option::as_mut).ok());
        running.min_by_key(|running| running.started)
    }

    /// What has been running longest, and for how long.
    pub fn running(&self) -> Option<(Kind, Duration)> {
        (self.oldest()).map(|running| (running.watchdog.kind(), running.started.elapsed()))
    }

    pub fn running_function(&self) -> Option<(Arc<FunctionCall>, Duration)> {
        let running = self.oldest()?;
        Some((running.call.clone()?, running.started.elapsed()))
    }

    /// Of the script that this thread runs.
    pub fn has_written(&self) -> bool {
        let running = self.runners.get_or_default().running.lock();
        running.as_ref().is_some_and(|running| running.has_written)
    }

    /// From here on this thread's script cannot be killed. Fails if it has been.
    pub fn begin_writing(&self) -> Outcome {
        match &mut *self.runners.get_or_default().running.lock() {
            Some(running) if running.watchdog.is_killed() => Err(CommandError::new(format!(
                "ERR Script killed by user with {}.",
                running.watchdog.kind().kill_command()
            ))),
            running => {
                running.iter_mut().for_each(|it| it.has_written = true);
                Ok(())
            }
        }
    }

    pub fn kill(&self, kind: Kind) -> Outcome {
        match self.oldest() {
            None => Err(CommandError::fixed(
                "NOTBUSY No scripts in execution right now.",
            )),
            Some(running) if running.origin == Origin::Replay => Err(CommandError::fixed(
                "UNKILLABLE The busy script was sent by a master instance in the context of \
                 replication and cannot be killed.",
            )),
            Some(running) if running.has_written => Err(CommandError::fixed(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. \
                 You can either wait the script termination or kill the server in a hard way using \
                 the SHUTDOWN NOSAVE command.",
            )),
            Some(running) if running.watchdog.kind() != kind => Err(busy(running.watchdog.kind())),
            Some(running) => {
                running.watchdog.kill();
                Ok(())
            }
        }
    }
}

pub fn busy(kind: Kind) -> CommandError {
    CommandError::new(format!(
        "BUSY Valkey is busy running a script. You can only call {} or SHUTDOWN NOSAVE.",
        kind.kill_command()
    ))
}

/// `request` is the command that asks for the run. A confined script needs only its keys' shards.
pub fn run(
    server: &Arc<Server>,
    origin: Origin,
    request: Arguments,
    invocation: &Invocation,
    host: &mut dyn Host,
    reply: &mut ReplyWriter,
) {
    let (kind, call) = match invocation.code {
        Code::Script(_) => (Kind::Script, None),
        Code::Function(library, index) => {
            let call = FunctionCall {
                name: library.functions[index].name.clone(),
                request: request.iter().map(|word| word.to_vec()).collect(),
            };
            (Kind::Function, Some(Arc::new(call)))
        }
    };
    with_interpreter(server, kind, origin, call, |interpreter| {
        interpreter.run(invocation, host, reply)
    });
}

pub fn limits(server: &Server, origin: Origin) -> Limits {
    /// More than a library can allocate in the time that a client's has to load.
    const REPLAY_BYTES_MIN: u64 = 4 << 30;
    let config = server.config.load();
    let bytes = |bytes| usize::try_from(bytes).unwrap_or(usize::MAX);
    match origin {
        Origin::Client => Limits {
            memory_bytes: bytes(config.script_memory_limit),
            time: (config.script_time_limit > 0)
                .then(|| Duration::from_millis(config.script_time_limit)),
            registration_time: Duration::from_millis(500),
        },
        Origin::Replay => Limits {
            memory_bytes: bytes(config.script_memory_limit.max(REPLAY_BYTES_MIN)),
            time: None,
            registration_time: Duration::from_secs(300),
        },
    }
}

fn new_interpreter(server: &Arc<Server>, kind: Kind) -> Box<Interpreter> {
    let server = Arc::downgrade(server);
    let alert = move || server.upgrade().iter().for_each(|server| make_way(server));
    Box::new(Interpreter::new(
        Arc::new(Watchdog::new(kind, alert)),
        REDIS_VERSION,
    ))
}

/// The interpreter is taken out for the time, so that a panic leaves no damaged one behind.
fn with_interpreter<R>(
    server: &Arc<Server>,
    kind: Kind,
    origin: Origin,
    call: Option<Arc<FunctionCall>>,
    work: impl FnOnce(&mut Interpreter) -> R,
) -> R {
    let runner = server.scripts.runners.get_or_default();
    let slot = match kind {
        Kind::Script => &runner.interpreter,
        Kind::Function => &server.scripts.function_interpreter,
    };
    let idle = slot.lock().take();
    let mut interpreter = idle.unwrap_or_else(|| new_interpreter(server, kind));
    interpreter.watchdog().revive();
    *runner.running.lock() = Some(Running {
        started: Instant::now(),
        watchdog: interpreter.watchdog().clone(),
        origin,
        has_written: false,
        is_slow: false,
        call,
    });
    let _finished = Finished(server, runner);
    let result = work(&mut interpreter);
    slot.lock().get_or_insert(interpreter);
    result
}

struct Finished<'a>(&'a Server, &'a Runner);

impl Drop for Finished<'_> {
    fn drop(&mut self) {
        if self.1.running.lock().take().is_some_and(|it| it.is_slow) {
            count_slow(self.0, -1);
        }
    }
}

fn count_slow(server: &Server, change: isize) {
    let mut count = server.scripts.slow_count.lock();
    *count = count.saturating_add_signed(change);
    server.conditions.set(Condition::SLOW_SCRIPT, *count > 0);
}

/// Called now and then from inside a slow script.
fn make_way(server: &Server) {
    const HANDOVER: Duration = Duration::from_micros(200);
    match &mut *server.scripts.runners.get_or_default().running.lock() {
        // Libraries that are being prepared aside hold up nobody.
        None => return,
        Some(running) if running.is_slow => {}
        Some(running) => {
            running.is_slow = true;
            count_slow(server, 1);
        }
    }
    // Offers this thread's other connections to a new thread, which keeps them if it is in time.
    if Handle::try_current()
        .is_ok_and(|runtime| runtime.runtime_flavor() == RuntimeFlavor::MultiThread)
    {
        tokio::task::block_in_place(|| std::thread::sleep(HANDOVER));
    }
}
