//! One variable part of a key. Its first byte gives its form and, with the next, its length.
//!
//! | First byte | Part |
//! |---|---|
//! | `00`-`7f` | a number below 2^23, in 3 bytes |
//! | `80`-`9f` | a number below 2^13, in 2 bytes |
//! | `a0`-`af` | a number below 2^28, in 4 bytes |
//! | `b0`-`b3` | text over an [`Alphabet`]: a count of symbols, then the packed symbols |
//! | `b4`-`b8` | a number in the next 4 to 8 bytes |
//! | `ba`, `bb` | a lower- or upper-case UUID, in 16 bytes |
//! | `bc`, `bd` | lower- or upper-case hex: a count of digits, then two digits a byte |
//! | `bf` | a varint length, then bytes |
//! | `c0`-`d7` | up to 23 bytes |
//! | `d8`-`e7` | 5 to 20 symbols of the lower-case alphabet, packed |
//! | `e8`-`f7` | one of the pattern's first 16 words |
//! | `f8`-`ff` | any of its words, in 2 bytes |

use super::Words;
use super::alphabet::Alphabet;
use crate::text::compare::same;
use crate::varint;

const SYMBOLS: u8 = 0xb0;
/// With the number's length added.
const WIDE_NUMBER: u8 = 0xb0;
const WIDE_NUMBER_MIN: u8 = WIDE_NUMBER + 4;
const UUID: u8 = 0xba;
const HEX: u8 = 0xbc;
const UPPER_CASE: u8 = 1;
const LONG_BYTES: u8 = 0xbf;
const SHORT_BYTES: u8 = 0xc0;
const SHORT_SYMBOLS: u8 = 0xd8;
const SHORT_WORD: u8 = 0xe8;
const WORD: u8 = 0xf8;

/// Fewer symbols would not get shorter.
const SYMBOLS_MIN: usize = 5;
const COUNTED_SYMBOLS_MIN: usize = 12;
pub(super) const WORDS_MAX: usize = (0x100 - WORD as usize) << 8;

pub(super) const UUID_BYTES: usize = 36;
const UUID_DASHES: [usize; 4] = [8, 13, 18, 23];

pub(super) fn is_uuid(text: &[u8]) -> bool {
    let fits = |(at, byte): (usize, &u8)| {
        if UUID_DASHES.contains(&at) {
            *byte == b'-'
        } else {
            byte.is_ascii_hexdigit()
        }
    };
    text.len() == UUID_BYTES && text.iter().enumerate().all(fits)
}

pub(super) fn pack(part: &[u8], words: &Words, out: &mut Vec<u8>) {
    if let Some(number) = canonical_number(part) {
        let (bytes, mark) = match number {
            ..0x2000 => (2, 0x80),
            0x2000..0x80_0000 => (3, 0),
            0x80_0000..0x1000_0000 => (4, 0xa0),
            _ => {
                let bytes = number.ilog2() as usize / 8 + 1;
                out.push(WIDE_NUMBER + bytes as u8);
                (bytes, 0)
            }
        };
        let first = out.len();
        out.extend_from_slice(&number.to_be_bytes()[8 - bytes..]);
        out[first] |= mark;
    } else if let Some(number) = words.number_of(part) {
        match number < usize::from(WORD - SHORT_WORD) {
            true => out.push(SHORT_WORD + number as u8),
            false => out.extend_from_slice(&[WORD + (number >> 8) as u8, number as u8]),
        }
    } else if is_uuid(part)
        && let Some(case) = single_case(part)
    {
        out.push(UUID | case);
        pack_digits(part.iter().filter(|&&byte| byte != b'-'), out);
    } else if (4..256).contains(&part.len())
        && part.iter().all(u8::is_ascii_hexdigit)
        && let Some(case) = single_case(part)
    {
        out.extend_from_slice(&[HEX | case, part.len() as u8]);
        pack_digits(part.iter(), out);
    } else if let Some(alphabet) = alphabet_for(part) {
        match short_count(alphabet, part) {
            Some(count) => out.push(SHORT_SYMBOLS + count),
            None => out.extend_from_slice(&[SYMBOLS + alphabet as u8, part.len() as u8]),
        }
        alphabet.pack(part, out);
    } else if part.len() < usize::from(SHORT_SYMBOLS - SHORT_BYTES) {
        out.push(SHORT_BYTES + part.len() as u8);
        out.extend_from_slice(part);
    } else {
        out.push(LONG_BYTES);
        varint::write_prefixed(out, part);
    }
}

