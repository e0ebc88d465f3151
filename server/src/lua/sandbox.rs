//! Builds the environment that scripts run in, from `sandbox.lua` and the native libraries.

use mlua::{Error, Function, Lua, MultiValue, Result, Value};

use super::native::{Call, call_back, define, error_value, function, string};
use super::{api, brackets, library, registration};

/// The name that `sandbox.lua` has in error messages.
const SANDBOX_NAME: &str = "library";

/// Scripts and functions each have an interpreter of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Script,
    Function,
}

impl Kind {
    pub(super) fn chunk_name(self) -> &'static str {
        match self {
            Self::Script => "user_script",
            Self::Function => "user_function",
        }
    }

    pub fn kill_command(self) -> &'static str {
        match self {
            Self::Script => "SCRIPT KILL",
            Self::Function => "FUNCTION KILL",
        }
    }
}

pub struct Sandbox {
    /// `compile(text, name)` gives a function, or nil and the error. It never takes bytecode.
    pub compile: Function,
    /// `run(function, keys, arguments)` gives a success flag and the result or the error.
    pub run: Function,
    /// `run_library(chunk)` gives the same.
    pub run_library: Function,
}

impl Sandbox {
    pub fn new(lua: &Lua, kind: Kind, redis_version: &str) -> Result<Self> {
        let native = lua.create_table()?;
        define(lua, &native, "check_watchdog", |call| {
            call.state.watchdog.check()
        })?;
        define(lua, &native, "error_value", |call| {
            match error_value(call.lua, call.value(1))? {
                Value::String(text) => match reason_within_sandbox(&text.as_bytes()) {
                    Some(reason) => string(call.lua, reason),
                    None => Ok(Value::String(text.clone())),
                },
                other => Ok(other),
            }
        })?;
        define(lua, &native, "widen_brackets", |call| {
            string(call.lua, brackets::widen(&call.bytes(1)?))
        })?;
        define(lua, &native, "note_failed_line", move |call| {
            note_failed_line(call, kind);
            Ok(())
        })?;
        define(lua, &native, "builtin", |call| {
            let body: Function = call.lua.unpack(call.value(1).clone())?;
            function(call.lua, move |call| call_as_builtin(call, &body))
        })?;
        library::install(lua, &native)?;
        let api = api::create(lua, kind, redis_version)?;
        let loading_api = api::create_common(lua, redis_version)?;
        define(
            lua,
            &loading_api,
            "register_function",
            registration::register_function,
        )?;
        let chunk = lua.load(include_str!("sandbox.lua"));
        let (compile, run_script, run_function, run_library) = chunk
            .set_name(format!("={SANDBOX_NAME}"))
            .call((native, api, loading_api))?;
        Ok(Self {
            compile,
            run: match kind {
                Kind::Script => run_script,
                Kind::Function => run_function,
            },
            run_library,
        })
    }
}

/// What follows the position in an error that was raised inside `sandbox.lua`.
pub fn reason_within_sandbox(message: &[u8]) -> Option<&[u8]> {
    let rest = message
        .strip_prefix(SANDBOX_NAME.as_bytes())?
        .strip_prefix(b":")?;
    rest.splitn(2, |&byte| byte == b' ').nth(1)
}

/// Runs a function of `sandbox.lua` so that it fails as one of the engine's would: at the script's
/// line, even in a tail call, and under the name by which the script called it.
fn call_as_builtin(call: &Call, body: &Function) -> Result<MultiValue> {
    call_back(call, body, &call.arguments, |raised| {
        let Value::String(message) = raised else {
            return None;
        };
        let message = message.as_bytes();
        let reason = String::from_utf8_lossy(reason_within_sandbox(&message)?).into_owned();
        Some(bad_argument(call, &reason).unwrap_or(Error::RuntimeError(reason)))
    })
}

fn bad_argument(call: &Call, message: &str) -> Option<Error> {
    let (number, rest) = message.strip_prefix("bad argument #")?.split_once(' ')?;
    let reason = rest.split_once("' (")?.1.strip_suffix(')')?;
    Some(call.bad_argument(number.parse().ok()?, reason))
}

fn note_failed_line(call: &Call, kind: Kind) {
    const FRAMES_SEARCHED: usize = 32;
    let line = (0..FRAMES_SEARCHED).find_map(|level| {
        let line = call.lua.inspect_stack(level, |frame| {
            let in_script = frame.source().short_src.as_deref() == Some(kind.chunk_name());
            frame.current_line().filter(|_| in_script)
        });
        line.flatten()
    });
    call.state.failed_line.set(line);
}
