//! The scripts that the server knows, and the one that is running.
//!
//! A script holds every shard, so at most one runs. Once it has run for a while, other commands
//! wait without holding a thread, which leaves the threads free to answer `SCRIPT KILL`.
//! The functions here that take the server are called with every shard locked.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use blitzkv_protocol::ReplyWriter;
use lru::LruCache;
use parking_lot::Mutex;
use tokio::runtime::{Handle, RuntimeFlavor};

use super::{CommandError, Condition, Counter, Outcome, REDIS_VERSION, Server};
use crate::lua::{Digest, Host, Interpreter, Invocation, Limits, Script, Watchdog};

/// Clients that build a new text for each `EVAL` must not fill the memory.
const EVALUATED_MAX: usize = 500;

#[derive(Default)]
pub struct Scripts {
    known: Mutex<Known>,
    /// Made on first use.
    interpreter: Mutex<Option<(Interpreter, Arc<Watchdog>)>>,
    running: Mutex<Option<Running>>,
}

struct Known {
    /// From `SCRIPT LOAD`, kept until `SCRIPT FLUSH`.
    loaded: HashMap<Digest, Arc<Script>>,
    evaluated: LruCache<Digest, Arc<Script>>,
}

impl Default for Known {
    fn default() -> Self {
        Self {
            loaded: HashMap::new(),
            evaluated: LruCache::unbounded(),
        }
    }
}

struct Running {
    started: Instant,
    watchdog: Arc<Watchdog>,
    has_written: bool,
}

impl Scripts {
    pub fn find(&self, digest: &Digest) -> Option<Arc<Script>> {
        let known = &mut *self.known.lock();
        known
            .loaded
            .get(digest)
            .or_else(|| known.evaluated.get(digest))
            .cloned()
    }

    pub fn flush(&self) {
        *self.known.lock() = Known::default();
        *self.interpreter.lock() = None;
    }

    /// The number of scripts and the bytes of their text.
    pub fn totals(&self) -> (usize, usize) {
        let known = self.known.lock();
        let scripts = known.loaded.iter().chain(&known.evaluated);
        scripts.fold((0, 0), |(count, bytes), (_, script)| {
            (count + 1, bytes + script.text.len())
        })
    }

    /// 0 while a script runs.
    pub fn interpreter_bytes(&self) -> usize {
        self.interpreter
            .lock()
            .as_ref()
            .map_or(0, |(interpreter, _)| interpreter.used_memory())
    }

    pub fn running_time(&self) -> Option<Duration> {
        self.running
            .lock()
            .as_ref()
            .map(|running| running.started.elapsed())
    }

    /// From here on the running script cannot be killed. Returns false if it has been.
    pub fn begin_writing(&self) -> bool {
        self.running.lock().as_mut().is_some_and(|running| {
            running.has_written = !running.watchdog.is_killed();
            running.has_written
        })
    }

    pub fn kill(&self) -> Outcome {
        match &*self.running.lock() {
            None => Err(CommandError::fixed(
                "NOTBUSY No scripts in execution right now.",
            )),
            Some(running) if running.has_written => Err(CommandError::fixed(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. \
                 You can either wait the script termination or kill the server in a hard way using \
                 the SHUTDOWN NOSAVE command.",
            )),
            Some(running) => {
                running.watchdog.kill();
                Ok(())
            }
        }
    }
}

/// Compiles `text` unless it is known. A script that is not `pinned` may be forgotten.
pub fn learn(server: &Arc<Server>, text: &[u8], pinned: bool) -> Outcome<Arc<Script>> {
    let script = match server.scripts.find(&Script::digest_of(text)) {
        Some(script) if !pinned => return Ok(script),
        Some(script) => script,
        None => {
            let script = Script::new(text).map_err(CommandError::new)?;
            with_interpreter(server, |interpreter, _| {
                interpreter.load(&script, limits(server))
            })
            .map_err(CommandError::new)?;
            Arc::new(script)
        }
    };
    let mut known = server.scripts.known.lock();
    if pinned {
        known.evaluated.pop(&script.digest);
        known.loaded.insert(script.digest, script.clone());
    } else {
        known.evaluated.put(script.digest, script.clone());
        if known.evaluated.len() > EVALUATED_MAX {
            known.evaluated.pop_lru();
            server.stats.add(Counter::EvictedScripts, 1);
        }
    }
    Ok(script)
}

pub fn run(
    server: &Arc<Server>,
    invocation: &Invocation,
    host: &mut dyn Host,
    reply: &mut ReplyWriter,
) {
    with_interpreter(server, |interpreter, watchdog| {
        watchdog.revive();
        *server.scripts.running.lock() = Some(Running {
            started: Instant::now(),
            watchdog: watchdog.clone(),
            has_written: false,
        });
        let _finished = Finished(server);
        interpreter.run(invocation, host, reply);
    });
}

pub fn limits(server: &Server) -> Limits {
    let config = server.config.load();
    Limits {
        memory_bytes: usize::try_from(config.script_memory_limit).unwrap_or(usize::MAX),
        time: (config.script_time_limit > 0)
            .then(|| Duration::from_millis(config.script_time_limit)),
    }
}

/// The interpreter is taken out for the time, so that a panic leaves no damaged one behind.
fn with_interpreter<R>(
    server: &Arc<Server>,
    work: impl FnOnce(&mut Interpreter, &Arc<Watchdog>) -> R,
) -> R {
    let idle = server.scripts.interpreter.lock().take();
    let (mut interpreter, watchdog) = idle.unwrap_or_else(|| {
        let server = Arc::downgrade(server);
        let watchdog = Arc::new(Watchdog::new(move || {
            server.upgrade().iter().for_each(|server| make_way(server))
        }));
        (Interpreter::new(watchdog.clone(), REDIS_VERSION), watchdog)
    });
    let result = work(&mut interpreter, &watchdog);
    *server.scripts.interpreter.lock() = Some((interpreter, watchdog));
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
    server.conditions.set(Condition::SLOW_SCRIPT, true);
    // Offers this thread's other connections to a new thread, which keeps them if it is in time.
    if Handle::try_current()
        .is_ok_and(|runtime| runtime.runtime_flavor() == RuntimeFlavor::MultiThread)
    {
        tokio::task::block_in_place(|| std::thread::sleep(HANDOVER));
    }
}
