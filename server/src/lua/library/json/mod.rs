//! `cjson`, with the interface and the messages of Lua CJSON 2.1.

mod decode;
mod encode;

use std::sync::Arc;

use mlua::{Lua, Result, Table, Value};
use parking_lot::Mutex;

use crate::lua::native::{Call, define, string};

/// A script that asks for more gets no more, because both directions recurse.
const DEPTH_MAX: i64 = 1000;

#[derive(Clone, Copy)]
pub struct JsonSettings {
    encode_depth_max: i64,
    decode_depth_max: i64,
    precision: i64,
    encodes_non_finite: bool,
    /// Overrules `encodes_non_finite`.
    non_finite_as_null: bool,
    decodes_non_finite: bool,
    keeps_buffer: bool,
    /// A table whose highest index is over `sparse_safe`, and over `sparse_ratio` times its
    /// number of entries, is an error, or an object if `sparse_as_object`.
    sparse_as_object: bool,
    sparse_ratio: i64,
    sparse_safe: i64,
}

impl Default for JsonSettings {
    fn default() -> Self {
        Self {
            encode_depth_max: DEPTH_MAX,
            decode_depth_max: DEPTH_MAX,
            precision: 14,
            encodes_non_finite: false,
            non_finite_as_null: false,
            decodes_non_finite: true,
            keeps_buffer: true,
            sparse_as_object: false,
            sparse_ratio: 2,
            sparse_safe: 10,
        }
    }
}

/// Where one `cjson` table keeps its settings. Those of the global one last for a run.
#[derive(Clone, Default)]
struct Instance(Option<Arc<Mutex<JsonSettings>>>);

impl Instance {
    fn settings(&self, call: &Call) -> JsonSettings {
        (self.0.as_ref()).map_or(call.state.json.get(), |own| *own.lock())
    }

    fn configure<R>(
        &self,
        call: &Call,
        change: impl FnOnce(&mut JsonSettings) -> Result<R>,
    ) -> Result<R> {
        let mut settings = self.settings(call);
        let current = change(&mut settings)?;
        match &self.0 {
            Some(own) => *own.lock() = settings,
            None => call.state.json.set(settings),
        }
        Ok(current)
    }
}

pub fn create(lua: &Lua) -> Result<Table> {
    create_instance(lua, &Instance::default())
}

fn create_instance(lua: &Lua, instance: &Instance) -> Result<Table> {
    let library = lua.create_table_from([("_NAME", "cjson"), ("_VERSION", "2.1.0")])?;
    library.raw_set("null", Value::NULL)?;
    define(lua, &library, "new", |call| {
        create_instance(call.lua, &Instance(Some(Arc::default())))
    })?;
    let own = instance.clone();
    define(lua, &library, "encode", move |call| {
        expect_one_argument(call)?;
        let text = encode::encode(call.state, own.settings(call), call.value(1))?;
        string(call.lua, text)
    })?;
    let own = instance.clone();
    define(lua, &library, "decode", move |call| {
        expect_one_argument(call)?;
        decode::decode(call.lua, call.state, own.settings(call), &call.bytes(1)?)
    })?;

    let integer = |name, highest, field: fn(&mut JsonSettings) -> &mut i64| {
        let own = instance.clone();
        define(lua, &library, name, move |call| {
            own.configure(call, |settings| {
                set_integer(call, 1, 1, highest, field(settings))
            })
        })
    };
    integer("encode_max_depth", i32::MAX.into(), |settings| {
        &mut settings.encode_depth_max
    })?;
    integer("decode_max_depth", i32::MAX.into(), |settings| {
        &mut settings.decode_depth_max
    })?;
    integer("encode_number_precision", 14, |settings| {
        &mut settings.precision
    })?;

    let switch = |name, field: fn(&mut JsonSettings) -> &mut bool| {
        let own = instance.clone();
        define(lua, &library, name, move |call| {
            own.configure(call, |settings| set_switch(call, field(settings)))
        })
    };
    switch("decode_invalid_numbers", |settings| {
        &mut settings.decodes_non_finite
    })?;
    switch("encode_keep_buffer", |settings| &mut settings.keeps_buffer)?;

    let own = instance.clone();
    define(lua, &library, "encode_invalid_numbers", move |call| {
        own.configure(call, |settings| {
            if !call.value(1).is_nil() {
                settings.non_finite_as_null = call.bytes(1).is_ok_and(|word| *word == *b"null");
            }
            match settings.non_finite_as_null {
                true => string(call.lua, "null"),
                false => set_switch(call, &mut settings.encodes_non_finite).map(Value::Boolean),
            }
        })
    })?;
    let own = instance.clone();
    define(lua, &library, "encode_sparse_array", move |call| {
        own.configure(call, |settings| {
            Ok((
                set_switch(call, &mut settings.sparse_as_object)?,
                set_integer(call, 2, 0, i32::MAX.into(), &mut settings.sparse_ratio)?,
                set_integer(call, 3, 0, i32::MAX.into(), &mut settings.sparse_safe)?,
            ))
        })
    })?;
    Ok(library)
}

fn expect_one_argument(call: &Call) -> Result<()> {
    match call.arguments.len() {
        1 => Ok(()),
        _ => Err(call.bad_argument(1, "expected 1 argument")),
    }
}

/// Takes the setting from an argument, if it is given, and returns the value now in force.
fn set_integer(
    call: &Call,
    number: usize,
    lowest: i64,
    highest: i64,
    setting: &mut i64,
) -> Result<i64> {
    *setting = call.integer_or(number, *setting)?;
    if !(lowest..=highest).contains(setting) {
        return Err(call.bad_argument(
            number,
            format!("expected integer between {lowest} and {highest}"),
        ));
    }
    Ok(*setting)
}

fn set_switch(call: &Call, setting: &mut bool) -> Result<bool> {
    *setting = match call.value(1) {
        Value::Nil => *setting,
        Value::Boolean(on) => *on,
        _ => match &*call.bytes(1)? {
            b"on" => true,
            b"off" => false,
            other => {
                let option = String::from_utf8_lossy(other);
                return Err(call.bad_argument(1, format!("invalid option '{option}'")));
            }
        },
    };
    Ok(*setting)
}
