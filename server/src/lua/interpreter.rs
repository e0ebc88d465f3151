//! Compiles and runs scripts and functions under limits of time and memory.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use blitzkv_protocol::ReplyWriter;
use lru::LruCache;
use mlua::{
    Function, HookTriggers, Lua, LuaOptions, RegistryKey, Result, StdLib, Table, Value, VmState,
};
use smallvec::SmallVec;

use super::api::{self, Host};
use super::confinement::{self, CallRule};
use super::convert::value_to_reply;
use super::native::{RunState, error_value};
use super::registration::Registration;
use super::sandbox::{Sandbox, reason_within_sandbox};
use super::{Digest, FunctionInfo, Kind, Library, Script, Watchdog};

/// The stack that a thread needs to run scripts that nest as deeply as they may.
pub const STACK_BYTES: usize = 16 << 20;

/// One instruction can copy a whole string, so the watchdog is asked often.
const INSTRUCTIONS_BETWEEN_CHECKS: u32 = 128;
const COMPILED_MAX: NonZeroUsize = NonZeroUsize::new(1024).unwrap();
/// Garbage beyond this is collected as soon as the script ends.
const GARBAGE_BYTES_MAX: usize = 4 << 20;
const FEW_STRINGS: usize = 16;
/// No proof is tried for a longer script.
const PROVEN_BYTES_MAX: usize = 256 << 10;

/// The error is a whole reply line.
type Outcome<T> = std::result::Result<T, Vec<u8>>;

#[derive(Clone, Copy)]
pub struct Limits {
    pub memory_bytes: usize,
    pub time: Option<Duration>,
    /// For a library to register its functions, once it is compiled.
    pub registration_time: Duration,
}

#[derive(Clone, Copy)]
pub enum Code<'a> {
    Script(&'a Script),
    /// By its position in the library.
    Function(&'a Library, usize),
}

pub struct Invocation<'a> {
    pub code: Code<'a>,
    pub keys: &'a [&'a [u8]],
    pub arguments: &'a [&'a [u8]],
    pub limits: Limits,
}

/// What it has compiled is only a cache: it compiles again whatever it is asked to run and lacks.
pub struct Interpreter {
    compiled: LruCache<Digest, Arc<RegistryKey>>,
    /// Each library's functions.
    callbacks: foldhash::HashMap<u64, Vec<Arc<RegistryKey>>>,
    sandbox: Sandbox,
    watchdog: Arc<Watchdog>,
    collector: Arc<Collector>,
    /// Memory in use after the last full collection.
    live_bytes: usize,
    /// Memory in use when a library was last added. Functions keep state from call to call, so
    /// their limit counts from here.
    libraries_bytes: Option<usize>,
    lua: Lua,
}

impl Interpreter {
    /// `redis_version` is what scripts read in `redis.REDIS_VERSION`.
    pub fn new(watchdog: Arc<Watchdog>, redis_version: &str) -> Self {
        Self::build(watchdog, redis_version).expect("the sandbox is built from fixed text")
    }

    fn build(watchdog: Arc<Watchdog>, redis_version: &str) -> Result<Self> {
        let libraries = StdLib::TABLE | StdLib::STRING | StdLib::MATH;
        let lua = Lua::new_with(libraries, LuaOptions::new())?;
        lua.set_app_data(RunState::new(watchdog.clone()));
        let sandbox = Sandbox::new(&lua, watchdog.kind(), redis_version)?;
        let triggers = HookTriggers::new().every_nth_instruction(INSTRUCTIONS_BETWEEN_CHECKS);
        let collector = Arc::new(Collector::default());
        let hooked = (watchdog.clone(), collector.clone());
        lua.set_global_hook(triggers, move |lua, _| {
            hooked.0.check()?;
            hooked
                .1
                .collect_if_due(lua, lua.used_memory())
                .map(|()| VmState::Continue)
        })?;
        Ok(Self {
            compiled: LruCache::sparse(COMPILED_MAX),
            callbacks: Default::default(),
            sandbox,
            watchdog,
            collector,
            live_bytes: lua.used_memory(),
            libraries_bytes: None,
            lua,
        })
    }

