//! The libraries that scripts get from Rust: those that Redis adds to Lua, and the parts of Lua's
//! own that could run past the watchdog or share state between scripts.

mod bit;
mod json;
mod msgpack;
mod pattern;
mod random;
mod strings;
mod structs;

use std::time::Instant;

pub use json::JsonSettings;
use mlua::{Lua, Result, Table};

use super::native::define;

/// Puts each library in `native` under its name.
pub fn install(lua: &Lua, native: &Table) -> Result<()> {
    native.raw_set("bit", bit::create(lua)?)?;
    native.raw_set("cjson", json::create(lua)?)?;
    native.raw_set("cmsgpack", msgpack::create(lua)?)?;
    native.raw_set("math", random::create(lua)?)?;
    native.raw_set("string", strings::create(lua)?)?;
    native.raw_set("struct", structs::create(lua)?)?;
    let (os, start) = (lua.create_table()?, Instant::now());
    define(lua, &os, "clock", move |_| {
        Ok(start.elapsed().as_secs_f64())
    })?;
    native.raw_set("os", os)
}
