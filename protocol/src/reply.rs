//! Replies. Callers say what a value is, and the writer picks its form for the protocol in use.

use crate::DoubleText;

const BLOCK_BYTES: usize = 32;
const SHORT_BYTES: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

/// A buffer of replies. An aggregate is its header followed by that many values.
#[derive(Debug, Default)]
pub struct ReplyWriter {
    bytes: Vec<u8>,
    protocol: Protocol,
    limit: Option<ReplyLimit>,
    has_overflowed: bool,
}

/// Bounds a [`ReplyWriter`]'s buffer. Up to 256 KiB it is not consulted.
#[derive(Clone, Copy, Debug)]
pub struct ReplyLimit {
    pub bytes_max: usize,
    /// Asked before the buffer takes this much more memory.
    pub may_grow_by: fn(usize) -> bool,
}

const UNLIMITED_BYTES: usize = 256 << 10;

/// The place of an aggregate whose length is not yet known. Close the innermost one first.
#[must_use]
pub struct OpenAggregate(usize);

impl ReplyWriter {
    pub fn new(protocol: Protocol) -> Self {
        Self {
            protocol,
            ..Self::default()
        }
    }

    /// From now on a bulk string that would pass the limit is left out, so its reply is invalid.
    /// Ask [`take_overflow`](Self::take_overflow) after each reply.
    pub fn set_limit(&mut self, limit: ReplyLimit) {
        self.limit = Some(limit);
    }

    /// Whether the reply that starts at `start` passed the limit. If so, it has been removed.
    #[inline]
    pub fn take_overflow(&mut self, start: usize) -> bool {
        /// A short reply is kept, since the error that would replace it is no shorter.
        const SHORT_REPLY_BYTES: usize = 256;
        if self.bytes.len() <= UNLIMITED_BYTES && !self.has_overflowed {
            return false;
        }
        // What was written straight into the buffer has not been checked yet.
        if self.bytes.len() > start + SHORT_REPLY_BYTES {
            self.reserve_large(0);
        }
        if self.has_overflowed {
            self.bytes.truncate(start);
            self.bytes.shrink_to(start.max(UNLIMITED_BYTES));
        }
        std::mem::take(&mut self.has_overflowed)
    }

