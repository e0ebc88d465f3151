//! The libraries that scripts get from Rust: those that Redis adds to Lua, and the parts of Lua's
//! own that could run past the watchdog or share state between scripts.

mod bit;
mod json;
mod math;
mod msgpack;
mod pattern;
mod strings;
mod structs;

use std::time::Instant;

pub use json::JsonSettings;
use mlua::{Error, Lua, MultiValue, Result, Table, Value};

use super::native::{Call, define};

/// Puts each library in `native` under its name.
pub fn install(lua: &Lua, native: &Table) -> Result<()> {
    native.raw_set("bit", bit::create(lua)?)?;
    native.raw_set("cjson", json::create(lua)?)?;
    native.raw_set("cmsgpack", msgpack::create(lua)?)?;
    native.raw_set("math", math::create(lua)?)?;
    native.raw_set("string", strings::create(lua)?)?;
    native.raw_set("struct", structs::create(lua)?)?;
    define(lua, native, "unpack", unpack)?;
    let (os, start) = (lua.create_table()?, Instant::now());
    define(lua, &os, "clock", move |_| {
        Ok(start.elapsed().as_secs_f64())
    })?;
    native.raw_set("os", os)
}

/// The engine's own overflows as it counts a wide range (CVE-2025-46817).
fn unpack(call: &Call) -> Result<MultiValue> {
    /// What fits on the stack of a C function, with its arguments.
    const STACK_VALUES_MAX: i64 = 8000;
    let Value::Table(list) = call.value(1) else {
        return Err(call.wrong_type(1, "table"));
    };
    let index = |number, default| Ok::<_, Error>(call.integer_or(number, default)? as i32 as i64);
    let (first, last) = (index(2, 1)?, index(3, list.raw_len() as i64)?);
    if last - first + 1 + call.arguments.len() as i64 > STACK_VALUES_MAX {
        return Err(Error::runtime("too many results to unpack"));
    }
    (first..=last).map(|index| list.raw_get(index)).collect()
}
