//! JSON to Lua values. Strings may hold any bytes, which rules out the usual JSON crates.

use mlua::{Error, Lua, Result, Value};

use super::{DEPTH_MAX, JsonSettings};
use crate::lua::native::{RunState, string};
use crate::lua::watchdog::Budget;

pub fn decode(lua: &Lua, state: &RunState, settings: JsonSettings, input: &[u8]) -> Result<Value> {
    if let [0, _, ..] | [_, 0, ..] = input {
        return Err(Error::runtime(
            "JSON parser does not support UTF-16 or UTF-32",
        ));
    }
    let mut decoder = Decoder {
        lua,
        input,
        at: 0,
        token_start: 0,
        settings,
        budget: state.budget(),
    };
    let first = decoder.token()?;
    let value = decoder.value(first, 0)?;
    match decoder.token()? {
        Token::End => Ok(value),
        other => Err(decoder.unexpected("the end", &other)),
    }
}

enum Token {
    Scalar(Value),
    Symbol(u8),
    End,
    Invalid(&'static str),
}

struct Decoder<'a> {
    lua: &'a Lua,
    input: &'a [u8],
    at: usize,
    /// Where an error is reported.
    token_start: usize,
    settings: JsonSettings,
    budget: Budget<'a>,
}

impl Decoder<'_> {
    fn value(&mut self, first: Token, depth: i64) -> Result<Value> {
        let (closer, after_item) = match first {
            Token::Scalar(value) => return Ok(value),
            Token::Symbol(b'[') => (b']', "comma or array end"),
            Token::Symbol(b'{') => (b'}', "comma or object end"),
            other => return Err(self.unexpected("value", &other)),
        };
        if depth == self.settings.decode_depth_max.min(DEPTH_MAX) {
            let (depth, at) = (depth + 1, self.at);
            return Err(Error::runtime(format!(
                "Found too many nested data structures ({depth}) at character {at}"
            )));
        }
        let table = self.lua.create_table()?;
        let mut token = self.token()?;
        if matches!(token, Token::Symbol(symbol) if symbol == closer) {
            return Ok(Value::Table(table));
        }
        for index in 1.. {
            if closer == b']' {
                table.raw_seti(index, self.value(token, depth + 1)?)?;
            } else {
                let key = self.key(token)?;
                let first = self.token()?;
                table.raw_set(key, self.value(first, depth + 1)?)?;
            }
            token = match self.token()? {
                Token::Symbol(b',') => self.token()?,
                Token::Symbol(symbol) if symbol == closer => break,
                other => return Err(self.unexpected(after_item, &other)),
            };
        }
        Ok(Value::Table(table))
    }

    /// An object's key and the colon after it.
    fn key(&mut self, token: Token) -> Result<Value> {
        let Token::Scalar(key @ Value::String(_)) = token else {
            return Err(self.unexpected("object key string", &token));
        };
        match self.token()? {
            Token::Symbol(b':') => Ok(key),
            other => Err(self.unexpected("colon", &other)),
        }
    }

    fn token(&mut self) -> Result<Token> {
        self.budget.intern_string()?;
        self.at += self.run_length(|byte| b" \t\n\r".contains(&byte));
        self.token_start = self.at;
        let (token, length) = match &self.input[self.at..] {
            [] | [0, ..] => (Token::End, 0),
            [symbol @ (b'{' | b'}' | b'[' | b']' | b',' | b':'), ..] => (Token::Symbol(*symbol), 1),
            [b'"', ..] => return self.string(),
            rest if rest.starts_with(b"true") => (Token::Scalar(Value::Boolean(true)), 4),
            rest if rest.starts_with(b"false") => (Token::Scalar(Value::Boolean(false)), 5),
            rest if rest.starts_with(b"null") => (Token::Scalar(Value::NULL), 4),
            _ => self.number(),
        };
        self.at += length;
        Ok(token)
    }

    fn number(&self) -> (Token, usize) {
        let length = self.run_length(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte));
        let text = str::from_utf8(&self.input[self.at..][..length]).unwrap_or_default();
        let magnitude = text.strip_prefix('-').unwrap_or(text).as_bytes();
        let is_strict = matches!(
            magnitude,
            [b'0'] | [b'0', b'.' | b'e' | b'E', ..] | [b'1'..=b'9', ..]
        );
        let number = match text.strip_prefix("0x") {
            _ if text.starts_with('.') || !(is_strict || self.settings.decodes_non_finite) => None,
            Some(digits) => u64::from_str_radix(digits, 16)
                .ok()
                .map(|whole| whole as f64),
            None => text.parse().ok(),
        };
        let looks_numeric = text.starts_with(|first: char| first == '-' || first.is_ascii_digit());
        match number {
            Some(number) => (Token::Scalar(Value::Number(number)), length),
            None if looks_numeric => (Token::Invalid("invalid number"), 0),
            None => (Token::Invalid("invalid token"), 0),
        }
    }

    fn string(&mut self) -> Result<Token> {
        let mut text = Vec::new();
        self.at += 1;
        let fault = loop {
            let plain = self.run_length(|byte| !matches!(byte, b'"' | b'\\' | 0));
            text.extend_from_slice(&self.input[self.at..][..plain]);
            self.at += plain;
            let (character, length) = match self.input[self.at..] {
                [b'"', ..] => {
                    self.at += 1;
                    return string(self.lua, text).map(Token::Scalar);
                }
                [b'\\', b'u', ..] => match unicode_escape(&self.input[self.at..]) {
                    Some(escape) => escape,
                    None => break "invalid unicode escape code",
                },
                [b'\\', letter, ..] => {
                    match b"\"\\/bfnrt".iter().position(|&known| known == letter) {
                        Some(index) => (b"\"\\/\x08\x0c\n\r\t"[index].into(), 2),
                        None => break "invalid escape code",
                    }
                }
                _ => break "unexpected end of string",
            };
            text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            self.at += length;
        };
        self.token_start = self.at;
        Ok(Token::Invalid(fault))
    }

    fn run_length(&self, wanted: impl Fn(u8) -> bool) -> usize {
        self.input[self.at..]
            .iter()
            .take_while(|&&byte| wanted(byte))
            .count()
    }

    fn unexpected(&self, expected: &str, token: &Token) -> Error {
        let found = match token {
            Token::Scalar(Value::String(_)) => "T_STRING",
            Token::Scalar(Value::Number(_)) => "T_NUMBER",
            Token::Scalar(Value::Boolean(_)) => "T_BOOLEAN",
            Token::Scalar(_) => "T_NULL",
            Token::Symbol(b'{') => "T_OBJ_BEGIN",
            Token::Symbol(b'}') => "T_OBJ_END",
            Token::Symbol(b'[') => "T_ARR_BEGIN",
            Token::Symbol(b']') => "T_ARR_END",
            Token::Symbol(b':') => "T_COLON",
            Token::Symbol(_) => "T_COMMA",
            Token::End => "T_END",
            Token::Invalid(fault) => fault,
        };
        let position = self.token_start + 1;
        Error::runtime(format!(
            "Expected {expected} but found {found} at character {position}"
        ))
    }
}

/// The character that one `\uXXXX`, or a surrogate pair of them, stands for, and its length.
fn unicode_escape(text: &[u8]) -> Option<(char, usize)> {
    let units = text.chunks_exact(6).map_while(|escape| {
        let digits = escape.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0, |sum, &digit| {
            Some(sum << 4 | char::from(digit).to_digit(16)? as u16)
        })
    });
    let character = char::decode_utf16(units).next()?.ok()?;
    Some((character, 6 * character.len_utf16()))
}
