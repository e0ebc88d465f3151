//! `bit`: operations on signed 32-bit integers, with the interface of LuaBitOp.

use mlua::{Lua, Result, Table, Value};

use crate::lua::native::{Call, define};

pub fn create(lua: &Lua) -> Result<Table> {
    let library = lua.create_table()?;
    let unary = |name, apply: fn(i32) -> i32| {
        define(lua, &library, name, move |call| word(call, 1).map(apply))
    };
    unary("tobit", |value| value)?;
    unary("bnot", |value| !value)?;
    unary("bswap", i32::swap_bytes)?;

    let folding = |name, apply: fn(i32, i32) -> i32| {
        define(lua, &library, name, move |call| {
            (2..=call.arguments.len()).try_fold(word(call, 1)?, |sum, number| {
                Ok(apply(sum, word(call, number)?))
            })
        })
    };
    folding("band", |left, right| left & right)?;
    folding("bor", |left, right| left | right)?;
    folding("bxor", |left, right| left ^ right)?;

    let shifting = |name, apply: fn(i32, u32) -> i32| {
        define(lua, &library, name, move |call| {
            Ok(apply(word(call, 1)?, word(call, 2)? as u32 & 31))
        })
    };
    shifting("lshift", |value, bits| value << bits)?;
    shifting("rshift", |value, bits| (value as u32 >> bits) as i32)?;
    shifting("arshift", |value, bits| value >> bits)?;
    shifting("rol", i32::rotate_left)?;
    shifting("ror", i32::rotate_right)?;

    define(lua, &library, "tohex", tohex)?;
    Ok(library)
}

fn word(call: &Call, number: usize) -> Result<i32> {
    Ok(call.number(number)?.round_ties_even() as i64 as i32)
}

/// A negative number of digits asks for upper case.
fn tohex(call: &Call) -> Result<String> {
    let digits = match call.value(2) {
        Value::Nil => 8,
        _ => word(call, 2)?,
    };
    let mut text = format!("{:08x}", word(call, 1)?);
    if digits < 0 {
        text.make_ascii_uppercase();
    }
    Ok(text.split_off(8 - digits.unsigned_abs().min(8) as usize))
}