    pub fn watchdog(&self) -> &Arc<Watchdog> {
        &self.watchdog
    }

    pub fn used_memory(&self) -> usize {
        self.lua.used_memory()
    }

    /// Checks that `script` compiles, and whether all its commands are sure to keep to `rule`.
    pub fn load(&mut self, script: &Script, limits: Limits, rule: CallRule) -> Outcome<bool> {
        let outcome = self.script(script, limits).map(|key| {
            let is_confined =
                |function: Function| confinement::holds_for(&function.dump(true), rule);
            script.text.len() <= PROVEN_BYTES_MAX
                && self.lua.registry_value(&key).is_ok_and(is_confined)
        });
        self.collect_garbage(self.used_memory());
        outcome
    }

    pub fn forget(&mut self, digest: &Digest) {
        self.compiled.pop(digest);
        self.lua.expire_registry_values();
    }

    /// Runs the library's code, and lists the functions that it registers.
    pub fn register(&mut self, library: &Library, limits: Limits) -> Outcome<Vec<FunctionInfo>> {
        let prefix = |prefix: &str, reason: Vec<u8>| [prefix.as_bytes(), &reason].concat();
        let chunk = (self.compile(library.body(), limits))
            .map_err(|reason| prefix("ERR Error compiling function: ", reason))?;
        let (registration, callbacks) = self.run_library(chunk, limits).map_err(|raised| {
            let reason = match self.watchdog.is_overdue() {
                true => b"ERR FUNCTION LOAD timeout".to_vec(),
                false => self.error_line(&raised),
            };
            prefix("ERR Error registering functions: ", reason)
        })?;
        registration.check()?;
        self.callbacks.insert(library.id, callbacks);
        Ok(registration.functions)
    }

    pub fn forget_library(&mut self, library: &Library) {
        self.callbacks.remove(&library.id);
        self.lua.expire_registry_values();
    }

    /// Whether its memory, without garbage, is at most `bytes`.
    pub fn fits_in(&mut self, bytes: usize) -> bool {
        if self.used_memory() > bytes {
            self.collect();
        }
        self.used_memory() <= bytes
    }

    /// Call it once libraries have been added.
    pub fn settle_libraries(&mut self) {
        self.collect_garbage(self.used_memory());
        self.libraries_bytes = Some(self.used_memory());
    }

    /// Runs a script or function and writes one reply: its result or its error.
    pub fn run(&mut self, invocation: &Invocation, host: &mut dyn Host, reply: &mut ReplyWriter) {
        let function = match invocation.code {
            Code::Script(script) => self.script(script, invocation.limits),
            Code::Function(library, index) => self.callback(library, index, invocation.limits),
        };
        let function = match function {
            Ok(function) => function,
            Err(line) => return reply.error(line),
        };
        // A scope holds the engine's lock, which each of the many steps would otherwise take anew.
        let used_bytes = self.lua.scope(|_| {
            self.begin(invocation.limits, invocation.limits.time);
            let (state, start) = (RunState::of(&self.lua), reply.as_bytes().len());
            let written = raised_by(self.call(&state, &function, invocation, host))
                .and_then(|result| value_to_reply(&state, &result, reply).map_err(as_value));
            if let Err(raised) = written {
                reply.buffer_mut().truncate(start);
                reply.error(self.error_line(&raised));
            }
            Ok(self.used_memory())
        });
        self.collect_garbage(used_bytes.unwrap_or(0));
    }

    fn begin(&self, limits: Limits, time: Option<Duration>) {
        RunState::of(&self.lua).renew(limits.memory_bytes);
        self.watchdog.arm(time);
    }

