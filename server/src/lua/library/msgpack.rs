//! `cmsgpack`: the part of MessagePack that Lua values map to.

use mlua::{Error, Lua, MultiValue, Result, Table, Value};

use crate::lua::native::{Call, as_number, define, string};
use crate::lua::watchdog::Budget;

/// Deeper tables are packed as nil, which also ends cycles.
const PACK_DEPTH_MAX: usize = 16;
const UNPACK_DEPTH_MAX: usize = 1000;
const UNPACKED_VALUES_MAX: usize = 8000;

const NIL: u8 = 0xc0;
const FALSE: u8 = 0xc2;
const TRUE: u8 = 0xc3;
const FLOAT_32: u8 = 0xca;
const FLOAT_64: u8 = 0xcb;
/// Each of these four is followed by the markers of the same type at twice the width.
const UNSIGNED_8: u8 = 0xcc;
const SIGNED_8: u8 = 0xd0;
const ARRAY_16: u8 = 0xdc;
const MAP_16: u8 = 0xde;
const STRING_8: u8 = 0xd9;
/// These hold the length in their low bits.
const SHORT_MAP: u8 = 0x80;
const SHORT_ARRAY: u8 = 0x90;
const SHORT_STRING: u8 = 0xa0;

pub fn create(lua: &Lua) -> Result<Table> {
    let library = lua.create_table_from([("_NAME", "cmsgpack")])?;
    define(lua, &library, "pack", pack)?;
    define(lua, &library, "unpack", |call| {
        Ok(unpack(call, usize::MAX, 0)?.0)
    })?;
    define(lua, &library, "unpack_one", |call| {
        unpack_from(call, 1, call.integer_or(2, 0)?)
    })?;
    define(lua, &library, "unpack_limit", |call| {
        unpack_from(call, call.integer(2)?, call.integer_or(3, 0)?)
    })?;
    Ok(library)
}

fn pack(call: &Call) -> Result<Value> {
    if call.arguments.is_empty() {
        return Err(call.bad_argument(0, "MessagePack pack needs input."));
    }
    let mut packer = Packer {
        output: Vec::new(),
        budget: call.state.budget(),
    };
    for value in &call.arguments {
        packer.value(value, 0)?;
    }
    string(call.lua, packer.output)
}

struct Packer<'a> {
    output: Vec<u8>,
    budget: Budget<'a>,
}

impl Packer<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        self.budget.hold(self.output.len())?;
        match value {
            Value::Boolean(truth) => self.output.push(if *truth { TRUE } else { FALSE }),
            Value::String(text) => {
                let text = text.as_bytes();
                match text.len() {
                    length @ 0..32 => self.output.push(SHORT_STRING | length as u8),
                    length => self.unsigned(STRING_8, 1, length as u64),
                }
                self.output.extend_from_slice(&text);
            }
            Value::Table(table) if depth < PACK_DEPTH_MAX => self.table(table, depth + 1)?,
            other => match as_number(other) {
                Some(number) => self.number(number),
                None => self.output.push(NIL),
            },
        }
        Ok(())
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        let entries = table.pairs::<Value, Value>().count();
        let is_array = table.sequence_values::<Value>().count() == entries;
        let (short, long) = if is_array {
            (SHORT_ARRAY, ARRAY_16)
        } else {
            (SHORT_MAP, MAP_16)
        };
        match entries {
            0..16 => self.output.push(short | entries as u8),
            _ => self.unsigned(long, 2, entries as u64),
        }
        self.budget.walk_table()?;
        if is_array {
            return table
                .sequence_values()
                .try_for_each(|item| self.value(&item?, depth));
        }
        table.for_each(|key, value| {
            self.value(&key, depth)?;
            self.value(&value, depth)
        })
    }

    fn number(&mut self, number: f64) {
        let whole = number as i64;
        if whole as f64 != number || whole == i64::MAX {
            return match number as f32 {
                narrow if f64::from(narrow) == number => {
                    self.fixed(FLOAT_32, 4, narrow.to_bits().into())
                }
                _ => self.fixed(FLOAT_64, 8, number.to_bits()),
            };
        }
        match whole {
            -32..128 => self.output.push(whole as u8),
            128.. => self.unsigned(UNSIGNED_8, 1, whole as u64),
            _ => {
                let doublings = (0..3)
                    .take_while(|step| whole < -1 << ((8 << step) - 1))
                    .count();
                self.fixed(SIGNED_8 + doublings as u8, 1 << doublings, whole as u64);
            }
        }
    }

    /// Writes `value` at the first width that holds it, of `width` and its doublings.
    fn unsigned(&mut self, mut marker: u8, mut width: usize, value: u64) {
        while width < 8 && value >> (8 * width) != 0 {
            (marker, width) = (marker + 1, width * 2);
        }
        self.fixed(marker, width, value);
    }

    fn fixed(&mut self, marker: u8, width: usize, bits: u64) {
        self.output.push(marker);
        self.output
            .extend_from_slice(&bits.to_be_bytes()[8 - width..]);
    }
}

