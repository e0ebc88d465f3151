//! Character encodings. UTF-16 is modelled as UTF-8; every other encoding is left as it is.
//!
//! A surrogate without its partner becomes the three bytes that its number would have in UTF-8,
//! so that broken UTF-16 comes back too.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Charset {
    /// UTF-8, Latin-1 or anything else that spells separators as ASCII does.
    Bytes,
    Utf16Le,
    Utf16Be,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Encoding {
    pub charset: Charset,
    /// Whether the file starts with a byte-order mark.
    pub marked: bool,
}

impl Encoding {
    /// The encoding of a file that begins with `start`.
    pub fn detect(start: &[u8]) -> Self {
        let marked = [Charset::Bytes, Charset::Utf16Le, Charset::Utf16Be]
            .map(|charset| Self {
                charset,
                marked: true,
            })
            .into_iter()
            .find(|encoding| start.starts_with(encoding.mark()));
        // Digits and separators have a zero byte in UTF-16, and always on the same side.
        let units = start.as_chunks::<2>().0;
        let [first, second] =
            [0, 1].map(|side| units.iter().filter(|unit| unit[side] == 0).count());
        let dominates = |zeros: usize, others: usize| zeros * 4 > units.len() && zeros > others * 8;
        marked.unwrap_or(Self {
            charset: if dominates(second, first) {
                Charset::Utf16Le
            } else if dominates(first, second) {
                Charset::Utf16Be
            } else {
                Charset::Bytes
            },
            marked: false,
        })
    }

    /// What the file has before its text.
    pub fn mark(self) -> &'static [u8] {
        match self.charset {
            _ if !self.marked => b"",
            Charset::Bytes => b"\xEF\xBB\xBF",
            Charset::Utf16Le => b"\xFF\xFE",
            Charset::Utf16Be => b"\xFE\xFF",
        }
    }

    /// Appends the text of `bytes`; returns how many were used. Those left over are part of a
    /// character, or at the `end` of the file half of a 16-bit unit.
    pub fn decode(self, bytes: &[u8], end: bool, text: &mut Vec<u8>) -> usize {
        let read: fn([u8; 2]) -> u16 = match self.charset {
            Charset::Bytes => {
                text.extend_from_slice(bytes);
                return bytes.len();
            }
            Charset::Utf16Le => u16::from_le_bytes,
            Charset::Utf16Be => u16::from_be_bytes,
        };
        let units = match bytes.as_chunks().0 {
            [before @ .., last] if !end && (0xD800..0xDC00).contains(&read(*last)) => before,
            all => all,
        };
        for character in char::decode_utf16(units.iter().map(|&unit| read(unit))) {
            match character.map_err(|error| error.unpaired_surrogate()) {
                Ok(character) => text.extend(character.encode_utf8(&mut [0; 4]).bytes()),
                Err(unit) => text.extend([
                    0xE0 | (unit >> 12) as u8,
                    0x80 | (unit >> 6 & 0x3F) as u8,
                    0x80 | (unit & 0x3F) as u8,
                ]),
            }
        }
        2 * units.len()
    }

    /// The bytes that `text` was decoded from, in `buffer` if they differ from it.
    pub fn encode<'a>(self, text: &'a [u8], buffer: &'a mut Vec<u8>) -> &'a [u8] {
        let write: fn(u16) -> [u8; 2] = match self.charset {
            Charset::Bytes => return text,
            Charset::Utf16Le => u16::to_le_bytes,
            Charset::Utf16Be => u16::to_be_bytes,
        };
        buffer.clear();
        let mut bytes = text.iter();
        while let Some(&lead) = bytes.next() {
            let ones = lead.leading_ones().min(4);
            let following = bytes.by_ref().take(ones.saturating_sub(1) as usize);
            let number = following.fold(u32::from(lead & 0x7F >> ones), |number, &byte| {
                number << 6 | u32::from(byte & 0x3F)
            });
            match number.checked_sub(0x1_0000) {
                None => buffer.extend(write(number as u16)),
                Some(beyond) => {
                    buffer.extend(write(0xD800 | (beyond >> 10) as u16));
                    buffer.extend(write(0xDC00 | (beyond & 0x3FF) as u16));
                }
            }
        }
        buffer
    }

    pub fn describe(self) -> String {
        let charset = match self.charset {
            Charset::Bytes if self.marked => "UTF-8",
            Charset::Bytes => "UTF-8 or another 8-bit encoding",
            Charset::Utf16Le => "UTF-16LE",
            Charset::Utf16Be => "UTF-16BE",
        };
        let mark = if self.marked {
            " with a byte-order mark"
        } else {
            ""
        };
        format!("{charset}{mark}")
    }
}