    /// The error is the compiler's message.
    fn compile(&self, text: &[u8], limits: Limits) -> std::result::Result<Function, Vec<u8>> {
        self.begin(limits, limits.time);
        let name = format!("@{}", self.watchdog.kind().chunk_name());
        let compiled = self.lua.create_string(text).and_then(|text| {
            self.within_memory([self.used_memory(); 2], limits, || {
                self.sandbox.compile.call((text, name))
            })
        });
        let raised = match compiled {
            Ok((Some(function), _)) => return Ok(function),
            Ok((None, raised)) => raised,
            Err(error) => as_value(error),
        };
        let line = self.error_line(&raised);
        Err(line.strip_prefix(b"ERR ").unwrap_or(&line).to_vec())
    }

    fn script(&mut self, script: &Script, limits: Limits) -> Outcome<Arc<RegistryKey>> {
        if let Some(function) = self.compiled.get(&script.digest) {
            return Ok(function.clone());
        }
        let function = self.compile(script.body(), limits).map_err(|reason| {
            [&b"ERR Error compiling script (new function): "[..], &reason].concat()
        })?;
        let key = self.lua.create_registry_value(function);
        let key = Arc::new(key.map_err(|error| self.error_line(&as_value(error)))?);
        self.compiled.put(script.digest, key.clone());
        Ok(key)
    }

    fn callback(
        &mut self,
        library: &Library,
        index: usize,
        limits: Limits,
    ) -> Outcome<Arc<RegistryKey>> {
        if !self.callbacks.contains_key(&library.id) {
            self.register(library, limits)?;
            self.settle_libraries();
        }
        Ok(self.callbacks[&library.id][index].clone())
    }

    fn run_library(
        &self,
        chunk: Function,
        limits: Limits,
    ) -> std::result::Result<(Registration, Vec<Arc<RegistryKey>>), Value> {
        self.begin(limits, Some(limits.registration_time));
        let state = RunState::of(&self.lua);
        let empty = Registration::new(&self.lua).map_err(as_value)?;
        state.registration.replace(Some(empty));
        let outcome = self.within_memory([self.used_memory(); 2], limits, || {
            self.sandbox.run_library.call(chunk)
        });
        let registration = state.registration.take().expect("set above");
        raised_by(outcome)?;
        let keep =
            |callback: Result<Value>| Ok(Arc::new(self.lua.create_registry_value(callback?)?));
        let callbacks: Result<_> = registration.callbacks.sequence_values().map(keep).collect();
        Ok((registration, callbacks.map_err(as_value)?))
    }

    fn call(
        &self,
        state: &RunState,
        function: &RegistryKey,
        invocation: &Invocation,
        host: &mut dyn Host,
    ) -> Result<(bool, Value)> {
        let before_bytes = self
            .libraries_bytes
            .map(|bytes| (bytes, self.used_memory()));
        let keys = self.list(state, invocation.keys)?;
        let arguments = (function, keys, self.list(state, invocation.arguments)?);
        let used_bytes = self.used_memory();
        // The inputs do not count towards the limit.
        let base_bytes = before_bytes.map_or(used_bytes, |(libraries_bytes, before_bytes)| {
            libraries_bytes + used_bytes.saturating_sub(before_bytes)
        });
        api::with_host(host, || {
            self.within_memory([base_bytes, used_bytes], invocation.limits, || {
                self.sandbox.run.call(arguments)
            })
        })
    }

    fn list(&self, state: &RunState, strings: &[&[u8]]) -> Result<Table> {
        // `mlua` puts a `str` straight on the stack, and makes a counted reference for any other.
        let texts = strings
            .iter()
            .take(FEW_STRINGS)
            .map_while(|it| str::from_utf8(it).ok());
        let texts: SmallVec<[&str; FEW_STRINGS]> = texts.collect();
        if texts.len() == strings.len() {
            return self.lua.create_sequence_from(texts.iter().copied());
        }
        let mut budget = state.budget();
        let list = self.lua.create_table_with_capacity(strings.len(), 0)?;
        for (index, text) in strings.iter().enumerate() {
            budget.intern_string()?;
            list.raw_seti(index + 1, self.lua.create_string(text)?)?;
        }
        Ok(list)
    }

