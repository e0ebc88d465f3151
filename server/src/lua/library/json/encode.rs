//! Lua values to JSON.

use mlua::{Error, Result, Table, Value};

use super::{DEPTH_MAX, JsonSettings};
use crate::lua::native::{RunState, as_number, type_name};
use crate::lua::watchdog::Budget;

pub fn encode(state: &RunState, settings: JsonSettings, value: &Value) -> Result<Vec<u8>> {
    let mut encoder = Encoder {
        output: Vec::new(),
        settings,
        budget: state.budget(),
    };
    encoder.value(value, 0)?;
    Ok(encoder.output)
}

struct Encoder<'a> {
    output: Vec<u8>,
    settings: JsonSettings,
    budget: Budget<'a>,
}

impl Encoder<'_> {
    fn value(&mut self, value: &Value, depth: i64) -> Result<()> {
        match value {
            Value::Nil | Value::LightUserData(_) => self.write(b"null"),
            Value::Boolean(true) => self.write(b"true"),
            Value::Boolean(false) => self.write(b"false"),
            Value::String(text) => self.string(&text.as_bytes()),
            Value::Table(table) => self.table(table, depth + 1),
            other => match as_number(other) {
                Some(number) => self.number(number),
                None => Err(refusal(type_name(other), "type not supported")),
            },
        }
    }

    fn table(&mut self, table: &Table, depth: i64) -> Result<()> {
        if depth > self.settings.encode_depth_max.min(DEPTH_MAX) {
            return Err(Error::runtime(format!(
                "Cannot serialise, excessive nesting ({depth})"
            )));
        }
        self.budget.walk_table()?;
        match self.array_length(table)? {
            Some(length) => self.array(table, length, depth),
            None => self.object(table, depth),
        }
    }

    /// The highest index, if there is one and every key is a positive integer.
    fn array_length(&mut self, table: &Table) -> Result<Option<i64>> {
        let (mut highest, mut entries) = (0, 0);
        for pair in table.pairs::<Value, Value>() {
            self.budget.spend(1)?;
            let Value::Integer(index @ 1..) = pair?.0 else {
                return Ok(None);
            };
            (highest, entries) = (highest.max(index), entries + 1);
        }
        let JsonSettings {
            sparse_ratio,
            sparse_safe,
            ..
        } = self.settings;
        let sparse = sparse_ratio > 0 && highest > entries * sparse_ratio && highest > sparse_safe;
        if sparse && !self.settings.sparse_as_object {
            return Err(refusal("table", "excessively sparse array"));
        }
        Ok((!sparse && highest > 0).then_some(highest))
    }

    fn array(&mut self, table: &Table, length: i64, depth: i64) -> Result<()> {
        for index in 1..=length {
            self.write(if index == 1 { b"[" } else { b"," })?;
            self.value(&table.raw_get(index)?, depth)?;
        }
        self.write(b"]")
    }

    fn object(&mut self, table: &Table, depth: i64) -> Result<()> {
        self.write(b"{")?;
        let mut separator: &[u8] = b"";
        table.for_each(|key, value| {
            self.write(std::mem::replace(&mut separator, b","))?;
            self.key(&key)?;
            self.write(b":")?;
            self.value(&value, depth)
        })?;
        self.write(b"}")
    }

    fn key(&mut self, key: &Value) -> Result<()> {
        if let Value::String(text) = key {
            return self.string(&text.as_bytes());
        }
        let number = as_number(key)
            .ok_or_else(|| refusal(type_name(key), "table key must be a number or string"))?;
        self.write(b"\"")?;
        self.number(number)?;
        self.write(b"\"")
    }

    fn string(&mut self, text: &[u8]) -> Result<()> {
        let is_plain = |byte: u8| !byte.is_ascii_control() && !b"\"\\/".contains(&byte);
        self.write(b"\"")?;
        for run in text.chunk_by(|&left, &right| is_plain(left) && is_plain(right)) {
            match run[0] {
                first if is_plain(first) => self.write(run),
                b'\x08' => self.write(b"\\b"),
                b'\t' => self.write(b"\\t"),
                b'\n' => self.write(b"\\n"),
                b'\x0c' => self.write(b"\\f"),
                b'\r' => self.write(b"\\r"),
                control if control.is_ascii_control() => {
                    self.write(format!("\\u{control:04x}").as_bytes())
                }
                other => self.write(&[b'\\', other]),
            }?;
        }
        self.write(b"\"")
    }

    fn number(&mut self, number: f64) -> Result<()> {
        if number.is_finite() {
            self.write(general_format(number, self.settings.precision as i32).as_bytes())
        } else if self.settings.non_finite_as_null {
            self.write(b"null")
        } else if self.settings.encodes_non_finite {
            self.write(number.to_string().to_lowercase().as_bytes())
        } else {
            Err(refusal("number", "must not be NaN or Inf"))
        }
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.budget.hold(self.output.len() + bytes.len())?;
        self.output.extend_from_slice(bytes);
        Ok(())
    }
}

fn refusal(kind: &str, reason: &str) -> Error {
    Error::runtime(format!("Cannot serialise {kind}: {reason}"))
}

/// C's `%.*g`, for a finite number.
fn general_format(number: f64, precision: i32) -> String {
    if number.fract() == 0.0 && number.abs() < 10f64.powi(precision) && number != 0.0 {
        return (number as i64).to_string();
    }
    let trimmed = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    let scientific = format!("{number:.*e}", precision as usize - 1);
    let (digits, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
    let exponent: i32 = exponent.parse().unwrap_or(0);
    if (-4..precision).contains(&exponent) {
        trimmed(&format!("{number:.*}", (precision - 1 - exponent) as usize))
    } else {
        format!("{}e{exponent:+03}", trimmed(digits))
    }
}
