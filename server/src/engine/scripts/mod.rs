//! The scripts and functions that the server knows, and the one that is running.
//!
//! A script holds every shard, so at most one runs. Once it has run for a while, other commands
//! wait without holding a thread, which leaves the threads free to answer `SCRIPT KILL`.
//! Unless they say otherwise, functions that take the server are called with every shard locked.

pub mod cache;
pub mod libraries;

use std::sync::Arc;
use std::time::{Duration, Instant};

use blitzkv_protocol::ReplyWriter;
use parking_lot::Mutex;
use tokio::runtime::{Handle, RuntimeFlavor};

use super::{Arguments, CommandError, Condition, Outcome, REDIS_VERSION, Server};
use crate::lua::{Code, Host, Interpreter, Invocation, Kind, Limits, Watchdog};
use cache::Cache;
use libraries::Libraries;

#[derive(Default)]
pub struct Scripts {
    cache: Mutex<Cache>,
    libraries: Mutex<Libraries>,
    /// By [`Kind`], and made on first use.
    interpreters: [Mutex<Option<Interpreter>>; 2],
    running: Mutex<Option<Running>>,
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

    /// 0 while it runs.
    pub fn interpreter_bytes_of(&self, kind: Kind) -> usize {
        let interpreter = self.interpreters[kind as usize].lock();
        interpreter.as_ref().map_or(0, Interpreter::used_memory)
    }

    /// What is running, and for how long.
    pub fn running(&self) -> Option<(Kind, Duration)> {
        let running = self.running.lock();
        (running.as_ref()).map(|running| (running.watchdog.kind(), running.started.elapsed()))
    }

    pub fn running_function(&self) -> Option<(Arc<FunctionCall>, Duration)> {
        let running = self.running.lock();
        let running = running.as_ref()?;
        Some((running.call.clone()?, running.started.elapsed()))
    }

    pub fn has_written(&self) -> bool {
        (self.running.lock().as_ref()).is_some_and(|running| running.has_written)
    }

    /// From here on the running script cannot be killed. Fails if it has been.
    pub fn begin_writing(&self) -> Outcome {
        match &mut *self.running.lock() {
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
        match &*self.running.lock() {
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

/// `request` is the command that asks for the run.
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

fn new_interpreter(server: &Arc<Server>, kind: Kind) -> Interpreter {
    let server = Arc::downgrade(server);
    let alert = move || server.upgrade().iter().for_each(|server| make_way(server));
    Interpreter::new(Arc::new(Watchdog::new(kind, alert)), REDIS_VERSION)
}

/// The interpreter is taken out for the time, so that a panic leaves no damaged one behind.
fn with_interpreter<R>(
    server: &Arc<Server>,
    kind: Kind,
    origin: Origin,
    call: Option<Arc<FunctionCall>>,
    work: impl FnOnce(&mut Interpreter) -> R,
) -> R {
    let slot = &server.scripts.interpreters[kind as usize];
    let idle = slot.lock().take();
    let mut interpreter = idle.unwrap_or_else(|| new_interpreter(server, kind));
    interpreter.watchdog().revive();
    *server.scripts.running.lock() = Some(Running {
        started: Instant::now(),
        watchdog: interpreter.watchdog().clone(),
        origin,
        has_written: false,
        call,
    });
    let _finished = Finished(server);
    let result = work(&mut interpreter);
    slot.lock().get_or_insert(interpreter);
    result
}

struct Finished<'a>(&'a Server);

impl Drop for Finished<'_> {
    fn drop(&mut self) {
        *self.0.scripts.running.lock() = None;
        if self.0.conditions.get().contains(Condition::SLOW_SCRIPT) {
            self.0.conditions.set(Condition::SLOW_SCRIPT, false);
        }
    }
}

/// Called now and then from inside a slow script.
fn make_way(server: &Server) {
    const HANDOVER: Duration = Duration::from_micros(200);
    {
        // Libraries that are being prepared aside hold up nobody.
        let running = server.scripts.running.lock();
        if running.is_none() {
            return;
        }
        server.conditions.set(Condition::SLOW_SCRIPT, true);
    }
    // Offers this thread's other connections to a new thread, which keeps them if it is in time.
    if Handle::try_current()
        .is_ok_and(|runtime| runtime.runtime_flavor() == RuntimeFlavor::MultiThread)
    {
        tokio::task::block_in_place(|| std::thread::sleep(HANDOVER));
    }
}
