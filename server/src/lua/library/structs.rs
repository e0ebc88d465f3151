//! `struct`: packs values to and from C-like binary layouts.

use mlua::{Error, Lua, MultiValue, Result, Table, Value};

use crate::lua::native::{Call, as_number, define, string};
use crate::lua::watchdog::Budget;

const INTEGER_BYTES_MAX: usize = 32;
const UNPACKED_VALUES_MAX: usize = 8000;

pub fn create(lua: &Lua) -> Result<Table> {
    let library = lua.create_table()?;
    define(lua, &library, "pack", pack)?;
    define(lua, &library, "unpack", unpack)?;
    define(lua, &library, "size", size)?;
    Ok(library)
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// A string of a given length; 0 means the whole string, or the number read just before.
    Counted,
    Terminated,
}

struct Field {
    kind: Kind,
    bytes: usize,
    /// The padding before the field.
    skip: usize,
}

struct Format<'a> {
    call: &'a Call<'a>,
    rest: &'a [u8],
    budget: Budget<'a>,
    big_endian: bool,
    alignment: usize,
}

impl<'a> Format<'a> {
    fn new(call: &'a Call, text: &'a [u8]) -> Self {
        Self {
            call,
            rest: text,
            budget: call.state.budget(),
            big_endian: cfg!(target_endian = "big"),
            alignment: 1,
        }
    }

    /// The next field, which is to follow `offset` bytes.
    fn next(&mut self, offset: usize) -> Result<Option<Field>> {
        while let Some(&letter) = self.rest.split_off_first() {
            self.budget.spend(1)?;
            let integer = if letter.is_ascii_lowercase() {
                Kind::Signed
            } else {
                Kind::Unsigned
            };
            let (kind, bytes) = match letter {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => (integer, self.integer_bytes()?),
                b'f' => (Kind::Float, 4),
                b'd' => (Kind::Float, 8),
                b'x' => (Kind::Padding, 1),
                b'c' => (Kind::Counted, self.count(1)?),
                b's' => (Kind::Terminated, 0),
                _ => {
                    self.control(letter)?;
                    continue;
                }
            };
            let alignment = if kind == Kind::Counted {
                1
            } else {
                bytes.clamp(1, self.alignment)
            };
            let skip = (alignment - (offset & (alignment - 1))) & (alignment - 1);
            return Ok(Some(Field { kind, bytes, skip }));
        }
        Ok(None)
    }

    fn control(&mut self, letter: u8) -> Result<()> {
        match letter {
            b' ' => {}
            b'>' | b'<' => self.big_endian = letter == b'>',
            b'!' => match self.count(8)? {
                alignment if alignment.is_power_of_two() => self.alignment = alignment,
                other => {
                    return Err(Error::runtime(format!(
                        "alignment {other} is not a power of 2"
                    )));
                }
            },
            _ => {
                let reason = format!("invalid format option '{}'", letter.escape_ascii());
                return Err(self.call.bad_argument(1, reason));
            }
        }
        Ok(())
    }

    fn integer_bytes(&mut self) -> Result<usize> {
        match self.count(4)? {
            bytes @ ..=INTEGER_BYTES_MAX => Ok(bytes),
            bytes => Err(Error::runtime(format!(
                "integral size {bytes} is larger than limit of {INTEGER_BYTES_MAX}"
            ))),
        }
    }

    fn count(&mut self, default: usize) -> Result<usize> {
        let length = self
            .rest
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        let digits = self.rest.split_off(..length).unwrap_or_default();
        if digits.is_empty() {
            return Ok(default);
        }
        let count = String::from_utf8_lossy(digits).parse::<i32>();
        count
            .map(|count| count as usize)
            .map_err(|_| Error::runtime("integral size overflow"))
    }

    /// Turns little-endian bytes to the format's order, or back.
    fn order(&self, bytes: &mut [u8]) {
        if self.big_endian {
            bytes.reverse();
        }
    }
}

