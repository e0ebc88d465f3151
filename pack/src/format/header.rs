//! The first frame and the last.

use super::wire::{Payload, put_number, put_text};
use crate::text::{Charset, Dialect, Encoding, LineEnd, Syntax};

const CHARSETS: [Charset; 3] = [Charset::Bytes, Charset::Utf16Le, Charset::Utf16Be];
const LINE_ENDS: [LineEnd; 3] = [LineEnd::Lf, LineEnd::CrLf, LineEnd::Cr];

fn code_of<T: PartialEq>(value: T, all: &[T]) -> u8 {
    let code = all.iter().position(|listed| *listed == value);
    code.expect("every value is listed") as u8
}

/// How to turn records back into the file.
pub(crate) struct Header {
    pub encoding: Encoding,
    pub dialect: Dialect,
    /// The `COLUMN=STEP` of each rounded column. Only for reports.
    pub precisions: Vec<String>,
}

impl Header {
    pub fn to_bytes(&self) -> Vec<u8> {
        let (syntax, separator) = match self.dialect.syntax {
            Syntax::Delimited {
                separator,
                decimal_comma,
            } => (decimal_comma.into(), separator),
            Syntax::JsonLines => (2, 0),
        };
        let mut bytes = vec![
            code_of(self.encoding.charset, &CHARSETS),
            self.encoding.marked.into(),
            code_of(self.dialect.line_end, &LINE_ENDS),
            syntax,
            separator,
        ];
        for precision in &self.precisions {
            put_text(precision.as_bytes(), &mut bytes);
        }
        bytes
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut payload = Payload(bytes);
        let [charset, marked @ (0 | 1), line_end, syntax, separator] = payload.bytes()? else {
            return None;
        };
        let syntax = match syntax {
            0 | 1 => Syntax::Delimited {
                separator,
                decimal_comma: syntax == 1,
            },
            2 => Syntax::JsonLines,
            _ => return None,
        };
        let mut precisions = Vec::new();
        while !payload.0.is_empty() {
            let precision = str::from_utf8(payload.text()?).ok();
            precisions.push(precision.filter(|text| text.contains('='))?.into());
        }
        Some(Self {
            encoding: Encoding {
                charset: *CHARSETS.get(usize::from(charset))?,
                marked: marked == 1,
            },
            dialect: Dialect {
                syntax,
                line_end: *LINE_ENDS.get(usize::from(line_end))?,
            },
            precisions,
        })
    }
}

/// The totals that the unpacked file is checked against.
pub(crate) struct Trailer {
    pub rows: u64,
    pub file_bytes: u64,
    pub file_checksum: u32,
    /// The last byte of a UTF-16 file of odd length.
    pub odd_byte: Option<u8>,
}

impl Trailer {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        put_number(self.rows, &mut bytes);
        put_number(self.file_bytes, &mut bytes);
        bytes.extend(self.file_checksum.to_le_bytes());
        bytes.extend(self.odd_byte);
        bytes
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut payload = Payload(bytes);
        let trailer = Self {
            rows: payload.number()?,
            file_bytes: payload.number()?,
            file_checksum: payload.checksum()?,
            odd_byte: payload.bytes().map(|[byte]| byte),
        };
        payload.0.is_empty().then_some(trailer)
    }
}
