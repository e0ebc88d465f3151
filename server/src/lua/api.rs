//! The `redis` table, which is also `server`.

use blitzkv_protocol::{DoubleText, Protocol};
use mlua::{BorrowedBytes, Lua, Result, Table, Value};
use smallvec::SmallVec;

use super::convert::{reply_to_value, tagged};
use super::native::{Call, as_number, define, reply_error, string};
use super::{Kind, Script};

/// What a script runs against.
pub trait Host {
    /// Runs a command, whose name is the first of `arguments`, and gives its one reply.
    fn call(&mut self, arguments: &[&[u8]], protocol: Protocol) -> &[u8];

    /// Whether the script's user may run the command. `None` if there is no such command.
    fn permits(&self, arguments: &[&[u8]]) -> Option<bool>;
}

// Closures made anew around each run's host would keep the collector busy.
scoped_tls_hkt::scoped_thread_local!(static mut HOST: for<'a> &'a mut (dyn Host + 'a));

const LOG_LEVELS: [&str; 4] = ["LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"];
const LOG_LINE_BYTES_MAX: usize = 1024;
const QUOTED_BYTES_MAX: usize = 128;
const REPLICATE_ALL: i64 = 3;

/// What a library can use while it loads, as well as afterwards. `redis_version` is the one that
/// the server answers as.
pub fn create_common(lua: &Lua, redis_version: &str) -> Result<Table> {
    let api = lua.create_table_from(LOG_LEVELS.into_iter().zip(0..))?;
    let parts = redis_version
        .split('.')
        .map(|part| part.parse().unwrap_or(0));
    api.raw_set(
        "REDIS_VERSION_NUM",
        parts.fold(0u32, |sum, part: u32| sum << 8 | part),
    )?;
    api.raw_set("REDIS_VERSION", redis_version)?;
    api.raw_set("SERVER_NAME", "blitzkv")?;
    define(lua, &api, "log", log)?;
    Ok(api)
}

pub fn create(lua: &Lua, kind: Kind, redis_version: &str) -> Result<Table> {
    let api = create_common(lua, redis_version)?;
    for (name, targets) in [
        ("REPL_NONE", 0),
        ("REPL_AOF", 1),
        ("REPL_SLAVE", 2),
        ("REPL_REPLICA", 2),
        ("REPL_ALL", REPLICATE_ALL),
    ] {
        api.raw_set(name, targets)?;
    }
    define(lua, &api, "error_reply", |call| {
        line_reply(call, "err", with_code)
    })?;
    define(lua, &api, "status_reply", |call| {
        line_reply(call, "ok", <[u8]>::to_vec)
    })?;
    define(lua, &api, "call", |call| {
        run_command(call)?.map_err(reply_error)
    })?;
    define(lua, &api, "pcall", |call| {
        run_command(call)?.or_else(|text| tagged(call.lua, "err", string(call.lua, text)?))
    })?;
    define(lua, &api, "acl_check_cmd", acl_check_cmd)?;
    define(lua, &api, "sha1hex", sha1hex)?;
    define(lua, &api, "setresp", setresp)?;
    define(lua, &api, "set_repl", set_repl)?;
    if kind == Kind::Script {
        // Scripts are always replicated as the commands that they ran.
        define(lua, &api, "replicate_commands", |_| Ok(true))?;
        // Outside a debugging session these do nothing.
        define(lua, &api, "breakpoint", |_| Ok(false))?;
        define(lua, &api, "debug", |_| Ok(()))?;
    }
    Ok(api)
}

/// Sends the commands of scripts on this thread to `host` while `body` runs.
pub fn with_host<R>(host: &mut dyn Host, body: impl FnOnce() -> R) -> R {
    HOST.set(host, body)
}

fn run_command(call: &Call) -> Outcome<Value> {
    call.state.watchdog.check()?;
    with_command(call, |arguments| {
        HOST.with(
            |host| match host.call(arguments, call.state.protocol.get()) {
                [b'-', text @ .., b'\r', b'\n'] => Ok(Err(text.to_vec())),
                reply => reply_to_value(call.lua, call.state.budget(), reply).map(Ok),
            },
        )
    })
}

fn acl_check_cmd(call: &Call) -> Result<bool> {
    let is_permitted = with_command(call, |arguments| {
        Ok(HOST.with(|host| host.permits(arguments)).ok_or_else(|| {
            let name = &arguments[0][..arguments[0].len().min(QUOTED_BYTES_MAX)];
            let name = name.escape_ascii();
            format!("ERR Invalid command passed to server.acl_check_cmd(): '{name}'").into()
        }))
    });
    is_permitted?.map_err(reply_error)
}

/// The outer error stops the script; the inner one is an error reply, which `redis.pcall` returns.
type Outcome<T> = Result<std::result::Result<T, Vec<u8>>>;

enum Argument {
    Text(BorrowedBytes),
    Number(DoubleText),
}

fn with_command<T>(call: &Call, run: impl FnOnce(&[&[u8]]) -> Outcome<T>) -> Outcome<T> {
    let (state, values) = (call.state, &call.arguments);
    if values.is_empty() {
        return Ok(Err(
            b"ERR Please specify at least one argument for this call".to_vec(),
        ));
    }
    let owners = values.iter().map(|value| match value {
        Value::String(text) => Some(Argument::Text(text.as_bytes())),
        // Adding zero turns -0 into 0.
        other => as_number(other).map(|number| Argument::Number(DoubleText::new(number + 0.0))),
    });
    let Some(owners) = owners.collect::<Option<SmallVec<[Argument; 8]>>>() else {
        return Ok(Err(
            b"ERR Command arguments must be strings or integers".to_vec()
        ));
    };
    let arguments = owners.iter().map(|owner| match owner {
        Argument::Text(text) => &**text,
        Argument::Number(text) => text.as_bytes(),
    });
    let arguments: SmallVec<[&[u8]; 8]> = arguments.collect();
    // One string can be passed many times, and the command would store each copy.
    state
        .budget()
        .hold(arguments.iter().map(|argument| argument.len()).sum())?;
    run(&arguments)
}

fn line_reply(call: &Call, tag: &str, finish: fn(&[u8]) -> Vec<u8>) -> Result<Value> {
    let (tag, text) = match call.value(1) {
        Value::String(text) if call.arguments.len() == 1 => (tag, finish(&text.as_bytes())),
        _ => ("err", b"ERR wrong number or type of arguments".to_vec()),
    };
    tagged(call.lua, tag, string(call.lua, text)?)
}

/// The first of several words is taken for an error code; a single word gets `ERR`.
fn with_code(text: &[u8]) -> Vec<u8> {
    let mut text = text.strip_prefix(b"-").unwrap_or(text);
    while let [rest @ .., b'\r' | b'\n'] = text {
        text = rest;
    }
    let code: &[u8] = if text.contains(&b' ') { b"" } else { b"ERR " };
    [code, text].concat()
}

fn sha1hex(call: &Call) -> Result<Value> {
    if call.arguments.len() != 1 {
        return Err(reply_error("ERR wrong number of arguments"));
    }
    call.state.watchdog.check()?;
    let text = call.bytes(1).ok();
    string(
        call.lua,
        Script::digest_of(text.as_deref().unwrap_or_default()),
    )
}

fn log(call: &Call) -> Result<()> {
    if call.arguments.len() < 2 {
        return Err(reply_error(
            "ERR server.log() requires two arguments or more.",
        ));
    }
    let level = call.integer(1);
    let level =
        level.map_err(|_| reply_error("ERR First argument must be a number (log level)."))?;
    let mut line = Vec::new();
    for word in (2..=call.arguments.len()).filter_map(|number| call.bytes(number).ok()) {
        let room = LOG_LINE_BYTES_MAX.saturating_sub(line.len());
        line.extend(word.iter().chain(b" ").take(room));
    }
    let line = line.trim_ascii_end().escape_ascii();
    match level {
        0 => tracing::trace!("script: {line}"),
        1 => tracing::debug!("script: {line}"),
        2 => tracing::info!("script: {line}"),
        3 => tracing::warn!("script: {line}"),
        _ => return Err(reply_error("ERR Invalid log level.")),
    }
    Ok(())
}

fn sole_integer(call: &Call, name: &str) -> Result<i64> {
    if call.arguments.len() != 1 {
        return Err(reply_error(format!(
            "ERR server.{name}() requires one argument."
        )));
    }
    Ok(call.integer(1).unwrap_or(0))
}

fn setresp(call: &Call) -> Result<()> {
    call.state
        .protocol
        .set(match sole_integer(call, "setresp")? {
            2 => Protocol::Resp2,
            3 => Protocol::Resp3,
            _ => return Err(reply_error("ERR RESP version must be 2 or 3.")),
        });
    Ok(())
}

fn set_repl(call: &Call) -> Result<()> {
    Err(reply_error(match sole_integer(call, "set_repl")? {
        REPLICATE_ALL => return Ok(()),
        0..REPLICATE_ALL => "ERR Only REPL_ALL is supported: every write is replicated.",
        _ => "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
    }))
}
