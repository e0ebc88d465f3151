//! Builds the environment that scripts run in, from `sandbox.lua` and the native libraries.

use mlua::chunk::ChunkMode;
use mlua::{Error, Function, Lua, Result, Table, Value};

use super::convert::tagged;
use super::native::{Call, ReplyError, define, string};
use super::{api, library, source};

pub const SCRIPT_NAME: &str = "user_script";
/// The name that `sandbox.lua` has in error messages.
pub const LIBRARY_NAME: &str = "library";

pub struct Sandbox {
    /// The read-only view of the globals.
    pub environment: Table,
    /// The table behind `redis` and `server`.
    pub api: Table,
    /// `run(script, keys, arguments)` gives a success flag and the result or the error.
    pub run: Function,
}

impl Sandbox {
    pub fn new(lua: &Lua) -> Result<Self> {
        let native = lua.create_table()?;
        define(lua, &native, "check_watchdog", |call| {
            call.state.watchdog.check()
        })?;
        define(lua, &native, "error_value", |call| {
            error_value(call.lua, call.value(1))
        })?;
        define(lua, &native, "note_failed_line", note_failed_line)?;
        // `define` makes the check.
        define(lua, &native, "check_argument_bytes", |_| Ok(()))?;
        define(lua, &native, "loadstring", loadstring)?;
        library::install(lua, &native)?;
        let api = api::create(lua)?;
        let chunk = lua.load(include_str!("sandbox.lua"));
        let (environment, run) = chunk
            .set_name(format!("={LIBRARY_NAME}"))
            .call((native, &api))?;
        Ok(Self {
            environment,
            api,
            run,
        })
    }
}

/// Compiles Lua 5.1 source, never bytecode.
pub fn compile(lua: &Lua, name: &str, text: &[u8], environment: &Table) -> Result<Function> {
    let text =
        source::translate(text).map_err(|fault| Error::runtime(format!("{name}:{fault}")))?;
    let chunk = lua
        .load(text)
        .set_name(format!("@{name}"))
        .set_mode(ChunkMode::Text);
    chunk.set_environment(environment.clone()).into_function()
}

/// The message of an error raised in Rust, with no code unless it is a [`ReplyError`].
pub fn error_text(error: &Error) -> String {
    match error {
        Error::CallbackError { cause, .. } => error_text(cause),
        Error::RuntimeError(text) => text.lines().next().unwrap_or_default().to_owned(),
        Error::SyntaxError { message, .. } => message.replace("near <eof>", "near '<eof>'"),
        Error::MemoryError(_) => "not enough memory".to_owned(),
        other => other.to_string(),
    }
}

/// An error as a script sees it: those raised in Rust become a string or `{err = …}`.
pub fn error_value(lua: &Lua, raised: &Value) -> Result<Value> {
    let Value::Error(error) = raised else {
        return Ok(raised.clone());
    };
    let mut cause = &**error;
    while let Error::CallbackError { cause: inner, .. } = cause {
        cause = inner;
    }
    match cause.downcast_ref() {
        Some(ReplyError(text)) => tagged(lua, "err", string(lua, text)?),
        None => string(lua, error_text(cause)),
    }
}

fn note_failed_line(call: &Call) -> Result<()> {
    const FRAMES_SEARCHED: usize = 32;
    let line = (0..FRAMES_SEARCHED).find_map(|level| {
        let line = call.lua.inspect_stack(level, |frame| {
            let in_script = frame.source().short_src.as_deref() == Some(SCRIPT_NAME);
            frame.current_line().filter(|_| in_script)
        });
        line.flatten()
    });
    call.state.failed_line.set(line);
    Ok(())
}

fn loadstring(call: &Call) -> Result<(Option<Function>, Option<String>)> {
    let environment: Table = call.lua.unpack(call.value(2).clone())?;
    call.state.watchdog.check()?;
    Ok(
        match compile(call.lua, "loadstring", &call.bytes(1)?, &environment) {
            Ok(function) => (Some(function), None),
            Err(error) => (None, Some(error_text(&error))),
        },
    )
}
