//! How a file spells its rows, and the fields that a record is coded as.

use blitzkv_codec::Field;
use blitzkv_codec::block::split_json;
use memchr::{memchr, memchr2};

use super::cells::{cells, quoted_end};

/// The name of the field that holds a line end other than the file's usual one.
pub(crate) const LINE_END_FIELD: &[u8] = b"\n";
/// Cells are named by their number up to here. The rest have no name.
const NAMED_CELLS_MAX: usize = 1000;
const CELLS_MAX: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Syntax {
    Delimited { separator: u8, decimal_comma: bool },
    JsonLines,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum LineEnd {
    Lf,
    CrLf,
    Cr,
}

impl LineEnd {
    fn bytes(self) -> &'static [u8] {
        match self {
            Self::Lf => b"\n",
            Self::CrLf => b"\r\n",
            Self::Cr => b"\r",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Dialect {
    pub syntax: Syntax,
    /// The usual one. A carriage return alone ends a line only where it is usual.
    pub line_end: LineEnd,
}

impl Dialect {
    /// The length of the first line of `text` with its end, whatever quotes it has.
    pub fn line_length(self, text: &[u8]) -> Option<usize> {
        let at = match self.line_end {
            LineEnd::Cr => memchr2(b'\r', b'\n', text),
            LineEnd::Lf | LineEnd::CrLf => memchr(b'\n', text),
        }?;
        Some(at + 1 + usize::from(text[at..].starts_with(b"\r\n")))
    }

    /// The length of the first row of `text` with its line end.
    pub fn row_length(self, text: &[u8]) -> Option<usize> {
        let mut end = self.line_length(text)?;
        let Syntax::Delimited { separator, .. } = self.syntax else {
            return Some(end);
        };
        if memchr(b'"', &text[..end]).is_none() {
            return Some(end);
        }
        let mut at = 0;
        loop {
            at += quoted_end(&text[at..], separator);
            if at >= end {
                end = at + self.line_length(&text[at..])?;
            }
            match memchr(separator, &text[at..end]) {
                Some(distance) => at += distance + 1,
                None => return Some(end),
            }
        }
    }

    /// Exchanges points and commas in a file with decimal commas, since the codec reads numbers
    /// with points. Doing it again undoes it.
    pub fn swap_decimal_marks(self, text: &mut [u8]) {
        if let Syntax::Delimited {
            decimal_comma: true,
            ..
        } = self.syntax
        {
            for byte in text {
                *byte = match *byte {
                    b',' => b'.',
                    b'.' => b',',
                    other => other,
                };
            }
        }
    }

    /// Appends the record that `fields` were split from.
    pub fn join<'a>(self, fields: impl Iterator<Item = Field<'a>>, text: &mut Vec<u8>) {
        for (index, (name, value)) in fields.enumerate() {
            if name == LINE_END_FIELD {
                return text.extend_from_slice(value);
            }
            match self.syntax {
                Syntax::Delimited { separator, .. } if index > 0 => text.push(separator),
                Syntax::Delimited { .. } => {}
                Syntax::JsonLines => text.extend_from_slice(name),
            }
            text.extend_from_slice(value);
        }
        text.extend_from_slice(self.line_end.bytes());
    }

    pub fn describe(self) -> String {
        let syntax = match self.syntax {
            Syntax::JsonLines => "JSON Lines".into(),
            Syntax::Delimited {
                separator,
                decimal_comma,
            } => {
                let decimals = if decimal_comma {
                    ", decimal commas"
                } else {
                    ""
                };
                format!("separated by '{}'{decimals}", separator.escape_ascii())
            }
        };
        let line_end = match self.line_end {
            LineEnd::Lf => "LF",
            LineEnd::CrLf => "CRLF",
            LineEnd::Cr => "CR",
        };
        format!("{syntax}, {line_end} line ends")
    }
}

/// A record's line, and its line end, which may be empty.
pub(super) fn split_line_end(record: &[u8]) -> (&[u8], &[u8]) {
    let line = record.strip_suffix(b"\n").unwrap_or(record);
    record.split_at(line.strip_suffix(b"\r").unwrap_or(line).len())
}

/// Cuts records into fields.
pub(crate) struct Splitter {
    pub dialect: Dialect,
    cell_names: Vec<String>,
}

impl Splitter {
    pub fn new(dialect: Dialect) -> Self {
        let numbers = 1..=NAMED_CELLS_MAX;
        Self {
            dialect,
            cell_names: numbers.map(|number| number.to_string()).collect(),
        }
    }

    /// Replaces `fields` with those of `record`. Part of a row, which is not `whole`, stays in
    /// one piece.
    pub fn split<'a>(&'a self, record: &'a [u8], whole: bool, fields: &mut Vec<Field<'a>>) {
        let (line, line_end) = split_line_end(record);
        fields.clear();
        match self.dialect.syntax {
            Syntax::Delimited { separator, .. } if whole => {
                let names = self.cell_names.iter().map(String::as_bytes);
                let names = names.chain(std::iter::repeat(&[][..]));
                fields.extend(names.zip(cells(line, separator, CELLS_MAX)));
            }
            Syntax::JsonLines if whole && split_json(line, fields) => {}
            _ => {
                fields.clear();
                fields.push((b"", line));
            }
        }
        if line_end != self.dialect.line_end.bytes() {
            fields.push((LINE_END_FIELD, line_end));
        }
    }
}