/// Gives the offset of the next value (-1 at the end), then at most `limit` values.
fn unpack_from(call: &Call, limit: i64, offset: i64) -> Result<MultiValue> {
    let (Ok(count), Ok(start)) = (usize::try_from(limit), usize::try_from(offset)) else {
        let text =
            format!("Invalid request to unpack with offset of {offset} and limit of {limit}.");
        return Err(Error::runtime(text));
    };
    if (count, start) == (0, 0) {
        return Ok(unpack(call, usize::MAX, 0)?.0);
    }
    let (mut values, next) = unpack(call, count, start)?;
    values.push_front(Value::Number(next.map_or(-1.0, |offset| offset as f64)));
    Ok(values)
}

fn unpack(call: &Call, limit: usize, offset: usize) -> Result<(MultiValue, Option<usize>)> {
    let input = call.bytes(1)?;
    let length = input.len();
    let Some(rest) = input.get(offset..) else {
        let text = format!("Start offset {offset} greater than input length {length}.");
        return Err(Error::runtime(text));
    };
    let mut unpacker = Unpacker {
        lua: call.lua,
        rest,
        budget: call.state.budget(),
    };
    let mut values = MultiValue::new();
    while !unpacker.rest.is_empty() && values.len() < limit {
        if values.len() == UNPACKED_VALUES_MAX {
            return Err(Error::runtime(
                "too many return values at once; use unpack_one or unpack_limit instead.",
            ));
        }
        values.push_back(unpacker.value(0)?);
    }
    let left = unpacker.rest.len();
    Ok((values, (left > 0).then_some(length - left)))
}

struct Unpacker<'a> {
    lua: &'a Lua,
    rest: &'a [u8],
    budget: Budget<'a>,
}

impl<'a> Unpacker<'a> {
    fn value(&mut self, depth: usize) -> Result<Value> {
        self.budget.spend(1)?;
        if depth > UNPACK_DEPTH_MAX {
            return Err(Error::runtime("Input is nested too deeply."));
        }
        let marker = self.take(1)?[0];
        let number = match marker {
            NIL => return Ok(Value::Nil),
            FALSE | TRUE => return Ok(Value::Boolean(marker == TRUE)),
            SHORT_MAP..SHORT_ARRAY => return self.map((marker - SHORT_MAP).into(), depth),
            SHORT_ARRAY..SHORT_STRING => return self.array((marker - SHORT_ARRAY).into(), depth),
            SHORT_STRING..NIL => return self.string((marker - SHORT_STRING).into()),
            STRING_8..ARRAY_16 => {
                return self
                    .bits(1 << (marker - STRING_8))
                    .and_then(|length| self.string(length));
            }
            ARRAY_16..MAP_16 => {
                return self
                    .bits(2 << (marker - ARRAY_16))
                    .and_then(|length| self.array(length, depth));
            }
            MAP_16..0xe0 => {
                return self
                    .bits(2 << (marker - MAP_16))
                    .and_then(|length| self.map(length, depth));
            }
            ..SHORT_MAP | 0xe0.. => f64::from(marker as i8),
            FLOAT_32 => f32::from_bits(self.bits(4)? as u32).into(),
            FLOAT_64 => f64::from_bits(self.bits(8)?),
            // Redis reads those from 2^63 up as negative.
            UNSIGNED_8..SIGNED_8 => self.bits(1 << (marker - UNSIGNED_8))? as i64 as f64,
            SIGNED_8..0xd4 => {
                let width = 1 << (marker - SIGNED_8);
                let unused = 64 - 8 * width;
                ((self.bits(width)? << unused) as i64 >> unused) as f64
            }
            _ => return Err(Error::runtime("Bad data format in input.")),
        };
        Ok(Value::Number(number))
    }

    fn string(&mut self, length: u64) -> Result<Value> {
        self.budget.intern_string()?;
        string(self.lua, self.take(length as usize)?)
    }

    fn array(&mut self, length: u64, depth: usize) -> Result<Value> {
        let table = self.lua.create_table()?;
        for index in 1..=length as usize {
            table.raw_seti(index, self.value(depth + 1)?)?;
        }
        Ok(Value::Table(table))
    }

    fn map(&mut self, length: u64, depth: usize) -> Result<Value> {
        let table = self.lua.create_table()?;
        for _ in 0..length {
            table.raw_set(self.value(depth + 1)?, self.value(depth + 1)?)?;
        }
        Ok(Value::Table(table))
    }

    fn bits(&mut self, width: usize) -> Result<u64> {
        Ok(self
            .take(width)?
            .iter()
            .fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.rest
            .split_off(..length)
            .ok_or_else(|| Error::runtime("Missing bytes in input."))
    }
}