    /// The limit counts from `base_bytes`, and `used_bytes` are in use now.
    fn within_memory<R>(
        &self,
        [base_bytes, used_bytes]: [usize; 2],
        limits: Limits,
        work: impl FnOnce() -> Result<R>,
    ) -> Result<R> {
        let limit_bytes = base_bytes.saturating_add(limits.memory_bytes);
        self.collector.aim(self.live_bytes, limit_bytes);
        self.collector.collect_if_due(&self.lua, used_bytes)?;
        self.lua.set_memory_limit(limit_bytes)?;
        let result = work();
        self.lua.set_memory_limit(0)?;
        result
    }

    fn error_line(&self, raised: &Value) -> Vec<u8> {
        let (kind, failed_line) = (
            self.watchdog.kind(),
            RunState::of(&self.lua).failed_line.get(),
        );
        let describe = || match error_value(&self.lua, raised)? {
            Value::Table(fields) => {
                let text = self.lua.coerce_string(fields.raw_get("err")?)?;
                Ok(text.map(|text| text.as_bytes().to_vec()))
            }
            Value::String(text) => Ok(Some(blame_script(&text.as_bytes(), kind, failed_line))),
            other => Result::Ok(Some(format!("ERR {}", other.to_string()?).into_bytes())),
        };
        let mut line = (describe().ok().flatten()).unwrap_or_else(|| b"ERR unknown error".to_vec());
        if let Some(number) = failed_line {
            line.extend(format!(" script: on @{}:{number}.", kind.chunk_name()).bytes());
        }
        line
    }

    fn collect_garbage(&mut self, used_bytes: usize) {
        if used_bytes > 2 * self.live_bytes + GARBAGE_BYTES_MAX {
            self.collect();
        }
    }

    fn collect(&mut self) {
        if self.lua.gc_collect().is_ok() {
            self.live_bytes = self.used_memory();
        }
    }
}

/// Lua 5.1 fails an allocation without collecting first, so garbage is collected halfway from the
/// live bytes to the limit.
#[derive(Default)]
struct Collector {
    due_bytes: AtomicUsize,
    limit_bytes: AtomicUsize,
}

impl Collector {
    fn aim(&self, live_bytes: usize, limit_bytes: usize) {
        self.due_bytes
            .store(live_bytes.midpoint(limit_bytes), Relaxed);
        self.limit_bytes.store(limit_bytes, Relaxed);
    }

    fn collect_if_due(&self, lua: &Lua, used_bytes: usize) -> Result<()> {
        if used_bytes > self.due_bytes.load(Relaxed) {
            lua.gc_collect()?;
            self.aim(lua.used_memory(), self.limit_bytes.load(Relaxed));
        }
        Ok(())
    }
}

fn as_value(error: mlua::Error) -> Value {
    Value::Error(error.into())
}

/// The result of a protected call, or what it raised.
fn raised_by(outcome: Result<(bool, Value)>) -> std::result::Result<Value, Value> {
    match outcome.map_err(as_value)? {
        (true, result) => Ok(result),
        (false, raised) => Err(raised),
    }
}

/// Adds the error code, and replaces a position inside `sandbox.lua` with the script's own.
fn blame_script(message: &[u8], kind: Kind, failed_line: Option<usize>) -> Vec<u8> {
    let Some(reason) = reason_within_sandbox(message) else {
        return [b"ERR ", message].concat();
    };
    let position = failed_line.map(|number| format!("{}:{number}: ", kind.chunk_name()));
    [b"ERR ", position.unwrap_or_default().as_bytes(), reason].concat()
}
