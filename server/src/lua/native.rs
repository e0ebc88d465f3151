//! What functions written in Rust share: argument checks, errors and the state of the run.

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::sync::Arc;

use blitzkv_protocol::Protocol;
use mlua::{BorrowedBytes, Error, Function, IntoLuaMulti, Lua, MultiValue, Result, Table, Value};

use super::convert::tagged;
use super::library::JsonSettings;
use super::registration::Registration;
use super::watchdog::{Budget, Watchdog};

const FEW_ARGUMENTS: usize = 8;
/// Where the value of a [`Thrown`] error waits in the registry.
const THROWN: &str = "thrown";

/// Everything outside Lua that a script can change. Each run starts with it renewed.
pub struct RunState {
    pub watchdog: Arc<Watchdog>,
    memory_bytes_max: Cell<usize>,
    /// The form in which the script receives replies.
    pub protocol: Cell<Protocol>,
    pub json: Cell<JsonSettings>,
    pub random: Cell<Option<u64>>,
    pub failed_line: Cell<Option<usize>>,
    /// What the library that is being loaded has registered.
    pub registration: RefCell<Option<Registration>>,
}

impl RunState {
    pub fn new(watchdog: Arc<Watchdog>) -> Self {
        Self {
            watchdog,
            memory_bytes_max: Cell::default(),
            protocol: Cell::default(),
            json: Cell::default(),
            random: Cell::default(),
            failed_line: Cell::default(),
            registration: RefCell::default(),
        }
    }

    pub fn renew(&self, bytes_max: usize) {
        let Self {
            watchdog: _,
            memory_bytes_max,
            protocol,
            json,
            random,
            failed_line,
            registration,
        } = self;
        memory_bytes_max.set(bytes_max);
        _ = (protocol.take(), json.take(), random.take());
        _ = (failed_line.take(), registration.take());
    }

    pub fn of(lua: &Lua) -> mlua::AppDataRef<'_, Self> {
        lua.app_data_ref().expect("set with the interpreter")
    }

    pub fn budget(&self) -> Budget<'_> {
        Budget::new(&self.watchdog, self.memory_bytes_max.get())
    }
}

/// An error that already has its code, such as a command's.
#[derive(Debug, thiserror::Error)]
#[error("{}", String::from_utf8_lossy(.0))]
pub struct ReplyError(pub Vec<u8>);

pub fn reply_error(text: impl Into<Vec<u8>>) -> Error {
    Error::external(ReplyError(text.into()))
}

/// A script's own error on its way through a native function. It may be any Lua value.
#[derive(Debug, thiserror::Error)]
#[error("error in a callback")]
struct Thrown;

/// An error as a script sees it: those raised in Rust become a string or `{err = …}`.
pub fn error_value(lua: &Lua, raised: &Value) -> Result<Value> {
    let Value::Error(error) = raised else {
        return Ok(raised.clone());
    };
    let mut cause = &**error;
    while let Error::CallbackError { cause: inner, .. } = cause {
        cause = inner;
    }
    if let Some(ReplyError(text)) = cause.downcast_ref() {
        return tagged(lua, "err", string(lua, text)?);
    }
    match cause {
        _ if cause.downcast_ref::<Thrown>().is_some() => lua.named_registry_value(THROWN),
        Error::RuntimeError(text) => {
            string(lua, text.split("\nstack traceback").next().unwrap_or(""))
        }
        Error::MemoryError(_) => string(lua, "not enough memory"),
        Error::StackError => string(lua, "stack overflow"),
        other => string(lua, other.to_string()),
    }
}

/// Calls Lua from a native function. An error passes on unchanged, unless `replace` has another.
pub fn call_back(
    call: &Call,
    callback: &Function,
    arguments: &MultiValue,
    replace: impl FnOnce(&Value) -> Option<Error>,
) -> Result<MultiValue> {
    let pcall: Function = call.lua.globals().raw_get("pcall")?;
    let (succeeded, mut results): (bool, MultiValue) = pcall.call((callback, arguments))?;
    if succeeded {
        return Ok(results);
    }
    match results.pop_front().unwrap_or_default() {
        Value::Error(error) => Err(*error),
        raised => {
            if let Some(error) = replace(&raised) {
                return Err(error);
            }
            call.lua.set_named_registry_value(THROWN, raised)?;
            Err(Error::external(Thrown))
        }
    }
}

