//! Text over a small alphabet, packed as numbers in the alphabet's radix.

const ABSENT: u8 = u8::MAX;
const LOWER_SYMBOLS: &[u8; 40] = b"abcdefghijklmnopqrstuvwxyz0123456789-_.%";
const UPPER_SYMBOLS: &[u8; 40] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.:";
const BASE64_SYMBOLS: &[u8; 64] =
    b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const URL_SYMBOLS: &[u8; 84] =
    b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_.%:/?&=@+#,; ~|{}()$";

static LOWER: Radix<40, 6> = Radix::new(LOWER_SYMBOLS);
static UPPER: Radix<40, 6> = Radix::new(UPPER_SYMBOLS);
static BASE64: Radix<64, 4> = Radix::new(BASE64_SYMBOLS);
static URL: Radix<84, 5> = Radix::new(URL_SYMBOLS);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Alphabet {
    Lower,
    Upper,
    Base64,
    Url,
}

macro_rules! with_radix {
    ($alphabet:expr, $method:ident($($argument:expr),*)) => {
        match $alphabet {
            Alphabet::Lower => LOWER.$method($($argument),*),
            Alphabet::Upper => UPPER.$method($($argument),*),
            Alphabet::Base64 => BASE64.$method($($argument),*),
            Alphabet::Url => URL.$method($($argument),*),
        }
    };
}

impl Alphabet {
    /// The smallest first.
    pub const ALL: [Self; 4] = [Self::Lower, Self::Upper, Self::Base64, Self::Url];

    pub fn of(text: &[u8]) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|alphabet| with_radix!(alphabet, spells(text)))
    }

    pub fn packed_bytes(self, length: usize) -> usize {
        with_radix!(self, packed_bytes(length))
    }

    pub fn pack(self, text: &[u8], out: &mut Vec<u8>) {
        with_radix!(self, pack(text, out))
    }

    /// Whether `text`, which has the length of what was packed, is that. It needs no division.
    pub fn matches(self, packed: &[u8], text: &[u8]) -> bool {
        with_radix!(self, matches(packed, text))
    }

    /// Fills `text`, which has the length of what was packed.
    pub fn unpack(self, packed: &[u8], text: &mut [u8]) {
        with_radix!(self, unpack(packed, text))
    }
}

/// `GROUP` symbols make one number, which fits 32 bits.
struct Radix<const RADIX: usize, const GROUP: usize> {
    symbols: &'static [u8; RADIX],
    digits: [u8; 256],
}

impl<const RADIX: usize, const GROUP: usize> Radix<RADIX, GROUP> {
    /// What a group takes, by its number of symbols.
    const BYTES: [usize; 8] = {
        let (mut bytes, mut count) = ([0; 8], 1);
        while count <= GROUP {
            bytes[count] = ((RADIX as u32).pow(count as u32) - 1).ilog2() as usize / 8 + 1;
            count += 1;
        }
        bytes
    };

    const fn new(symbols: &'static [u8; RADIX]) -> Self {
        let (mut digits, mut digit) = ([ABSENT; 256], 0);
        while digit < RADIX {
            digits[symbols[digit] as usize] = digit as u8;
            digit += 1;
        }
        Self { symbols, digits }
    }

    fn spells(&self, text: &[u8]) -> bool {
        text.iter()
            .all(|&byte| self.digits[usize::from(byte)] != ABSENT)
    }

    fn packed_bytes(&self, length: usize) -> usize {
        length / GROUP * Self::BYTES[GROUP] + Self::BYTES[length % GROUP]
    }

    fn pack(&self, text: &[u8], out: &mut Vec<u8>) {
        for group in text.chunks(GROUP) {
            let number = group.iter().rfold(0, |number, &byte| {
                number * RADIX as u32 + u32::from(self.digits[usize::from(byte)])
            });
            out.extend_from_slice(&number.to_le_bytes()[..Self::BYTES[group.len()]]);
        }
    }

    fn matches(&self, packed: &[u8], text: &[u8]) -> bool {
        let (groups, rest) = text.as_chunks::<GROUP>();
        let (whole, last) = packed.split_at(groups.len() * Self::BYTES[GROUP]);
        let mut pairs = groups.iter().zip(whole.chunks_exact(Self::BYTES[GROUP]));
        pairs.all(|(group, bytes)| self.is_group(bytes, group)) && self.is_group(last, rest)
    }

    #[inline(always)]
    fn is_group(&self, bytes: &[u8], group: &[u8]) -> bool {
        let (mut number, mut all_digits) = (0_u32, 0);
        for &byte in group.iter().rev() {
            let digit = self.digits[usize::from(byte)];
            number = number.wrapping_mul(RADIX as u32).wrapping_add(digit.into());
            all_digits |= digit;
        }
        // Only `ABSENT` has the top bit.
        all_digits < 0x80 && number == number_in(bytes)
    }

    fn unpack(&self, packed: &[u8], text: &mut [u8]) {
        // Whole groups go first, so that their loops have a fixed length.
        let (groups, rest) = text.as_chunks_mut::<GROUP>();
        let (whole, last) = packed.split_at(groups.len() * Self::BYTES[GROUP]);
        for (group, bytes) in groups
            .iter_mut()
            .zip(whole.chunks_exact(Self::BYTES[GROUP]))
        {
            self.spell(bytes, group);
        }
        self.spell(last, rest);
    }

    #[inline(always)]
    fn spell(&self, bytes: &[u8], group: &mut [u8]) {
        let mut number = number_in(bytes);
        for symbol in group {
            *symbol = self.symbols[(number % RADIX as u32) as usize];
            number /= RADIX as u32;
        }
    }
}

#[inline(always)]
fn number_in(bytes: &[u8]) -> u32 {
    (bytes.iter()).rfold(0, |number, &byte| number << 8 | u32::from(byte))
}

#[test]
fn packed_text_matches_itself_and_nothing_that_differs_in_a_byte() {
    let mut random = fastrand::Rng::with_seed(1);
    let symbols: [&[u8]; 4] = [LOWER_SYMBOLS, UPPER_SYMBOLS, BASE64_SYMBOLS, URL_SYMBOLS];
    for (alphabet, symbols) in Alphabet::ALL.into_iter().zip(symbols) {
        for length in 1..20 {
            let draw = |_| symbols[random.usize(..symbols.len())];
            let (text, mut packed) = ((0..length).map(draw).collect::<Vec<u8>>(), Vec::new());
            alphabet.pack(&text, &mut packed);
            for (place, byte) in (0..length).flat_map(|at| (0..=255).map(move |it| (at, it))) {
                let mut other = text.clone();
                other[place] = byte;
                assert_eq!(alphabet.matches(&packed, &other), other == text);
            }
        }
    }
}
