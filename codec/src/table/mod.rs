//! Distributions over an alphabet of numbered symbols, with or without a context.

mod guided;
mod sparse;
#[cfg(target_arch = "x86_64")]
mod vector;

pub(crate) use guided::SINGLE_WIDTH_UNIT;
use guided::{Handle, Tables};
use sparse::Sparse;

use crate::coder::{AliasTable, Reader, Streams, WORDS, Writer};
use crate::error::{Error, ensure};
use crate::lanes::{LANES, Mask};
use crate::memory::heap_bytes;
use crate::wire::{Sink, Source};

/// The largest alphabet.
pub(crate) const ALPHABET_MAX: usize = Tables::SYMBOLS_MAX;
const ESCAPE: u16 = u16::MAX;

/// The words of a symbol in the first table that was tried. Empty if it was found elsewhere.
#[derive(Clone, Copy, Default)]
pub(crate) struct Interval(u32);

impl Interval {
    #[inline(always)]
    fn new(start: u32, width: u32) -> Self {
        Self(start | width << 16)
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 >> 16 == 0
    }

    /// Writes the symbol again. The interval must not be empty.
    #[inline(always)]
    pub fn write(self, writer: &mut Writer) {
        writer.interval(self.0 as u16, self.0 >> 16);
    }
}

/// Symbols in rising order, each with its width. The words left over are the escape's.
pub(crate) type Weights = Vec<(u16, u16)>;

/// Where the search for a symbol starts if its context is not among the dense ones.
enum Start {
    Root,
    /// At the root, laid out by the alias method. It holds every symbol, and then the escape.
    Alias(Box<AliasTable>),
    /// At the context's table, else at the root.
    Sparse(Box<Sparse>),
}

/// Codes any symbol of its alphabet. A symbol is tried in its context's table, then in the root
/// table, then uniformly; each table that lacks it codes an escape.
pub(crate) struct Distribution {
    /// The handle of the first table of each of the lowest contexts, which may be the root.
    dense: Vec<u32>,
    start: Start,
    tables: Tables,
    root: Handle,
    alphabet: u16,
}

impl Distribution {
    /// `contexts` are in rising order.
    pub fn new(alphabet: usize, root: &Weights, contexts: &[(u32, Weights)]) -> Self {
        let mut tables = Tables::default();
        let root = tables.add(root).into_root();
        let handles = contexts
            .iter()
            .map(|(context, weights)| (*context, tables.add(weights)));
        let span = contexts.last().map_or(0, |last| u64::from(last.0)) + 1;
        let (mut dense, mut start) = (Vec::new(), Start::Root);
        if is_dense(contexts.len(), span) {
            dense = vec![root.0; span as usize];
            handles.for_each(|(context, handle)| dense[context as usize] = handle.0);
        } else {
            start = Start::Sparse(Sparse::new(&handles.collect::<Vec<_>>(), root).into());
        }
        tables.close();
        Self {
            dense,
            start,
            tables,
            root,
            alphabet: alphabet as u16,
        }
    }

    /// A distribution without contexts in an alias table, if `root` holds the whole alphabet.
    pub fn aliased(alphabet: usize, root: &Weights) -> Option<Self> {
        let mut widths: Vec<u32> = root.iter().map(|&(_, width)| width.into()).collect();
        widths.push(WORDS - widths.iter().sum::<u32>());
        let table = AliasTable::new(&widths).filter(|_| root.len() == alphabet)?;
        let start = Start::Alias(Box::new(table));
        Some(Self {
            dense: Vec::new(),
            start,
            tables: Tables::default(),
            root: Handle::NONE,
            alphabet: alphabet as u16,
        })
    }

    pub fn alphabet(&self) -> usize {
        self.alphabet.into()
    }

    #[inline(always)]
    fn first_table(&self, context: u32) -> Result<Handle, &AliasTable> {
        match (self.dense.get(context as usize), &self.start) {
            (Some(&handle), _) => Ok(Handle(handle)),
            (None, Start::Root) => Ok(self.root),
            (None, Start::Alias(table)) => Err(table),
            (None, Start::Sparse(sparse)) => Ok(sparse.get(context)),
        }
    }

