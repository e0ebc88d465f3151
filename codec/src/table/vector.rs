//! Finds the symbols of all lanes at once.

use super::guided::{Handle, ROOT, SINGLE, SINGLE_WIDTH_UNIT, Tables};
use super::sparse::{FACTORS, Sparse};
use super::{Distribution, ESCAPE, Interval, Start};
use crate::coder::Streams;
use crate::lanes::{LANES, Mask, each};
use crate::vector::{Narrow, Vectors};

impl Distribution {
    /// Reads a symbol from each of `lanes`. The others get 0.
    #[inline(always)]
    pub fn decode_vector(
        &self,
        cpu: Vectors,
        (lanes, contexts): (Mask, Narrow),
        streams: &mut Streams,
        intervals: &mut [Interval; LANES],
    ) -> Narrow {
        let (words, root, zero) = (
            streams.words(cpu, lanes),
            contexts.all(self.root.0),
            contexts.all(0),
        );
        let handles = match &self.start {
            Start::Alias(table) => {
                let (symbols, widths, choices) = table.locate_vector(words);
                streams.advance(cpu, lanes, widths, choices);
                *intervals = [Interval::default(); LANES];
                return symbols
                    .min(zero.all(u32::from(self.alphabet) - 1))
                    .or_else(lanes, zero);
            }
            Start::Sparse(sparse) => sparse.get_vector(contexts),
            Start::Root => contexts.pick(lanes, &self.dense, root),
        };
        let (symbols, starts, widths) = self.tables.locate_vector(lanes, handles, words);
        let choices = words - starts;
        let found = lanes
            .within(choices.below(widths))
            .without(symbols.equals(zero.all(ESCAPE.into())));
        streams.advance(cpu, found, widths, choices);
        let packed = (starts | widths << 16).or_else(found, zero).to_array();
        *intervals = each(|lane| Interval(packed[lane]));
        let symbols = symbols.or_else(found, zero);
        if found == lanes {
            return symbols;
        }
        let mut symbols = symbols.to_array();
        self.read_escapes(
            lanes.without(found),
            &handles.to_array(),
            streams,
            &mut symbols,
        );
        cpu.narrow(&symbols)
    }

    #[inline(never)]
    fn read_escapes(
        &self,
        lanes: Mask,
        handles: &[u32; LANES],
        streams: &mut Streams,
        symbols: &mut [u32; LANES],
    ) {
        for lane in lanes.iter() {
            let (symbol, _) =
                streams.detour(lane, |reader| self.take_word(Handle(handles[lane]), reader));
            symbols[lane] = symbol.into();
        }
    }
}

impl Tables {
    /// The symbol of each word, with its start and its width. An escape is either that symbol, or
    /// another whose interval the word is not in.
    #[inline(always)]
    fn locate_vector(
        &self,
        lanes: Mask,
        handles: Narrow,
        words: Narrow,
    ) -> (Narrow, Narrow, Narrow) {
        let zero = words.all(0);
        let (mut symbols, mut starts) = (handles & 0xFFFF, zero);
        let mut widths = (handles >> 16 & 511) << SINGLE_WIDTH_UNIT.ilog2();
        let mut searching = lanes.within(handles.below(zero.all(SINGLE)));
        if searching.is_empty() {
            return (symbols, starts, widths);
        }
        let offsets = (handles & !ROOT) >> 5;
        let slots = (offsets + (words >> (handles & 31))).or_else(searching, zero);
        let mut at = offsets.or_else(searching, zero);
        while !searching.is_empty() {
            let [first, second, third, fourth] = at.pick_four_guided(slots, &self.cells);
            let past_second = (second & 0xFFFF).below(words);
            let past_third = past_second.within((third & 0xFFFF).below(words));
            let before = third.or_else(past_third, second.or_else(past_second, first));
            let entry = fourth.or_else(past_third, third.or_else(past_second, second));
            symbols = (entry >> 16).or_else(searching, symbols);
            starts = ((before + 1) & 0xFFFF).or_else(searching, starts);
            widths = ((entry - before) & 0xFFFF).or_else(searching, widths);
            searching = searching.within((entry & 0xFFFF).below(words));
            at = (at + 6).or_else(searching, at);
        }
        (symbols, starts, widths)
    }
}

#[inline(always)]
fn scramble(bits: Narrow) -> Narrow {
    let bits = bits * FACTORS[0];
    (bits ^ bits >> 15) * FACTORS[1]
}

impl Sparse {
    #[inline(always)]
    fn get_vector(&self, contexts: Narrow) -> Narrow {
        let (hashes, zero) = (scramble(contexts ^ self.seed), contexts.all(0));
        let pilots = (hashes.scaled(self.pilots.len() as u32)).pick(Mask::ALL, &self.pilots, zero);
        let slots = scramble(hashes ^ pilots).scaled(self.slots.len() as u32);
        let found = slots.pick_wide(Mask::ALL, &self.slots, zero.widen());
        ((found >> 32).narrow()).or_else(found.narrow().equals(contexts), zero.all(self.absent.0))
    }
}