/// One call of a native function. Arguments are numbered from 1, as in Lua's messages.
pub struct Call<'a> {
    pub lua: &'a Lua,
    pub state: &'a RunState,
    pub arguments: MultiValue,
}

impl Call<'_> {
    pub fn value(&self, number: usize) -> &Value {
        self.arguments.get(number - 1).unwrap_or(&Value::Nil)
    }

    pub fn bytes(&self, number: usize) -> Result<BorrowedBytes> {
        match self.lua.coerce_string(self.value(number).clone())? {
            Some(text) => Ok(text.as_bytes()),
            None => Err(self.wrong_type(number, "string")),
        }
    }

    pub fn number(&self, number: usize) -> Result<f64> {
        if let Some(value) = as_number(self.value(number)) {
            return Ok(value);
        }
        let value = self.lua.coerce_number(self.value(number).clone())?;
        value.ok_or_else(|| self.wrong_type(number, "number"))
    }

    pub fn integer(&self, number: usize) -> Result<i64> {
        self.number(number).map(|value| value as i64)
    }

    pub fn integer_or(&self, number: usize, default: i64) -> Result<i64> {
        match self.value(number) {
            Value::Nil => Ok(default),
            _ => self.integer(number),
        }
    }

    /// One long string can be passed thousands of times, and each use reads all of it.
    fn check_argument_bytes(&self) -> Result<()> {
        if self.arguments.len() <= FEW_ARGUMENTS {
            return Ok(());
        }
        let strings = self.arguments.iter().filter_map(Value::as_string);
        self.state
            .budget()
            .hold(strings.map(|text| text.as_bytes().len()).sum())
    }

    /// Names the function as its caller did, and does not count a method's `self`.
    pub fn bad_argument(&self, number: usize, reason: impl Display) -> Error {
        let called = self.lua.inspect_stack(0, |frame| {
            let names = frame.names();
            Some((names.name?.into_owned(), names.name_what == Some("method")))
        });
        Error::runtime(match called.flatten().unwrap_or(("?".into(), false)) {
            (name, true) if number == 1 => format!("calling '{name}' on bad self ({reason})"),
            (name, is_method) => {
                let number = number.saturating_sub(is_method.into());
                format!("bad argument #{number} to '{name}' ({reason})")
            }
        })
    }

    pub fn wrong_type(&self, number: usize, expected: &str) -> Error {
        let found = self.arguments.get(number - 1).map_or("no value", type_name);
        self.bad_argument(number, format!("{expected} expected, got {found}"))
    }
}

pub fn define<R: IntoLuaMulti>(
    lua: &Lua,
    table: &Table,
    name: &str,
    body: impl Fn(&Call) -> Result<R> + Send + 'static,
) -> Result<()> {
    table.raw_set(name, function(lua, body)?)
}

/// The runtime errors of `body` get the caller's position, as Lua's own do.
pub fn function<R: IntoLuaMulti>(
    lua: &Lua,
    body: impl Fn(&Call) -> Result<R> + Send + 'static,
) -> Result<Function> {
    lua.create_function(move |lua, arguments| {
        let call = Call {
            lua,
            state: &RunState::of(lua),
            arguments,
        };
        call.check_argument_bytes()?;
        body(&call).map_err(|error| match error {
            Error::RuntimeError(text) => Error::RuntimeError(caller_position(lua) + &text),
            other => other,
        })
    })
}

fn caller_position(lua: &Lua) -> String {
    let position = lua.inspect_stack(1, |frame| {
        let (source, line) = (frame.source().short_src?, frame.current_line()?);
        Some(format!("{source}:{line}: "))
    });
    position.flatten().unwrap_or_default()
}

/// The name that Lua's `type` gives.
pub fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "number",
        Value::LightUserData(_) => "userdata",
        other => other.type_name(),
    }
}

/// A Lua number, which `mlua` presents as an integer when it is whole.
pub fn as_number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(whole) => Some(whole as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

pub fn string(lua: &Lua, bytes: impl AsRef<[u8]>) -> Result<Value> {
    lua.create_string(bytes).map(Value::String)
}
