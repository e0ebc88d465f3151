//! Requests: arrays of bulk strings, or inline commands.

use std::ops::Range;

use crate::{ProtocolError, inline};

/// The largest request that a parser accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub bulk_bytes_max: usize,
    pub arguments_max: usize,
    /// For an inline command, and for the line that holds a count or a length.
    pub line_bytes_max: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            bulk_bytes_max: 512 << 20,
            arguments_max: i32::MAX as usize,
            line_bytes_max: 64 << 10,
        }
    }
}

/// Reads one request at a time from the front of a buffer that the caller owns and fills.
///
/// The parser remembers how far it got, so each byte is looked at a bounded number of times
/// however the request is split, and it holds only the positions of arguments that have arrived.
#[derive(Debug, Default)]
pub struct RequestParser {
    limits: Limits,
    arguments: Vec<Range<usize>>,
    /// Where the first unread part of the request starts; 0 between requests.
    position: usize,
    /// Bytes of the line at `position` that are known to hold no line end.
    searched_bytes: usize,
    arguments_missing: usize,
    /// The declared length of the argument at `position`, once its length line has been read.
    bulk_bytes: Option<usize>,
}

/// Positions of a larger request are dropped afterwards, so that idle connections stay small.
const ARGUMENTS_KEPT_MAX: usize = 1024;

impl RequestParser {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            ..Self::default()
        }
    }

    pub fn set_limits(&mut self, limits: Limits) {
        self.limits = limits;
    }

    /// Returns the length of the request at the front of `buffer` once all of it is there.
    ///
    /// After `Ok(None)`, call again with the same bytes and more. After `Ok(Some(length))`, read
    /// [`arguments`](Self::arguments), then call with the buffer that starts `length` bytes later.
    /// A blank line or an empty array is a request of no arguments. Inline commands are unquoted
    /// in place, which is why the buffer is mutable.
    #[inline]
    pub fn parse(&mut self, buffer: &mut [u8]) -> Result<Option<usize>, ProtocolError> {
        if self.position == 0 {
            self.arguments.clear();
            if self.arguments.capacity() > ARGUMENTS_KEPT_MAX {
                self.arguments = Vec::new();
            }
            match buffer.first() {
                None => return Ok(None),
                Some(b'*') => {}
                Some(_) => return self.parse_inline(buffer),
            }
            let Some(count) = self.number_line(buffer, Line::Count)? else {
                return Ok(None);
            };
            self.arguments_missing = usize::try_from(count).unwrap_or(0);
            if self.arguments_missing > self.limits.arguments_max {
                return Err(ProtocolError::TooManyArguments);
            }
        }
        while self.arguments_missing > 0 {
            let length = match self.bulk_bytes.take() {
                Some(length) => length,
                None => match self.number_line(buffer, Line::Length)? {
                    None => return Ok(None),
                    Some(..0) => return Err(ProtocolError::InvalidLength),
                    Some(length) => usize::try_from(length)
                        .ok()
                        .filter(|&length| length <= self.limits.bulk_bytes_max)
                        .ok_or(ProtocolError::BulkTooLong)?,
                },
            };
            let end = self.position.saturating_add(length);
            match buffer.get(end..end.saturating_add(2)) {
                Some(b"\r\n") => {}
                Some(_) => return Err(ProtocolError::MissingLineEnd),
                None => {
                    self.bulk_bytes = Some(length);
                    return Ok(None);
                }
            }
            self.arguments.push(self.position..end);
            self.position = end + 2;
            self.arguments_missing -= 1;
        }
        Ok(Some(std::mem::take(&mut self.position)))
    }

    /// A short cut for the usual request: an array that has arrived whole, of at most `words.len()`
    /// words with lengths of up to four digits. Puts its words at the front of `words`, and returns
    /// their number, which is not zero, and the request's length. Anything else is for
    /// [`parse`](Self::parse).
    #[inline]
    pub fn parse_usual<'a>(
        &self,
        buffer: &'a [u8],
        words: &mut [&'a [u8]],
    ) -> Option<(usize, usize)> {
        let (count, mut rest) = usual_line(buffer, Line::Count)?;
        if self.position > 0
            || self.searched_bytes > 0
            || count == 0
            || count > self.limits.arguments_max
            || self.limits.line_bytes_max < USUAL_LINE_BYTES_MAX
        {
            return None;
        }
        for word in words.get_mut(..count)? {
            let (length, body) = usual_line(rest, Line::Length)?;
            let (text, [b'\r', b'\n', after @ ..]) = body.split_at_checked(length)? else {
                return None;
            };
            if length > self.limits.bulk_bytes_max {
                return None;
            }
            (*word, rest) = (text, after);
        }
        Some((count, buffer.len() - rest.len()))
    }

    /// The arguments of the request just parsed, borrowed from the buffer that it was parsed in.
    #[inline]
    pub fn arguments<'a>(&self, buffer: &'a [u8]) -> impl ExactSizeIterator<Item = &'a [u8]> {
        self.arguments.iter().map(|range| &buffer[range.clone()])
    }

    /// The memory that the parser holds for the request in progress.
    pub fn memory_bytes(&self) -> usize {
        self.arguments.capacity() * size_of::<Range<usize>>()
    }

    #[cold]
    fn parse_inline(&mut self, buffer: &mut [u8]) -> Result<Option<usize>, ProtocolError> {
        let Some(end) = self.find(b'\n', buffer, ProtocolError::InlineTooBig)? else {
            return Ok(None);
        };
        self.searched_bytes = 0;
        inline::split(&mut buffer[..end], &mut self.arguments)?;
        Ok(Some(end + 1))
    }

    /// Reads the `*count` or `$length` line at `position` and moves past it.
    #[inline(always)]
    fn number_line(&mut self, buffer: &[u8], line: Line) -> Result<Option<i64>, ProtocolError> {
        // Nearly every number has one or two digits.
        let (number, width) = match buffer.get(self.position..).unwrap_or_default() {
            [mark, ones @ b'0'..=b'9', b'\r', b'\n', ..] if *mark == line as u8 => (ones - b'0', 4),
            [
                mark,
                tens @ b'1'..=b'9',
                ones @ b'0'..=b'9',
                b'\r',
                b'\n',
                ..,
            ] if *mark == line as u8 => ((tens - b'0') * 10 + (ones - b'0'), 5),
            _ => return self.any_number_line(buffer, line),
        };
        self.position += width;
        self.searched_bytes = 0;
        Ok(Some(number.into()))
    }

    fn any_number_line(&mut self, buffer: &[u8], line: Line) -> Result<Option<i64>, ProtocolError> {
        let (too_big, invalid) = match line {
            Line::Count => (ProtocolError::CountLineTooBig, ProtocolError::InvalidCount),
            Line::Length => (
                ProtocolError::LengthLineTooBig,
                ProtocolError::InvalidLength,
            ),
        };
        let rest = buffer.get(self.position..).unwrap_or_default();
        let Some(end) = self.find(b'\r', rest, too_big)? else {
            return Ok(None);
        };
        match rest.get(end + 1) {
            None => return Ok(None),
            Some(_) if rest[0] != line as u8 => return Err(ProtocolError::ExpectedBulk(rest[0])),
            Some(b'\n') => {}
            Some(_) => return Err(ProtocolError::MissingLineEnd),
        }
        let number = canonical_integer(&rest[1..end]).ok_or(invalid)?;
        self.position += end + 2;
        self.searched_bytes = 0;
        Ok(Some(number))
    }

    /// Finds the byte that ends the line at the front of `rest`, resuming an earlier search.
    fn find(
        &mut self,
        byte: u8,
        rest: &[u8],
        too_big: ProtocolError,
    ) -> Result<Option<usize>, ProtocolError> {
        let window = &rest[..rest.len().min(self.limits.line_bytes_max.saturating_add(1))];
        let from = self.searched_bytes.min(window.len());
        let found = memchr::memchr(byte, &window[from..]).map(|offset| from + offset);
        self.searched_bytes = found.unwrap_or(window.len());
        if self.searched_bytes > self.limits.line_bytes_max {
            return Err(too_big);
        }
        Ok(found)
    }
}