fn alphabet_for(part: &[u8]) -> Option<Alphabet> {
    if !(SYMBOLS_MIN..256).contains(&part.len()) {
        return None;
    }
    Alphabet::of(part).filter(|&it| it == Alphabet::Lower || part.len() >= COUNTED_SYMBOLS_MIN)
}

/// The count of symbols as the first byte holds it, if it can.
fn short_count(alphabet: Alphabet, part: &[u8]) -> Option<u8> {
    let count = (part.len() - SYMBOLS_MIN) as u8;
    (alphabet == Alphabet::Lower && count < SHORT_WORD - SHORT_SYMBOLS).then_some(count)
}

/// Takes one part off the front of `packed` and shows its text to `visit`.
#[inline]
pub(super) fn unpack<T>(packed: &mut &[u8], words: &Words, visit: impl FnOnce(&[u8]) -> T) -> T {
    let (first, body) = take(packed);
    match first {
        ..SYMBOLS | WIDE_NUMBER_MIN..UUID => visit(
            itoa::Buffer::new()
                .format(number_of(first, body))
                .as_bytes(),
        ),
        UUID..LONG_BYTES => visit(unpack_digits(first, body, &mut [0; 256])),
        LONG_BYTES..SHORT_SYMBOLS => visit(body),
        SYMBOLS..WIDE_NUMBER_MIN => {
            let text = &mut [0; 256][..usize::from(body[0])];
            Alphabet::ALL[usize::from(first - SYMBOLS)].unpack(&body[1..], text);
            visit(text)
        }
        SHORT_SYMBOLS..SHORT_WORD => {
            let text = &mut [0; 32][..usize::from(first - SHORT_SYMBOLS) + SYMBOLS_MIN];
            Alphabet::Lower.unpack(body, text);
            visit(text)
        }
        SHORT_WORD..WORD => visit(words.get(usize::from(first - SHORT_WORD))),
        WORD.. => visit(words.get(usize::from(first - WORD) << 8 | usize::from(body[0]))),
    }
}

/// Takes one part off the front of `packed`, and returns what follows that part's text in `key`.
#[inline(always)]
pub(super) fn strip_part<'a>(packed: &mut &[u8], words: &Words, key: &'a [u8]) -> Option<&'a [u8]> {
    // Reading a short number from the key is faster than printing it.
    let number;
    (number, *packed) = match **packed {
        [a @ ..0x80, b, c, ref rest @ ..] => (u32::from_be_bytes([0, a, b, c]), rest),
        [a @ 0x80..0xa0, b, ref rest @ ..] => (u32::from_be_bytes([0, 0, a & 0x1f, b]), rest),
        [a @ 0xa0..SYMBOLS, b, c, d, ref rest @ ..] => {
            (u32::from_be_bytes([a & 0x0f, b, c, d]), rest)
        }
        _ => return strip_any_part(packed, words, key),
    };
    let (digits, rest) = key.split_at_checked((number | 1).ilog10() as usize + 1)?;
    let read = digits.iter().try_fold(0, |read, byte| {
        byte.is_ascii_digit()
            .then(|| read * 10 + u32::from(byte - b'0'))
    });
    (read == Some(number)).then_some(rest)
}

#[inline(never)]
fn strip_any_part<'a>(packed: &mut &[u8], words: &Words, key: &'a [u8]) -> Option<&'a [u8]> {
    let (alphabet, count, counted_bytes) = match packed[0] {
        first @ SYMBOLS..WIDE_NUMBER_MIN => (
            Alphabet::ALL[usize::from(first - SYMBOLS)],
            packed[1].into(),
            1,
        ),
        first @ SHORT_SYMBOLS..SHORT_WORD => (
            Alphabet::Lower,
            usize::from(first - SHORT_SYMBOLS) + SYMBOLS_MIN,
            0,
        ),
        _ => return unpack(packed, words, |part| strip(key, part)),
    };
    let (text, rest) = key.split_at_checked(count)?;
    (alphabet.matches(&take(packed).1[counted_bytes..], text)).then_some(rest)
}

