//! The `string` functions whose cost is not bounded by their result.

use std::ops::Range;

use mlua::{Error, Lua, MultiValue, Result, Table, Value};

use super::pattern::{Matcher, SnapshotHeader};
use crate::lua::native::{Call, call_back, define, string, type_name};
use crate::lua::watchdog::Budget;

pub fn create(lua: &Lua) -> Result<Table> {
    let library = lua.create_table()?;
    define(lua, &library, "find", find)?;
    define(lua, &library, "match", first_match)?;
    define(lua, &library, "next_match", next_match)?;
    define(lua, &library, "gsub", gsub)?;
    define(lua, &library, "rep", rep)?;
    Ok(library)
}

/// A match, with what is needed to read its captures.
struct Found<'a> {
    lua: &'a Lua,
    subject: &'a [u8],
    range: Range<usize>,
    captures: &'a [SnapshotHeader],
}

impl<'a> Found<'a> {
    fn new(lua: &'a Lua, subject: &'a [u8], range: Range<usize>, matcher: &'a Matcher) -> Self {
        Self {
            lua,
            subject,
            range,
            captures: matcher.captures(),
        }
    }

    fn whole(&self) -> &[u8] {
        &self.subject[self.range.clone()]
    }

    /// A pattern without captures has the whole match as its first.
    fn capture(&self, index: usize) -> Result<Value> {
        match self.captures.get(index) {
            None if index == 0 => string(self.lua, self.whole()),
            None => Err(Error::runtime("invalid capture index")),
            Some(SnapshotHeader::Text(range)) => string(self.lua, &self.subject[range.clone()]),
            Some(SnapshotHeader::Position(offset)) => Ok(number(offset + 1)),
            Some(SnapshotHeader::Unfinished { .. }) => Err(Error::runtime("unfinished capture")),
        }
    }

    fn values(&self, at_least: usize) -> Result<MultiValue> {
        (0..self.captures.len().max(at_least))
            .map(|index| self.capture(index))
            .collect()
    }
}

fn number(value: usize) -> Value {
    Value::Number(value as f64)
}

fn no_match() -> MultiValue {
    [Value::Nil].into_iter().collect()
}

/// The offset that the third argument names, counting from 1 or back from the end.
fn start_offset(call: &Call, length: usize) -> Result<usize> {
    let position = call.integer_or(3, 1)?;
    let offset = if position < 0 {
        position + length as i64
    } else {
        position - 1
    };
    Ok(offset.clamp(0, length as i64) as usize)
}

/// In Lua 5.1 a pattern ends at a zero byte.
fn until_zero(pattern: &[u8]) -> &[u8] {
    &pattern[..memchr::memchr(0, pattern).unwrap_or(pattern.len())]
}

fn split_anchor(pattern: &[u8]) -> (&[u8], bool) {
    let pattern = until_zero(pattern);
    pattern
        .strip_prefix(b"^")
        .map_or((pattern, false), |rest| (rest, true))
}

fn find(call: &Call) -> Result<MultiValue> {
    let (subject, pattern) = (call.bytes(1)?, call.bytes(2)?);
    let from = start_offset(call, subject.len())?;
    let mut matcher = Matcher::new(&subject, call.state.budget());
    let asks_plain = !matches!(call.value(4), Value::Nil | Value::Boolean(false));
    let is_special = |byte| b"^$*+?.([%-".contains(byte);
    let range = if asks_plain || !until_zero(&pattern).iter().any(is_special) {
        let offset = memchr::memmem::find(&subject[from..], &pattern);
        offset.map(|offset| from + offset..from + offset + pattern.len())
    } else {
        let (pattern, anchored) = split_anchor(&pattern);
        matcher.search(pattern, from, anchored)?
    };
    let Some(range) = range else {
        return Ok(no_match());
    };
    let mut values = Found::new(call.lua, &subject, range.clone(), &matcher).values(0)?;
    values.push_front(number(range.end));
    values.push_front(number(range.start + 1));
    Ok(values)
}

fn first_match(call: &Call) -> Result<MultiValue> {
    let (subject, pattern) = (call.bytes(1)?, call.bytes(2)?);
    let (pattern, anchored) = split_anchor(&pattern);
    let mut matcher = Matcher::new(&subject, call.state.budget());
    match matcher.search(pattern, start_offset(call, subject.len())?, anchored)? {
        Some(range) => Found::new(call.lua, &subject, range, &matcher).values(1),
        None => Ok(no_match()),
    }
}

/// One step of `gmatch` from an offset: the offset of the next step, then the captures.
fn next_match(call: &Call) -> Result<MultiValue> {
    let (subject, pattern) = (call.bytes(1)?, call.bytes(2)?);
    let mut matcher = Matcher::new(&subject, call.state.budget());
    let Some(range) = matcher.search(until_zero(&pattern), call.integer(3)? as usize, false)?
    else {
        return Ok(no_match());
    };
    let resume = resume_offset(&range);
    let mut values = Found::new(call.lua, &subject, range, &matcher).values(1)?;
    values.push_front(number(resume));
    Ok(values)
}