fn pack(call: &Call) -> Result<Value> {
    let text = call.bytes(1)?;
    let mut format = Format::new(call, &text);
    let mut output = Vec::new();
    let mut argument = 1;
    while let Some(Field { kind, bytes, skip }) = format.next(output.len())? {
        format.budget.hold(output.len())?;
        let start = output.len() + skip;
        output.resize(start, 0);
        argument += usize::from(kind != Kind::Padding);
        match kind {
            Kind::Padding => output.push(0),
            Kind::Counted | Kind::Terminated => {
                let value = call.bytes(argument)?;
                let kept = if bytes == 0 {
                    Some(&*value)
                } else {
                    value.get(..bytes)
                };
                output.extend(
                    kept.ok_or_else(|| call.bad_argument(argument + 1, "string too short"))?,
                );
                output.extend((kind == Kind::Terminated).then_some(0));
            }
            Kind::Signed | Kind::Unsigned | Kind::Float => {
                let bits = match (kind, call.number(argument)?) {
                    (Kind::Float, number) if bytes == 4 => (number as f32).to_bits().into(),
                    (Kind::Float, number) => number.to_bits(),
                    (_, number) => number as i128 as u64,
                };
                output.extend(bits.to_le_bytes());
                output.resize(start + bytes, 0);
                format.order(&mut output[start..]);
            }
        }
    }
    string(call.lua, output)
}

fn unpack(call: &Call) -> Result<MultiValue> {
    let (text, data) = (call.bytes(1)?, call.bytes(2)?);
    let mut format = Format::new(call, &text);
    let too_short = || call.bad_argument(2, "data string too short");
    let mut offset = match call.integer_or(3, 1)? {
        0 => return Err(call.bad_argument(3, "offset must be 1 or greater")),
        position => usize::try_from(position).map_err(|_| too_short())? - 1,
    };
    let mut values = MultiValue::new();
    while let Some(Field {
        kind,
        mut bytes,
        skip,
    }) = format.next(offset)?
    {
        if values.len() == UNPACKED_VALUES_MAX {
            return Err(Error::runtime("stack overflow (too many results)"));
        }
        let rest = data.get(offset + skip..).ok_or_else(too_short)?;
        if kind == Kind::Terminated {
            bytes = memchr::memchr(0, rest)
                .ok_or_else(|| Error::runtime("unfinished string in data"))?;
        } else if kind == Kind::Counted && bytes == 0 {
            let length = values.pop_back().as_ref().and_then(as_number);
            let length =
                length.ok_or_else(|| Error::runtime("format 'c0' needs a previous size"))?;
            bytes = usize::try_from(length as i64).map_err(|_| too_short())?;
        }
        let field = rest.get(..bytes).ok_or_else(too_short)?;
        offset += skip + bytes + usize::from(kind == Kind::Terminated);
        match kind {
            Kind::Padding => {}
            Kind::Counted | Kind::Terminated => values.push_back(string(call.lua, field)?),
            _ => values.push_back(Value::Number(read_number(&format, kind, field))),
        }
    }
    values.push_back(Value::Number((offset + 1) as f64));
    Ok(values)
}

fn read_number(format: &Format, kind: Kind, field: &[u8]) -> f64 {
    let mut bytes = [0; INTEGER_BYTES_MAX];
    bytes[..field.len()].copy_from_slice(field);
    format.order(&mut bytes[..field.len()]);
    let bits = u64::from_le_bytes(std::array::from_fn(|index| bytes[index]));
    let unused = 64 - 8 * field.len().clamp(1, 8);
    match kind {
        Kind::Float if field.len() == 4 => f32::from_bits(bits as u32).into(),
        Kind::Float => f64::from_bits(bits),
        Kind::Signed => ((bits << unused) as i64 >> unused) as f64,
        _ => bits as f64,
    }
}

fn size(call: &Call) -> Result<usize> {
    let text = call.bytes(1)?;
    let mut format = Format::new(call, &text);
    let mut total = 0;
    while let Some(field) = format.next(total)? {
        match (field.kind, field.bytes) {
            (Kind::Terminated, _) => {
                return Err(call.bad_argument(1, "option 's' has no fixed size"));
            }
            (Kind::Counted, 0) => return Err(call.bad_argument(1, "option 'c0' has no fixed size")),
            _ => total += field.skip + field.bytes,
        }
    }
    Ok(total)
}