#[derive(Clone, Copy)]
#[repr(u8)]
enum Line {
    Count = b'*',
    Length = b'$',
}

const USUAL_LINE_BYTES_MAX: usize = "$9999\r\n".len();

/// The number on a short line at the front of `buffer`, and what follows the line.
#[inline(always)]
fn usual_line(buffer: &[u8], line: Line) -> Option<(usize, &[u8])> {
    let value = |digits: &[u8]| {
        digits
            .iter()
            .fold(0, |sum, digit| sum * 10 + usize::from(digit - b'0'))
    };
    match *buffer.strip_prefix(&[line as u8])? {
        [a @ b'0'..=b'9', b'\r', b'\n', ref rest @ ..] => Some((value(&[a]), rest)),
        [
            a @ b'1'..=b'9',
            b @ b'0'..=b'9',
            b'\r',
            b'\n',
            ref rest @ ..,
        ] => Some((value(&[a, b]), rest)),
        [
            a @ b'1'..=b'9',
            b @ b'0'..=b'9',
            c @ b'0'..=b'9',
            ref rest @ ..,
        ] => match *rest {
            [b'\r', b'\n', ref rest @ ..] => Some((value(&[a, b, c]), rest)),
            [d @ b'0'..=b'9', b'\r', b'\n', ref rest @ ..] => Some((value(&[a, b, c, d]), rest)),
            _ => None,
        },
        _ => None,
    }
}

/// Redis takes no plus sign, leading zero or space.
fn canonical_integer(text: &[u8]) -> Option<i64> {
    match text {
        [b'0'] | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] => {
            str::from_utf8(text).ok()?.parse().ok()
        }
        _ => None,
    }
}

/// Appends a request in the form that clients send.
pub fn write_request<A: AsRef<[u8]>>(out: &mut Vec<u8>, arguments: &[A]) {
    crate::reply::write_length(out, b'*', arguments.len());
    for argument in arguments {
        crate::reply::write_bulk(out, argument.as_ref());
    }
}