    /// Grows in small steps, since all of the capacity counts as memory in use.
    #[cold]
    fn reserve_large(&mut self, bytes: usize) -> bool {
        /// Kept free for the headers and numbers that follow a string.
        const SPARE_BYTES: usize = 64 << 10;
        let Some(limit) = self.limit else { return true };
        let end = self.bytes.len() + bytes;
        self.has_overflowed |= end > limit.bytes_max;
        if !self.has_overflowed && end + SPARE_BYTES > self.bytes.capacity() {
            let extra = bytes + (self.bytes.len() / 8).max(2 * SPARE_BYTES);
            self.has_overflowed =
                !(limit.may_grow_by)(self.bytes.len() + extra - self.bytes.capacity());
            if !self.has_overflowed {
                self.bytes.reserve_exact(extra);
            }
        }
        !self.has_overflowed
    }

    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    pub fn set_protocol(&mut self, protocol: Protocol) {
        self.protocol = protocol;
    }

    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The buffer itself, to drain, swap or append finished RESP to.
    #[inline]
    pub fn buffer_mut(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    #[inline]
    pub fn ok(&mut self) {
        self.bytes.extend_from_slice(b"+OK\r\n");
    }

    /// A simple string. Line breaks in `text` become spaces.
    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// An error, whose first word is its code, such as `ERR`. Line breaks become spaces.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    #[inline]
    pub fn integer(&mut self, value: i64) {
        match usize::try_from(value) {
            Ok(count) => self.count(count),
            Err(_) => write_number(&mut self.bytes, b':', value),
        }
    }

    /// An integer that counts something.
    #[inline]
    pub fn count(&mut self, count: usize) {
        write_length(&mut self.bytes, b':', count);
    }

    /// 1 or 0, as an integer in both protocols.
    #[inline]
    pub fn flag(&mut self, value: bool) {
        self.count(value.into());
    }

    /// A RESP3 boolean; an integer in RESP2.
    pub fn boolean(&mut self, value: bool) {
        match self.protocol {
            Protocol::Resp2 => self.flag(value),
            Protocol::Resp3 => self.line(b'#', if value { b"t" } else { b"f" }),
        }
    }

    #[inline]
    pub fn bulk(&mut self, value: impl AsRef<[u8]>) {
        let value = value.as_ref();
        if self.bytes.len() + value.len() <= UNLIMITED_BYTES || self.reserve_large(value.len()) {
            write_bulk(&mut self.bytes, value);
        }
    }

    /// The first `length` bytes of `source` as a bulk string. A short one with enough bytes after it
    /// is copied as one block, which is much faster than copying its exact length.
    #[inline(always)]
    #[deprecated(note = "use `bulk_prefixes`, or `bulk` for one string")]
    pub fn bulk_prefix(&mut self, source: &[u8], length: usize) {
        match source.first_chunk::<BLOCK_BYTES>() {
            Some(block) if length <= BLOCK_BYTES && self.bytes.len() < UNLIMITED_BYTES => {
                write_length(&mut self.bytes, b'$', length);
                let end = self.bytes.len() + length;
                self.bytes.extend_from_slice(block);
                self.bytes.truncate(end);
                self.bytes.extend_from_slice(b"\r\n");
            }
            _ => self.bulk(&source[..length]),
        }
    }

    /// The first `length` bytes of each `(source, length)` as a bulk string. A short one with enough
    /// bytes after it is copied as one block, which is much faster than copying its exact length.
    #[inline(always)]
    pub fn bulk_prefixes<'a, const N: usize>(
        &mut self,
        groups: impl Iterator<Item = [(&'a [u8], usize); N]>,
    ) {
        const STAGE_BYTES: usize = 512;
        const SLOT_BYTES: usize = BLOCK_BYTES + 16;
        /// Each length's line, and that line's length in the last byte.
        static LINES: [[u8; 8]; BLOCK_BYTES + 1] = {
            let (mut lines, mut length) = ([[0; 8]; _], 0);
            while length < lines.len() {
                let (tens, ones) = (b'0' + length as u8 / 10, b'0' + length as u8 % 10);
                lines[length] = if length < 10 {
                    [b'$', ones, b'\r', b'\n', 0, 0, 0, 4]
                } else {
                    [b'$', tens, ones, b'\r', b'\n', 0, 0, 5]
                };
                length += 1;
            }
            lines
        };
        let (mut stage, mut end) = ([0; STAGE_BYTES + SLOT_BYTES], 0);
        for group in groups {
            for (source, length) in group {
                if let (Some(block), Some(line), ..STAGE_BYTES) =
                    (source.first_chunk::<BLOCK_BYTES>(), LINES.get(length), end)
                {
                    let (slot, start) =
                        (&mut stage[end..end + SLOT_BYTES], usize::from(line[7] & 7));
                    slot[..8].copy_from_slice(line);
                    slot[start..start + BLOCK_BYTES].copy_from_slice(block);
                    slot[start + length..][..2].copy_from_slice(b"\r\n");
                    end += start + length + 2;
                } else {
                    self.bulk_after(&stage[..std::mem::take(&mut end)], &source[..length]);
                }
            }
        }
        self.bytes.extend_from_slice(&stage[..end]);
    }

    #[inline(never)]
    fn bulk_after(&mut self, staged: &[u8], value: &[u8]) {
        if self.bytes.len() + staged.len() <= UNLIMITED_BYTES || self.reserve_large(staged.len()) {
            self.bytes.extend_from_slice(staged);
        }
        self.bulk(value);
    }

    #[inline]
    pub fn bulk_or_null(&mut self, value: Option<impl AsRef<[u8]>>) {
        match value {
            Some(value) => self.bulk(value),
            None => self.null(),
        }
    }

    /// A number as a bulk string, such as a cursor.
    pub fn bulk_integer(&mut self, value: impl Into<i128>) {
        self.bulk(itoa::Buffer::new().format(value.into()));
    }

    pub fn double(&mut self, value: f64) {
        self.text_in_resp2(b',', DoubleText::new(value).as_bytes());
    }

    pub fn big_number(&mut self, digits: &[u8]) {
        self.text_in_resp2(b'(', digits);
    }

    /// Text to be shown as it is, in a three-letter `format` such as `txt`.
    pub fn verbatim(&mut self, format: &[u8; 3], text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if !self.is_resp3() {
            return self.bulk(text);
        }
        write_length(&mut self.bytes, b'=', text.len() + 4);
        for part in [format, &b":"[..], text, b"\r\n"] {
            self.bytes.extend_from_slice(part);
        }
    }

    /// A missing string.
    #[inline]
    pub fn null(&mut self) {
        self.null_as(b"$-1\r\n");
    }

    /// A missing array, which RESP2 tells apart from a missing string.
    pub fn null_array(&mut self) {
        self.null_as(b"*-1\r\n");
    }

    #[inline]
    pub fn array(&mut self, length: usize) {
        write_length(&mut self.bytes, b'*', length);
    }

    /// The header of `pairs` names and values; a flat array in RESP2.
    #[inline]
    pub fn map(&mut self, pairs: usize) {
        match self.protocol {
            Protocol::Resp2 => self.array(pairs * 2),
            Protocol::Resp3 => write_length(&mut self.bytes, b'%', pairs),
        }
    }

    pub fn set(&mut self, length: usize) {
        self.array_in_resp2(b'~', length);
    }

    /// The header of a message that no request asked for.
    pub fn push(&mut self, length: usize) {
        self.array_in_resp2(b'>', length);
    }

    /// An array of bulk strings.
    pub fn bulks<T: AsRef<[u8]>>(
        &mut self,
        values: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
    ) {
        let values = values.into_iter();
        self.array(values.len());
        values.for_each(|value| self.bulk(value));
    }

    /// Starts an aggregate whose header [`close`](Self::close) writes later.
    pub fn open(&mut self) -> OpenAggregate {
        OpenAggregate(self.bytes.len())
    }

    /// Puts what `header` writes before the values written since [`open`](Self::open).
    pub fn close(&mut self, aggregate: OpenAggregate, header: impl FnOnce(&mut Self)) {
        let values_end = self.bytes.len();
        header(self);
        let header_bytes = self.bytes.len() - values_end;
        self.bytes[aggregate.0..].rotate_right(header_bytes);
    }

    fn null_as(&mut self, resp2: &[u8]) {
        let form = if self.is_resp3() { b"_\r\n" } else { resp2 };
        self.bytes.extend_from_slice(form);
    }

    fn array_in_resp2(&mut self, mark: u8, length: usize) {
        let mark = if self.is_resp3() { mark } else { b'*' };
        write_length(&mut self.bytes, mark, length);
    }

    fn text_in_resp2(&mut self, mark: u8, text: &[u8]) {
        match self.protocol {
            Protocol::Resp2 => self.bulk(text),
            Protocol::Resp3 => self.line(mark, text),
        }
    }

    fn line(&mut self, mark: u8, text: &[u8]) {
        let unbroken = |&byte: &u8| {
            if matches!(byte, b'\r' | b'\n') {
                b' '
            } else {
                byte
            }
        };
        self.bytes.push(mark);
        self.bytes.extend(text.iter().map(unbroken));
        self.bytes.extend_from_slice(b"\r\n");
    }
}

#[inline(always)]
pub(crate) fn write_bulk(out: &mut Vec<u8>, value: &[u8]) {
    let (start, length) = (out.len(), value.len());
    if length <= SHORT_BYTES {
        // Writing over a block of one size needs no library call and one check of the capacity.
        out.extend_from_slice(&[b'$'; 2 * SHORT_BYTES]);
        let used = write_short_bulk(out.last_chunk_mut().expect("just added"), value);
        return out.truncate(start + used);
    }
    // One reservation, so that the line end cannot double the buffer after a large value.
    out.reserve(value.len() + 32);
    write_length(out, b'$', value.len());
    out.extend_from_slice(value);
    out.extend_from_slice(b"\r\n");
}

/// Fills in the rest of a `block` that starts with `$`, and returns the length used.
#[inline(always)]
fn write_short_bulk(block: &mut [u8; 2 * SHORT_BYTES], value: &[u8]) -> usize {
    #[inline(always)]
    fn copy_ends<const N: usize>(to: &mut [u8], from: &[u8]) {
        to[..N].copy_from_slice(&from[..N]);
        to[from.len() - N..][..N].copy_from_slice(&from[from.len() - N..]);
    }
    let length = value.len();
    let start = if length < 10 { 4 } else { 5 };
    block[1] = b'1';
    block[start - 3..start].copy_from_slice(&[b'0' + length as u8 % 10, b'\r', b'\n']);
    let text = &mut block[start..];
    match length {
        0 => {}
        1 => text[0] = value[0],
        2..4 => copy_ends::<2>(text, value),
        4..8 => copy_ends::<4>(text, value),
        _ => copy_ends::<8>(text, value),
    }
    text[length..][..2].copy_from_slice(b"\r\n");
    start + length + 2
}

#[inline(always)]
pub(crate) fn write_length(out: &mut Vec<u8>, mark: u8, length: usize) {
    let digit = |value: usize| b'0' + value as u8;
    match length {
        0..10 => out.extend_from_slice(&[mark, digit(length), b'\r', b'\n']),
        10..100 => {
            out.extend_from_slice(&[mark, digit(length / 10), digit(length % 10), b'\r', b'\n'])
        }
        _ => write_number(out, mark, length),
    }
}

fn write_number(out: &mut Vec<u8>, mark: u8, number: impl itoa::Integer) {
    out.push(mark);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.extend_from_slice(b"\r\n");
}
