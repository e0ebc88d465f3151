//! `math.random` and `math.randomseed`. The generator is POSIX's `lrand48`, so that a seeded
//! script draws the numbers that it draws on Redis. A seed lasts for one run.

use mlua::{Error, Lua, Result, Table};

use crate::lua::native::{Call, define};

pub fn create(lua: &Lua) -> Result<Table> {
    let library = lua.create_table()?;
    define(lua, &library, "random", random)?;
    define(lua, &library, "randomseed", |call| {
        let seed = u64::from(call.integer(1)? as u32);
        call.state.random.set(Some(seed << 16 | 0x330e));
        Ok(())
    })?;
    Ok(library)
}

fn random(call: &Call) -> Result<f64> {
    const RANGE: u64 = i32::MAX as u64;
    let state = call.state.random.get().unwrap_or_else(|| fastrand::u64(..));
    let state = state.wrapping_mul(0x5_deec_e66d).wrapping_add(0xb) & ((1 << 48) - 1);
    call.state.random.set(Some(state));
    let fraction = ((state >> 17) % RANGE) as f64 / RANGE as f64;
    let (low, high) = match call.arguments.len() {
        0 => return Ok(fraction),
        1 => (1.0, call.number(1)?.trunc()),
        2 => (call.number(1)?.trunc(), call.number(2)?.trunc()),
        _ => return Err(Error::runtime("wrong number of arguments")),
    };
    if low > high {
        return Err(call.bad_argument(call.arguments.len(), "interval is empty"));
    }
    Ok((fraction * (high - low + 1.0)).floor() + low)
}
