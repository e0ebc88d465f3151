//! Compiles and runs scripts under limits of time and memory.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use blitzkv_protocol::ReplyWriter;
use lru::LruCache;
use mlua::{Function, HookTriggers, Lua, LuaOptions, Result, StdLib, Table, Value, VmState};

use super::api::{self, Host};
use super::convert::value_to_reply;
use super::native::RunState;
use super::sandbox::{self, LIBRARY_NAME, SCRIPT_NAME, Sandbox};
use super::{Digest, Script, Watchdog};

/// The stack that a thread needs to run scripts that nest as deeply as they may.
pub const STACK_BYTES: usize = 16 << 20;

/// One instruction can copy a whole string, so the watchdog is asked often.
const INSTRUCTIONS_BETWEEN_CHECKS: u32 = 128;
const COMPILED_MAX: NonZeroUsize = NonZeroUsize::new(1024).unwrap();
/// Garbage beyond this is collected as soon as the script ends.
const GARBAGE_BYTES_MAX: usize = 4 << 20;

#[derive(Clone, Copy)]
pub struct Limits {
    pub memory_bytes: usize,
    pub time: Option<Duration>,
}

pub struct Invocation<'a> {
    pub script: &'a Script,
    pub keys: &'a [&'a [u8]],
    pub arguments: &'a [&'a [u8]],
    pub limits: Limits,
}

pub struct Interpreter {
    compiled: LruCache<Digest, Function>,
    sandbox: Sandbox,
    watchdog: Arc<Watchdog>,
    /// Memory in use after the last full collection.
    live_bytes: usize,
    lua: Lua,
}

impl Interpreter {
    /// `redis_version` is what scripts read in `redis.REDIS_VERSION`.
    pub fn new(watchdog: Arc<Watchdog>, redis_version: &str) -> Self {
        Self::build(watchdog, redis_version).expect("the sandbox is built from fixed text")
    }

    fn build(watchdog: Arc<Watchdog>, redis_version: &str) -> Result<Self> {
        let libraries = StdLib::COROUTINE | StdLib::TABLE | StdLib::STRING | StdLib::MATH;
        let lua = Lua::new_with(libraries, LuaOptions::new())?;
        lua.set_app_data(RunState::new(watchdog.clone(), 0));
        let sandbox = Sandbox::new(&lua)?;
        api::set_version(&sandbox.api, redis_version)?;
        let triggers = HookTriggers::new().every_nth_instruction(INSTRUCTIONS_BETWEEN_CHECKS);
        let hooked = watchdog.clone();
        lua.set_global_hook(triggers, move |_, _| {
            hooked.check().map(|()| VmState::Continue)
        })?;
        Ok(Self {
            compiled: LruCache::sparse(COMPILED_MAX),
            sandbox,
            watchdog,
            live_bytes: lua.used_memory(),
            lua,
        })
    }

    pub fn used_memory(&self) -> usize {
        self.lua.used_memory()
    }

    /// Checks that `script` compiles. The error is a whole reply line.
    pub fn load(&mut self, script: &Script, limits: Limits) -> std::result::Result<(), String> {
        self.function(script, limits).map(drop)
    }

    /// Runs a script and writes one reply: its result or its error.
    pub fn run(&mut self, invocation: &Invocation, host: &mut dyn Host, reply: &mut ReplyWriter) {
        let function = match self.function(invocation.script, invocation.limits) {
            Ok(function) => function,
            Err(line) => return reply.error(line),
        };
        let limits = invocation.limits;
        self.lua
            .set_app_data(RunState::new(self.watchdog.clone(), limits.memory_bytes));
        self.watchdog.arm(limits.time);
        let start = reply.as_bytes().len();
        let failure = match self.call(function, invocation, host) {
            Ok((true, result)) => {
                let written = value_to_reply(&RunState::of(&self.lua), &result, reply);
                written.err().map(|error| Value::Error(error.into()))
            }
            Ok((false, raised)) => Some(raised),
            Err(error) => Some(Value::Error(error.into())),
        };
        if let Some(raised) = failure {
            reply.buffer_mut().truncate(start);
            reply.error(
                self.error_line(&raised)
                    .unwrap_or_else(|_| b"ERR unknown error".to_vec()),
            );
        }
        self.collect_garbage();
    }

    fn function(
        &mut self,
        script: &Script,
        limits: Limits,
    ) -> std::result::Result<Function, String> {
        if let Some(function) = self.compiled.get(&script.digest) {
            return Ok(function.clone());
        }
        let compiled = self.within_memory(limits, || {
            sandbox::compile(
                &self.lua,
                SCRIPT_NAME,
                script.body(),
                &self.sandbox.environment,
            )
        });
        let function = compiled.map_err(|error| {
            let reason = sandbox::error_text(&error);
            format!("ERR Error compiling script (new function): {reason}")
        })?;
        self.compiled.put(script.digest, function.clone());
        Ok(function)
    }

    fn call(
        &self,
        function: Function,
        invocation: &Invocation,
        host: &mut dyn Host,
    ) -> Result<(bool, Value)> {
        let arguments = (
            function,
            self.list(invocation.keys)?,
            self.list(invocation.arguments)?,
        );
        api::with_host(host, || {
            self.within_memory(invocation.limits, || self.sandbox.run.call(arguments))
        })
    }

    fn list(&self, strings: &[&[u8]]) -> Result<Table> {
        let list = self.lua.create_table_with_capacity(strings.len(), 0)?;
        for (index, text) in strings.iter().enumerate() {
            list.raw_seti(index + 1, self.lua.create_string(text)?)?;
        }
        Ok(list)
    }

    fn within_memory<R>(&self, limits: Limits, work: impl FnOnce() -> Result<R>) -> Result<R> {
        self.lua
            .set_memory_limit(self.used_memory().saturating_add(limits.memory_bytes))?;
        let result = work();
        self.lua.set_memory_limit(0)?;
        result
    }

    fn error_line(&self, raised: &Value) -> Result<Vec<u8>> {
        let failed_line = RunState::of(&self.lua).failed_line.get();
        let mut line = match sandbox::error_value(&self.lua, raised)? {
            Value::Table(fields) => match fields.raw_get("err")? {
                Value::String(text) => text.as_bytes().to_vec(),
                _ => b"ERR unknown error".to_vec(),
            },
            Value::String(text) => blame_script(&text.as_bytes(), failed_line),
            other => format!("ERR {}", other.to_string()?).into_bytes(),
        };
        if let Some(number) = failed_line {
            line.extend(format!(" script: on @{SCRIPT_NAME}:{number}.").bytes());
        }
        Ok(line)
    }

    fn collect_garbage(&mut self) {
        if self.used_memory() > 2 * self.live_bytes + GARBAGE_BYTES_MAX
            && self.lua.gc_collect().is_ok()
        {
            self.live_bytes = self.used_memory();
        }
    }
}

/// Adds the error code, and replaces a position inside `sandbox.lua` with the script's own.
fn blame_script(message: &[u8], failed_line: Option<usize>) -> Vec<u8> {
    let in_library = message
        .strip_prefix(LIBRARY_NAME.as_bytes())
        .filter(|rest| rest.starts_with(b":"));
    let Some(reason) = in_library.and_then(|rest| rest.splitn(2, |&byte| byte == b' ').nth(1))
    else {
        return [b"ERR ", message].concat();
    };
    let position = failed_line.map(|number| format!("{SCRIPT_NAME}:{number}: "));
    [b"ERR ", position.unwrap_or_default().as_bytes(), reason].concat()
}
