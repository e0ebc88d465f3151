//! Replies as Lua values, and Lua values as replies.

use std::str::FromStr;

use blitzkv_protocol::{Protocol, ReplyWriter};
use mlua::{Error, IntoLua, Lua, Result, Table, Value};

use super::native::{RunState, as_number, reply_error, string};
use super::watchdog::Budget;

const DEPTH_MAX: usize = 1000;

/// A table with one field, whose name says what the value is: `{ok = "PONG"}`.
pub fn tagged(lua: &Lua, tag: &str, value: impl IntoLua) -> Result<Value> {
    lua.create_table_from([(tag, value)]).map(Value::Table)
}

/// Reads a reply that one of the server's own commands wrote.
pub fn reply_to_value(lua: &Lua, mut budget: Budget, mut reply: &[u8]) -> Result<Value> {
    read_value(lua, &mut budget, &mut reply)
}

fn read_value(lua: &Lua, budget: &mut Budget, input: &mut &[u8]) -> Result<Value> {
    budget.intern_string()?;
    let line_bytes = memchr::memchr(b'\r', input).ok_or_else(malformed)?;
    let (mark, line) = take(input, line_bytes)?
        .split_first()
        .ok_or_else(malformed)?;
    match mark {
        b'$' | b'*' if line == b"-1" => Ok(Value::Boolean(false)),
        b'$' => string(lua, take(input, parse(line)?)?),
        b':' => Ok(Value::Number(parse::<i64>(line)? as f64)),
        b'+' => tagged(lua, "ok", string(lua, line)?),
        b'-' => tagged(lua, "err", string(lua, line)?),
        b'_' => Ok(Value::Nil),
        b'#' => Ok(Value::Boolean(line == b"t")),
        b',' => tagged(lua, "double", parse::<f64>(line)?),
        b'(' => tagged(lua, "big_number", string(lua, line)?),
        b'=' => {
            let body = take(input, parse(line)?)?;
            let (format, text) = body.split_at_checked(4).ok_or_else(malformed)?;
            let fields = [
                ("format", string(lua, &format[..3])?),
                ("string", string(lua, text)?),
            ];
            tagged(lua, "verbatim_string", lua.create_table_from(fields)?)
        }
        b'*' => {
            let length = parse(line)?;
            let list = lua.create_table_with_capacity(length, 0)?;
            for index in 1..=length {
                list.raw_seti(index, read_value(lua, budget, input)?)?;
            }
            Ok(Value::Table(list))
        }
        b'%' | b'~' => {
            let is_map = *mark == b'%';
            let entries = lua.create_table()?;
            for _ in 0..parse::<usize>(line)? {
                let key = read_value(lua, budget, input)?;
                let value = if is_map {
                    read_value(lua, budget, input)?
                } else {
                    Value::Boolean(true)
                };
                entries.raw_set(key, value)?;
            }
            tagged(lua, if is_map { "map" } else { "set" }, entries)
        }
        _ => Err(malformed()),
    }
}

/// Takes `length` bytes and the line end after them.
fn take<'a>(input: &mut &'a [u8], length: usize) -> Result<&'a [u8]> {
    let taken = input.split_off(..length + 2).ok_or_else(malformed)?;
    Ok(&taken[..length])
}

fn parse<T: FromStr>(text: &[u8]) -> Result<T> {
    let parsed = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
    parsed.ok_or_else(malformed)
}

fn malformed() -> Error {
    reply_error("ERR The command gave no reply that a script can use")
}

/// Writes a script's result. After an error `reply` holds a part of it, to be cut off.
pub fn value_to_reply(state: &RunState, value: &Value, reply: &mut ReplyWriter) -> Result<()> {
    let mut writer = ResultWriter {
        start: reply.as_bytes().len(),
        reply,
        budget: state.budget(),
        script_protocol: state.protocol.get(),
    };
    writer.value(value, 0)
}

/// Reads tables raw, so that no Lua code runs.
struct ResultWriter<'a> {
    reply: &'a mut ReplyWriter,
    start: usize,
    budget: Budget<'a>,
    script_protocol: Protocol,
}

impl ResultWriter<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        self.budget.hold(self.reply.as_bytes().len() - self.start)?;
        match *value {
            Value::String(ref text) => self.reply.bulk(text.as_bytes()),
            Value::Integer(whole) => self.reply.integer(whole),
            Value::Number(number) if number.abs() < i64::MAX as f64 => {
                self.reply.integer(number as i64)
            }
            // What Redis's cast gives on x86-64.
            Value::Number(_) => self.reply.integer(i64::MIN),
            Value::Boolean(truth) if self.script_protocol == Protocol::Resp3 => {
                self.reply.boolean(truth)
            }
            Value::Boolean(true) => self.reply.integer(1),
            Value::Table(_) if depth == DEPTH_MAX => {
                return Err(reply_error("ERR reached lua stack limit"));
            }
            Value::Table(ref table) => {
                self.budget.walk_table()?;
                if !self.tagged_table(table, depth + 1)? {
                    self.list(table, depth + 1)?;
                }
            }
            _ => self.reply.null(),
        }
        Ok(())
    }

    fn list(&mut self, table: &Table, depth: usize) -> Result<()> {
        let length = table.sequence_values::<Value>().count();
        self.reply.array(length);
        table
            .sequence_values()
            .try_for_each(|item| self.value(&item?, depth))
    }

    /// Writes `table` if one of its fields gives it a type.
    fn tagged_table(&mut self, table: &Table, depth: usize) -> Result<bool> {
        if let Value::String(text) = table.raw_get("err")? {
            self.reply.error(text.as_bytes());
        } else if let Value::String(text) = table.raw_get("ok")? {
            self.reply.status(text.as_bytes());
        } else if let Some(number) = as_number(&table.raw_get("double")?) {
            self.reply.double(number);
        } else if let Value::String(digits) = table.raw_get("big_number")? {
            let unbroken = |&byte: &u8| if b"\r\n".contains(&byte) { b' ' } else { byte };
            self.reply
                .big_number(&digits.as_bytes().iter().map(unbroken).collect::<Vec<_>>());
        } else if let Value::Table(fields) = table.raw_get("verbatim_string")?
            && let Value::String(format) = fields.raw_get("format")?
            && let Value::String(text) = fields.raw_get("string")?
        {
            let format = format.as_bytes();
            let padded = std::array::from_fn(|index| *format.get(index).unwrap_or(&b' '));
            self.reply.verbatim(&padded, text.as_bytes());
        } else if let Value::Table(entries) = table.raw_get("map")? {
            self.reply.map(entries.pairs::<Value, Value>().count());
            entries.for_each(|key, value| {
                self.value(&key, depth)?;
                self.value(&value, depth)
            })?;
        } else if let Value::Table(members) = table.raw_get("set")? {
            self.reply.set(members.pairs::<Value, Value>().count());
            members.for_each(|member, _: Value| self.value(&member, depth))?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }
}
