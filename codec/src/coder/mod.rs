//! Delayed coding: the entropy coder under every model.
//!
//! A symbol is a set of 16-bit words, any of which identifies it. Which one is chosen is spare
//! information, and the choices of earlier symbols add up to whole *virtual* words that later
//! symbols use in place of stored ones. Both sides count the spare *options*; a word is stored
//! only while that count is below the threshold λ.
//!
//! ```
//! use blitzkv_codec::coder::{AliasTable, Lambda, Reader, Writer};
//!
//! let table = AliasTable::new(&[49_152, 8_192, 8_192]).unwrap();
//! let (mut writer, mut coded) = (Writer::new(Lambda::ROWS), Vec::new());
//! for symbol in [0, 2, 0, 1] {
//!     table.encode(symbol, &mut writer);
//! }
//! writer.finish(&mut coded);
//!
//! let mut reader = Reader::new(&coded, Lambda::ROWS);
//! assert_eq!([(); 4].map(|()| table.decode(&mut reader)), [0, 2, 0, 1]);
//! ```

mod alias;
mod divide;
mod reader;
mod streams;
mod writer;

pub use alias::AliasTable;
pub(crate) use divide::{round_down, round_up};
pub use reader::Reader;
pub(crate) use streams::{PADDING, STREAMS_BYTES_MAX, Streams};
pub use writer::Writer;

const WORD_BITS: u32 = 16;

/// The number of words, which the widths of one distribution's symbols add up to.
pub const WORDS: u32 = 1 << WORD_BITS;

/// The number of spare options from which the next word is virtual.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lambda(u64);

impl Lambda {
    /// The threshold of single rows, 2^24. It makes the rounding at virtual words negligible,
    /// and costs nothing at the end of a row because unneeded last words are not stored.
    pub const ROWS: Self = Self(1 << 24);

    /// A threshold of 2^`bits`, for 16 to 32 bits.
    pub const fn from_bits(bits: u32) -> Option<Self> {
        match bits {
            16..=32 => Some(Self(1 << bits)),
            _ => None,
        }
    }
}

/// The low bits of a number up to `max` that do not fit its leading digit.
fn low_bits(max: u64) -> u32 {
    (u64::BITS - max.leading_zeros()).saturating_sub(WORD_BITS)
}
