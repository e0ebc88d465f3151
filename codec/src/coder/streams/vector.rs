//! A [`Reader`](crate::coder::Reader)'s steps in all lanes at once.

use super::Streams;
use crate::coder::divide::{EXACT_RADIX_MAX, SIGNIFICANT_BITS};
use crate::coder::{Lambda, WORD_BITS};
use crate::lanes::Mask;
use crate::vector::{Narrow, Vectors, Wide};

const WORD: u64 = WORD_BITS as u64;

impl Streams<'_> {
    /// Takes in a stored word where one is due, and returns the spare information. The options count
    /// only while bytes are left.
    #[inline(always)]
    fn refill(&mut self, cpu: Vectors, lanes: Mask) -> Wide {
        let (positions, options) = (cpu.narrow(&self.positions), cpu.wide(&self.options));
        if self.window_words == 0 {
            self.windows = positions
                .pick_wide(Mask::ALL, self.bytes, options.all(0))
                .to_array();
            self.window_words = 4;
        }
        self.window_words -= 1;
        let stored = lanes.within(options.below(options.all(Lambda::ROWS.0)));
        let taken = (cpu.narrow(&self.ends) - positions).min(positions.all(2));
        let bits = (taken << 3).widen().or_else(stored, options.all(0));
        let windows = cpu.wide(&self.windows);
        let spares = cpu.wide(&self.spares) << bits | windows & ((bits.all(1) << bits) - 1);
        self.positions = (positions + taken).or_else(stored, positions).to_array();
        (self.spares, self.options) = (spares.to_array(), (options << bits).to_array());
        self.windows = (windows >> bits).to_array();
        spares
    }

    /// The next word of each of `lanes`. Follow it with [`advance`](Self::advance).
    #[inline(always)]
    pub fn words(&mut self, cpu: Vectors, lanes: Mask) -> Narrow {
        self.refill(cpu, lanes).narrow() & 0xFFFF
    }

    #[inline(always)]
    pub fn advance(&mut self, cpu: Vectors, lanes: Mask, widths: Narrow, choices: Narrow) {
        let (spares, options, widths) = (
            cpu.wide(&self.spares),
            cpu.wide(&self.options),
            widths.widen(),
        );
        // A sound stream's state has 40 bits.
        let next = (spares >> WORD).times_low_halves(widths) + choices.widen();
        self.spares = next.or_else(lanes, spares).to_array();
        self.options = ((options >> WORD)
            .times_low_halves(widths)
            .or_else(lanes, options))
        .to_array();
    }

    /// A digit from each lane whose radix is above 1.
    #[inline(always)]
    fn digits(&mut self, cpu: Vectors, radices: Wide) -> Wide {
        let spares = self.refill(cpu, radices.all(1).below(radices));
        let rests = spares.divided_by(radices);
        self.spares = rests.to_array();
        self.options = cpu.wide(&self.options).divided_by(radices).to_array();
        (spares - rests.times_low_halves(radices)) & 0xFFFF
    }

    /// A number up to `max` from each lane. One whose `max` is 0 stays where it is.
    #[inline(always)]
    pub fn uniform(&mut self, cpu: Vectors, max: Wide) -> Wide {
        let (zero, one) = (max.all(0), max.all(1));
        if max.equals(zero) == Mask::ALL {
            return zero;
        } else if max.below(max.all(EXACT_RADIX_MAX)) == Mask::ALL {
            return self.digits(cpu, max + 1);
        }
        let mut left = max.bits() - max.bits().min(max.all(WORD));
        // The leading radix is rounded up to its significant bits.
        let leading = (max >> left) + 1;
        let dropped = leading.bits() - leading.bits().min(max.all(SIGNIFICANT_BITS.into()));
        let mut values = self.digits(cpu, (leading + (one << dropped) - 1) >> dropped << dropped);
        while left.equals(zero) != Mask::ALL {
            let bits = left.min(max.all(WORD));
            values = values << bits | self.digits(cpu, one << bits);
            left = left - bits;
        }
        values.min(max)
    }
}
