//! UUIDs in their usual spelling: lower-case hexadecimal digits in groups of 8, 4, 4, 4 and 12.

pub type Uuid = [u8; 16];

pub const TEXT_BYTES: usize = 36;
const DIGITS: &[u8; 16] = b"0123456789abcdef";
const DASHES: [usize; 4] = [8, 13, 18, 23];
/// Where the two digits of each byte are.
const PAIRS: [usize; 16] = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];

/// The value of each digit, and `u8::MAX` for other bytes. A table has no branch to mispredict.
const VALUES: [u8; 256] = {
    let (mut values, mut value) = ([u8::MAX; 256], 0);
    while value < DIGITS.len() {
        values[DIGITS[value] as usize] = value as u8;
        value += 1;
    }
    values
};

pub fn parse(text: &[u8]) -> Option<Uuid> {
    let text: &[u8; TEXT_BYTES] = text.try_into().ok()?;
    let mut seen_bits = 0;
    let uuid = PAIRS.map(|at| {
        let (high, low) = (
            VALUES[usize::from(text[at])],
            VALUES[usize::from(text[at + 1])],
        );
        seen_bits |= high | low;
        high << 4 | low
    });
    (seen_bits < 16 && DASHES.iter().all(|&at| text[at] == b'-')).then_some(uuid)
}

pub fn spell(uuid: Uuid) -> [u8; TEXT_BYTES] {
    let mut text = [b'-'; TEXT_BYTES];
    for (byte, at) in uuid.into_iter().zip(PAIRS) {
        text[at] = DIGITS[usize::from(byte >> 4)];
        text[at + 1] = DIGITS[usize::from(byte & 15)];
    }
    text
}