    #[inline(always)]
    pub fn encode<'m>(&'m self, context: u32, symbol: u16, writer: &mut Writer<'m>) {
        debug_assert!(symbol < self.alphabet);
        match self.first_table(context) {
            Ok(table) if self.tables.encode(table, symbol, writer) => {}
            Ok(table) => self.encode_escaped(table, symbol, writer),
            Err(aliased) => aliased.encode(symbol, writer),
        }
    }

    #[cold]
    fn encode_escaped(&self, tried: Handle, symbol: u16, writer: &mut Writer) {
        if tried.is_root() || !self.tables.encode(self.root, symbol, writer) {
            writer.uniform(symbol.into(), u64::from(self.alphabet) - 1);
        }
    }

    /// Reads a symbol, which is within the alphabet whatever the bytes.
    #[inline(always)]
    pub fn decode(&self, context: u32, reader: &mut Reader) -> u16 {
        match self.first_table(context) {
            Ok(table) => self
                .tables
                .decode(table, reader)
                .unwrap_or_else(|| reader.detour(|reader| self.decode_escaped(table, reader))),
            Err(aliased) => aliased.decode(reader).min(self.alphabet - 1),
        }
    }

    /// As [`decode`](Self::decode), and also gives where the symbol lay.
    #[inline(always)]
    pub fn decode_interval(&self, context: u32, reader: &mut Reader) -> (u16, Interval) {
        match self.first_table(context) {
            Ok(table) => {
                reader.word();
                self.take_word(table, reader)
            }
            Err(aliased) => (
                aliased.decode(reader).min(self.alphabet - 1),
                Interval::default(),
            ),
        }
    }

    /// Reads a symbol from each of `lanes`. The others get 0.
    #[inline(never)]
    pub fn decode_lanes(
        &self,
        lanes: Mask,
        contexts: &[u32; LANES],
        streams: &mut Streams,
        symbols: &mut [u16; LANES],
    ) {
        #[cfg(target_arch = "x86_64")]
        if let Some(cpu) = streams.vectors_for(lanes) {
            return cpu.run(
                #[inline(always)]
                || {
                    *symbols = self
                        .decode_vector(
                            cpu,
                            (lanes, cpu.narrow(contexts)),
                            streams,
                            &mut Default::default(),
                        )
                        .to_halves()
                },
            );
        }
        *symbols = [0; LANES];
        for lane in lanes.iter() {
            symbols[lane] = streams.detour(lane, |reader| self.decode(contexts[lane], reader));
        }
    }

    /// [`decode_lanes`](Self::decode_lanes) without contexts.
    pub fn decode_alone(&self, lanes: Mask, streams: &mut Streams) -> [u16; LANES] {
        let mut symbols = [0; LANES];
        self.decode_lanes(lanes, &[0; LANES], streams, &mut symbols);
        symbols
    }

    #[inline(always)]
    fn take_word(&self, table: Handle, reader: &mut Reader) -> (u16, Interval) {
        self.tables.take_word(table, reader).unwrap_or_else(|| {
            let symbol = reader.detour(|reader| self.decode_escaped(table, reader));
            (symbol, Interval::default())
        })
    }

    #[cold]
    fn decode_escaped(&self, tried: Handle, reader: &mut Reader) -> u16 {
        let from_root = if tried.is_root() {
            None
        } else {
            self.tables.decode(self.root, reader)
        };
        from_root.unwrap_or_else(|| reader.uniform(u64::from(self.alphabet) - 1) as u16)
    }

    pub fn memory_bytes(&self) -> usize {
        self.tables.memory_bytes()
            + heap_bytes(&self.dense)
            + match &self.start {
                Start::Root => 0,
                Start::Alias(table) => size_of::<AliasTable>() + table.memory_bytes(),
                Start::Sparse(sparse) => sparse.memory_bytes(),
            }
    }

    pub fn write(&self, sink: &mut Sink) {
        let mut contexts: Vec<(u32, Handle)> = match &self.start {
            Start::Sparse(sparse) => sparse.iter().collect(),
            _ => (0..).zip(self.dense.iter().copied().map(Handle)).collect(),
        };
        contexts.retain(|(_, handle)| !handle.is_root());
        contexts.sort_unstable_by_key(|&(context, _)| context);
        let root = match &self.start {
            Start::Alias(table) => (0..self.alphabet)
                .zip(table.widths().map(|width| width as u16))
                .collect(),
            _ => self.tables.weights(self.root),
        };
        let (mut counts, mut symbol_gaps, mut widths) = (Vec::new(), Vec::new(), Vec::new());
        for weights in [root].into_iter().chain(
            contexts
                .iter()
                .map(|&(_, handle)| self.tables.weights(handle)),
        ) {
            counts.push(weights.len() as u16);
            symbol_gaps.extend(gaps(weights.iter().map(|&(symbol, _)| symbol.into())));
            widths.extend(weights.iter().map(|&(_, width)| width));
        }
        let context_gaps: Vec<u32> = gaps(contexts.iter().map(|&(context, _)| context)).collect();
        sink.put(&(
            matches!(self.start, Start::Alias(_)),
            context_gaps,
            counts,
            symbol_gaps,
            widths,
        ));
    }

    pub fn read(source: &mut Source, alphabet: usize) -> Result<Self, Error> {
        type Parts = (bool, Vec<u32>, Vec<u16>, Vec<u32>, Vec<u16>);
        let (aliased, context_gaps, counts, symbol_gaps, widths): Parts = source.get()?;
        let total: usize = counts.iter().map(|&count| usize::from(count)).sum();
        ensure((1..=ALPHABET_MAX).contains(&alphabet), "alphabet size")?;
        ensure(
            total + counts.len() <= Tables::TOTAL_MAX && counts.len() == context_gaps.len() + 1,
            "table count",
        )?;
        ensure(
            total == symbol_gaps.len() && total == widths.len(),
            "table sizes",
        )?;
        let mut start = 0;
        let mut tables = counts.iter().map(|&count| {
            let range = start..start + usize::from(count);
            start = range.end;
            let (symbols, widths) = (
                from_gaps(&symbol_gaps[range.clone()], alphabet as u64)?,
                &widths[range],
            );
            let sum: u32 = widths.iter().map(|&width| u32::from(width)).sum();
            ensure(sum < WORDS && !widths.contains(&0), "symbol widths")?;
            Ok(symbols
                .into_iter()
                .map(|symbol| symbol as u16)
                .zip(widths.iter().copied())
                .collect())
        });
        let root: Weights = tables.next().expect("the root is counted")?;
        let contexts = from_gaps(&context_gaps, 1 << 32)?.into_iter().zip(tables);
        let contexts: Vec<_> = contexts
            .map(|(context, weights)| Ok((context, weights?)))
            .collect::<Result<_, _>>()?;
        if aliased {
            Self::aliased(alphabet, &root)
                .filter(|_| contexts.is_empty())
                .ok_or(Error::DamagedModel("alias table"))
        } else {
            Ok(Self::new(alphabet, &root, &contexts))
        }
    }
}

/// Whether `count` contexts, all below `span`, are looked up in an array and not by hashing.
pub(crate) fn is_dense(count: usize, span: u64) -> bool {
    span <= 5 * count as u64 + 300
}

/// How many numbers are skipped before each of a rising sequence.
fn gaps(rising: impl Iterator<Item = u32>) -> impl Iterator<Item = u32> {
    rising.scan(0, |next, number| {
        Some(number - std::mem::replace(next, number.wrapping_add(1)))
    })
}

fn from_gaps(gaps: &[u32], limit: u64) -> Result<Vec<u32>, Error> {
    let mut next = 0;
    let numbers = gaps.iter().map(|&gap| {
        next += u64::from(gap) + 1;
        ensure(next <= limit, "symbol or context out of range").map(|()| (next - 1) as u32)
    });
    numbers.collect()
}
