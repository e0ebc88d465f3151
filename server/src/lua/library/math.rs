//! The parts of `math` that are not the engine's. The generator is POSIX's `lrand48`, so that a
//! script draws the numbers that it draws on Redis. A seed lasts for one run.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use mlua::{Error, Lua, Result, Table};

use crate::lua::native::{Call, define};

/// The state for scripts that give no seed. It starts as POSIX says, and so as in Redis.
static UNSEEDED: AtomicU64 = AtomicU64::new(0x1234_abcd_330e);

pub fn create(lua: &Lua) -> Result<Table> {
    let library = lua.create_table()?;
    define(lua, &library, "random", random)?;
    define(lua, &library, "randomseed", |call| {
        let seed = u64::from(call.integer(1)? as u32);
        call.state.random.set(Some(seed << 16 | 0x330e));
        Ok(())
    })?;
    // The engine's would read one long string thousands of times, with no check.
    define(lua, &library, "max", |call| extreme(call, f64::gt))?;
    define(lua, &library, "min", |call| extreme(call, f64::lt))?;
    Ok(library)
}

fn extreme(call: &Call, beats: fn(&f64, &f64) -> bool) -> Result<f64> {
    (2..=call.arguments.len()).try_fold(call.number(1)?, |best, number| {
        let other = call.number(number)?;
        Ok(if beats(&other, &best) { other } else { best })
    })
}

fn random(call: &Call) -> Result<f64> {
    const RANGE: u64 = i32::MAX as u64;
    let next = |state: u64| state.wrapping_mul(0x5_deec_e66d).wrapping_add(0xb) & ((1 << 48) - 1);
    let seeded = call.state.random.get();
    // Scripts that run at once must not draw the same number.
    let state = next(seeded.unwrap_or_else(|| UNSEEDED.update(Relaxed, Relaxed, next)));
    call.state.random.set(seeded.and(Some(state)));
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
