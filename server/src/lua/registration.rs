//! A library of functions: its `#!lua` line, and what it declares with `redis.register_function`.

use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use mlua::{BorrowedBytes, Lua, Result, Table, Value};

use super::ScriptFlags;
use super::native::{Call, reply_error};
use super::source::{Shebang, ShebangError};

const NAME_RULE: &str = "names can only contain letters, numbers, or underscores(_) and must be \
    at least one character long";

pub struct Library {
    pub name: String,
    pub code: Box<[u8]>,
    /// Empty until [`Interpreter::register`](super::Interpreter::register) has run the code.
    pub functions: Vec<FunctionInfo>,
    /// Tells it from other libraries that had or will have its name.
    pub(super) id: u64,
    body_start: usize,
}

pub struct FunctionInfo {
    pub name: String,
    pub description: Option<Vec<u8>>,
    pub flags: ScriptFlags,
}

impl Library {
    /// Reads the `#!` line. The error is a whole reply line.
    pub fn new(code: &[u8]) -> std::result::Result<Self, String> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let shebang = Shebang::read(code).map_err(|error| match error {
            ShebangError::Missing => "ERR Missing library metadata",
            _ => "ERR Invalid library metadata",
        })?;
        let mut name = None;
        for option in &shebang.options {
            let parts = option.split_once('=');
            let Some((_, given)) = parts.filter(|(key, _)| key.eq_ignore_ascii_case("name")) else {
                return Err(format!("ERR Invalid metadata value given: {option}"));
            };
            if name.replace(given).is_some() {
                return Err(
                    "ERR Invalid metadata value, name argument was given multiple times".into(),
                );
            }
        }
        let name = name.ok_or("ERR Library name was not given")?;
        if !is_valid_name(name) {
            return Err(format!("ERR Library {NAME_RULE}"));
        }
        if !shebang.is_for_lua() {
            return Err(format!("ERR Engine '{}' not found", shebang.engine));
        }
        Ok(Self {
            name: name.to_owned(),
            code: code.into(),
            functions: Vec::new(),
            id: NEXT_ID.fetch_add(1, Relaxed),
            body_start: shebang.end,
        })
    }

    /// What it holds outside the interpreter.
    pub fn memory_bytes(&self) -> usize {
        let functions = self.functions.iter().map(FunctionInfo::memory_bytes);
        size_of::<Self>() + self.code.len() + functions.sum::<usize>()
    }

    pub(super) fn body(&self) -> &[u8] {
        &self.code[self.body_start..]
    }
}

impl FunctionInfo {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.name.len() + self.description.as_ref().map_or(0, Vec::len)
    }
}

fn is_valid_name(name: &str) -> bool {
    !name.is_empty() && (name.bytes()).all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// What a library has registered so far.
pub struct Registration {
    pub functions: Vec<FunctionInfo>,
    /// In the same order.
    pub callbacks: Table,
    bytes: usize,
}

impl Registration {
    pub fn new(lua: &Lua) -> Result<Self> {
        Ok(Self {
            functions: Vec::new(),
            callbacks: lua.create_table()?,
            bytes: 0,
        })
    }

    /// The error is a whole reply line.
    pub fn check(&self) -> std::result::Result<(), String> {
        let mut names = HashSet::new();
        for function in &self.functions {
            if !is_valid_name(&function.name) {
                return Err(format!("ERR Function {NAME_RULE}"));
            }
            if !names.insert(function.name.to_ascii_lowercase()) {
                return Err("ERR Function already exists in the library".into());
            }
        }
        match names.is_empty() {
            true => Err("ERR No functions registered".into()),
            false => Ok(()),
        }
    }
}

pub fn register_function(call: &Call) -> Result<()> {
    let mut registration = call.state.registration.borrow_mut();
    let Some(registration) = registration.as_mut() else {
        return refuse("server.register_function can only be called on FUNCTION LOAD command");
    };
    call.state.watchdog.check()?;
    let (function, callback) = match (call.arguments.len(), call.value(1)) {
        (1, Value::Table(fields)) => named_arguments(call, fields)?,
        (1, _) => {
            return refuse(
                "calling server.register_function with a single argument is only applicable to \
                 Lua table (representing named arguments).",
            );
        }
        (2, _) => positional_arguments(call)?,
        _ => return refuse("wrong number of arguments to server.register_function"),
    };
    registration.bytes += function.memory_bytes();
    call.state.budget().hold(registration.bytes)?;
    registration.callbacks.raw_push(callback)?;
    registration.functions.push(function);
    Ok(())
}

fn positional_arguments(call: &Call) -> Result<(FunctionInfo, Value)> {
    let Ok(name) = call.bytes(1) else {
        return refuse("first argument to server.register_function must be a string");
    };
    if !call.value(2).is_function() {
        return refuse("second argument to server.register_function must be a function");
    }
    let function = FunctionInfo {
        name: String::from_utf8_lossy(&name).into(),
        description: None,
        flags: ScriptFlags::empty(),
    };
    Ok((function, call.value(2).clone()))
}

fn named_arguments(call: &Call, fields: &Table) -> Result<(FunctionInfo, Value)> {
    let text = |value, complaint| text(call, value)?.map_or_else(|| refuse(complaint), Ok);
    let (mut name, mut description, mut callback) = (None, None, None);
    let mut flags = ScriptFlags::empty();
    for pair in fields.pairs::<Value, Value>() {
        let (key, value) = pair?;
        let key = text(
            key,
            "named argument key given to server.register_function is not a string",
        )?;
        match (&key.to_ascii_lowercase()[..], value) {
            (b"function_name", value) => {
                name = Some(text(
                    value,
                    "function_name argument given to server.register_function must be a string",
                )?);
            }
            (b"description", value) => {
                description = Some(text(
                    value,
                    "description argument given to server.register_function must be a string",
                )?);
            }
            (b"callback", value @ Value::Function(_)) => callback = Some(value),
            (b"callback", _) => {
                return refuse(
                    "callback argument given to server.register_function must be a function",
                );
            }
            (b"flags", Value::Table(names)) => {
                for name in names.sequence_values() {
                    let name = text(name?, "unknown flag given")?.to_ascii_lowercase();
                    flags |= ScriptFlags::named(&name)
                        .map_or_else(|| refuse("unknown flag given"), Ok)?;
                }
            }
            (b"flags", _) => {
                return refuse(
                    "flags argument to server.register_function must be a table representing \
                     function flags",
                );
            }
            _ => return refuse("unknown argument given to server.register_function"),
        }
    }
    let Some(name) = name else {
        return refuse("server.register_function must get a function name argument");
    };
    let Some(callback) = callback else {
        return refuse("server.register_function must get a callback argument");
    };
    let function = FunctionInfo {
        name: String::from_utf8_lossy(&name).into(),
        description: description.map(|text| text.to_vec()),
        flags,
    };
    Ok((function, callback))
}

fn text(call: &Call, value: Value) -> Result<Option<BorrowedBytes>> {
    Ok(call.lua.coerce_string(value)?.map(|text| text.as_bytes()))
}

fn refuse<T>(reason: &str) -> Result<T> {
    Err(reply_error(format!("ERR {reason}")))
}