fn resume_offset(matched: &Range<usize>) -> usize {
    matched.end + usize::from(matched.is_empty())
}

fn gsub(call: &Call) -> Result<(Value, usize)> {
    let (subject, pattern) = (call.bytes(1)?, call.bytes(2)?);
    let (pattern, anchored) = split_anchor(&pattern);
    let template = match call.value(3) {
        Value::Function(_) | Value::Table(_) => None,
        _ => Some(
            call.bytes(3)
                .map_err(|_| call.bad_argument(3, "string/function/table expected"))?,
        ),
    };
    let wanted = call
        .integer_or(4, i64::MAX)?
        .clamp(0, if anchored { 1 } else { i64::MAX });
    let mut matcher = Matcher::new(&subject, call.state.budget());
    // Callbacks nest, each with a buffer of its own, so what is finished moves into Lua's memory.
    let mut output = Output::new(call);
    let (mut copied, mut from, mut count) = (0, 0, 0);
    while (count as i64) < wanted
        && let Some(range) = matcher.search(pattern, from, anchored)?
    {
        output.push(&subject[copied..range.start])?;
        (copied, from, count) = (range.end, resume_offset(&range), count + 1);
        let found = Found::new(call.lua, &subject, range, &matcher);
        match &template {
            Some(template) => expand(template, &found, &mut output)?,
            None => look_up(call, &found, &mut output)?,
        }
        matcher
            .budget
            .spend(template.as_ref().map_or(1, |template| template.len()))?;
    }
    output.push(&subject[copied..])?;
    Ok((output.finish()?, count))
}

fn expand(mut template: &[u8], found: &Found, output: &mut Output) -> Result<()> {
    while let Some(escape) = memchr::memchr(b'%', template) {
        output.push(&template[..escape])?;
        match *template.get(escape + 1).unwrap_or(&0) {
            b'0' => output.push(found.whole())?,
            digit @ b'1'..=b'9' => output.push_value(found.capture(usize::from(digit - b'1'))?)?,
            literal => output.push(&[literal])?,
        }
        template = template.get(escape + 2..).unwrap_or_default();
    }
    output.push(template)
}

fn look_up(call: &Call, found: &Found, output: &mut Output) -> Result<()> {
    output.budget.intern_string()?;
    let replacement = match call.value(3) {
        Value::Function(function) => {
            let mut results = call_back(call, function, &found.values(1)?, |_| None)?;
            results.pop_front().unwrap_or_default()
        }
        Value::Table(table) => table.get(found.capture(0)?)?,
        _ => Value::Nil,
    };
    match replacement {
        Value::Nil | Value::Boolean(false) => output.push(found.whole()),
        other => output.push_value(other),
    }
}

/// A growing string that keeps all but its tail where the memory limit counts it.
struct Output<'a> {
    lua: &'a Lua,
    budget: Budget<'a>,
    finished: Vec<mlua::LuaString>,
    tail: Vec<u8>,
    bytes: usize,
}

impl<'a> Output<'a> {
    const TAIL_BYTES_MIN: usize = 64 << 10;

    fn new(call: &'a Call) -> Self {
        Self {
            lua: call.lua,
            budget: call.state.budget(),
            finished: Vec::new(),
            tail: Vec::new(),
            bytes: 0,
        }
    }

    fn push(&mut self, bytes: &[u8]) -> Result<()> {
        self.bytes += bytes.len();
        self.budget.hold(self.bytes)?;
        self.tail.extend_from_slice(bytes);
        // The pieces grow, as Rust can refer to only a few thousand Lua values at a time.
        if self.tail.len() > Self::TAIL_BYTES_MIN.max(self.bytes / 64) {
            self.finished
                .push(self.lua.create_string(std::mem::take(&mut self.tail))?);
        }
        Ok(())
    }

    fn push_value(&mut self, value: Value) -> Result<()> {
        let kind = type_name(&value);
        match self.lua.coerce_string(value)? {
            Some(text) => self.push(&text.as_bytes()),
            None => Err(Error::runtime(format!(
                "invalid replacement value (a {kind})"
            ))),
        }
    }

    fn finish(self) -> Result<Value> {
        let mut whole = Vec::with_capacity(self.bytes);
        for piece in self.finished {
            whole.extend_from_slice(&piece.as_bytes());
        }
        whole.extend_from_slice(&self.tail);
        string(self.lua, whole)
    }
}

fn rep(call: &Call) -> Result<Value> {
    let (text, count) = (call.bytes(1)?, call.integer(2)?.max(0) as usize);
    call.state.budget().hold(text.len().saturating_mul(count))?;
    call.state.watchdog.check()?;
    string(
        call.lua,
        text.repeat(if text.is_empty() { 0 } else { count }),
    )
}