/// `strip_prefix` without a library call.
#[inline(always)]
pub(super) fn strip<'a>(text: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    same(start, prefix).then_some(rest)
}

#[inline(always)]
fn number_of(first: u8, body: &[u8]) -> u64 {
    let high_bits = match first {
        ..0x80 => first,
        0x80..0xa0 => first & 0x1f,
        0xa0..SYMBOLS => first & 0x0f,
        _ => 0,
    };
    body.iter().fold(u64::from(high_bits), |number, &byte| {
        number << 8 | u64::from(byte)
    })
}

/// Takes one part off the front of `packed`: its first byte and the rest.
#[inline(always)]
pub(super) fn take<'a>(packed: &mut &'a [u8]) -> (u8, &'a [u8]) {
    let first = varint::take(packed, 1)[0];
    let length = match first {
        ..0x80 => 2,
        0x80..0xa0 => 1,
        0xa0..SYMBOLS => 3,
        SYMBOLS..WIDE_NUMBER_MIN => {
            1 + Alphabet::ALL[usize::from(first - SYMBOLS)].packed_bytes(packed[0].into())
        }
        WIDE_NUMBER_MIN..UUID => usize::from(first - WIDE_NUMBER),
        UUID..HEX => 16,
        HEX..LONG_BYTES => 1 + usize::from(packed[0]).div_ceil(2),
        LONG_BYTES => varint::read(packed) as usize,
        SHORT_BYTES..SHORT_SYMBOLS => usize::from(first - SHORT_BYTES),
        SHORT_SYMBOLS..SHORT_WORD => {
            Alphabet::Lower.packed_bytes(usize::from(first - SHORT_SYMBOLS) + SYMBOLS_MIN)
        }
        SHORT_WORD..WORD => 0,
        WORD.. => 1,
    };
    (first, varint::take(packed, length))
}

/// The number that prints exactly as `text`.
pub(super) fn canonical_number(text: &[u8]) -> Option<u64> {
    if !matches!(text, [b'0'] | [b'1'..=b'9', ..]) {
        return None;
    }
    text.iter().try_fold(0u64, |number, &byte| {
        number
            .checked_mul(10)?
            .checked_add(char::from(byte).to_digit(10)?.into())
    })
}

fn single_case(text: &[u8]) -> Option<u8> {
    match (
        text.iter().any(u8::is_ascii_lowercase),
        text.iter().any(u8::is_ascii_uppercase),
    ) {
        (true, true) => None,
        (_, upper) => Some(if upper { UPPER_CASE } else { 0 }),
    }
}

fn pack_digits<'a>(digits: impl Iterator<Item = &'a u8>, out: &mut Vec<u8>) {
    let mut values = digits.map(|&digit| (digit & 0x0f) + if digit > b'9' { 9 } else { 0 });
    while let Some(high) = values.next() {
        out.push(high << 4 | values.next().unwrap_or(0));
    }
}

fn unpack_digits<'a>(first: u8, body: &[u8], text: &'a mut [u8; 256]) -> &'a [u8] {
    let alphabet = if first & UPPER_CASE == 0 {
        b"0123456789abcdef"
    } else {
        b"0123456789ABCDEF"
    };
    let is_uuid = first < HEX;
    let (length, pairs) = if is_uuid {
        (UUID_BYTES, body)
    } else {
        (usize::from(body[0]), &body[1..])
    };
    let mut at = 0;
    for &pair in pairs {
        if is_uuid && UUID_DASHES.contains(&at) {
            text[at] = b'-';
            at += 1;
        }
        text[at] = alphabet[usize::from(pair >> 4)];
        text[at + 1] = alphabet[usize::from(pair & 0x0f)];
        at += 2;
    }
    &text[..length]
}
