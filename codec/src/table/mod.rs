//! Distributions over an alphabet of numbered symbols, with or without a context.

mod guided;

use foldhash::HashMap;
pub(crate) use guided::SINGLE_WIDTH_UNIT;
use guided::{Handle, Tables};

use crate::coder::{AliasTable, Reader, WORDS, Writer};
use crate::error::{Error, ensure};
use crate::memory::heap_bytes;
use crate::wire::{Sink, Source};

/// The largest alphabet.
pub(crate) const ALPHABET_MAX: usize = Tables::SYMBOLS_MAX;
const ESCAPE: u16 = u16::MAX;

/// Symbols in rising order, each with its width. The words left over are the escape's.
pub(crate) type Weights = Vec<(u16, u16)>;

/// Where the search for a symbol starts.
enum Start {
    /// At the root, laid out by the alias method. It holds every symbol, and then the escape.
    Alias(Box<AliasTable>),
    Root,
    /// At the context's table, else at the root.
    Dense(Vec<Handle>),
    Sparse(HashMap<u32, Handle>),
}

/// Codes any symbol of its alphabet. A symbol is tried in its context's table, then in the root
/// table, then uniformly; each table that lacks it codes an escape.
pub(crate) struct Distribution {
    start: Start,
    tables: Tables,
    root: Handle,
    alphabet: u16,
}

impl Distribution {
    /// `contexts` are in rising order.
    pub fn new(alphabet: usize, root: &Weights, contexts: &[(u32, Weights)]) -> Self {
        let mut tables = Tables::default();
        let root = tables.add(root);
        let handles = contexts
            .iter()
            .map(|(context, weights)| (*context, tables.add(weights)));
        let start = match contexts.last() {
            None => Start::Root,
            Some(&(last, _)) if (last as usize) < 4 * contexts.len() + 300 => {
                let mut dense = vec![Handle::NONE; last as usize + 1];
                handles.for_each(|(context, handle)| dense[context as usize] = handle);
                Start::Dense(dense)
            }
            Some(_) => Start::Sparse(handles.collect()),
        };
        tables.shrink();
        Self {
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
    fn table_of(&self, context: u32) -> Handle {
        match &self.start {
            Start::Alias(_) | Start::Root => Handle::NONE,
            Start::Dense(handles) => handles
                .get(context as usize)
                .copied()
                .unwrap_or(Handle::NONE),
            Start::Sparse(handles) => handles.get(&context).copied().unwrap_or(Handle::NONE),
        }
    }

    #[inline(always)]
    pub fn encode<'m>(&'m self, context: u32, symbol: u16, writer: &mut Writer<'m>) {
        debug_assert!(symbol < self.alphabet);
        if let Start::Alias(table) = &self.start {
            return table.encode(symbol, writer);
        }
        let table = self.table_of(context);
        let in_context = table != Handle::NONE;
        if !self
            .tables
            .encode(if in_context { table } else { self.root }, symbol, writer)
        {
            self.encode_escaped(in_context, symbol, writer);
        }
    }

    #[inline(never)]
    fn encode_escaped(&self, try_root: bool, symbol: u16, writer: &mut Writer) {
        if !(try_root && self.tables.encode(self.root, symbol, writer)) {
            writer.uniform(symbol.into(), u64::from(self.alphabet) - 1);
        }
    }

    /// Reads a symbol, which is within the alphabet whatever the bytes.
    #[inline(always)]
    pub fn decode(&self, context: u32, reader: &mut Reader) -> u16 {
        if let Start::Alias(table) = &self.start {
            return table.decode(reader).min(self.alphabet - 1);
        }
        let table = self.table_of(context);
        let in_context = table != Handle::NONE;
        match self
            .tables
            .decode(if in_context { table } else { self.root }, reader)
        {
            ESCAPE => reader.detour(|reader| self.decode_escaped(in_context, reader)),
            symbol => symbol,
        }
    }

    #[inline(never)]
    fn decode_escaped(&self, try_root: bool, reader: &mut Reader) -> u16 {
        match if try_root {
            self.tables.decode(self.root, reader)
        } else {
            ESCAPE
        } {
            ESCAPE => reader.uniform(u64::from(self.alphabet) - 1) as u16,
            symbol => symbol,
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.tables.memory_bytes()
            + match &self.start {
                Start::Alias(table) => size_of::<AliasTable>() + table.memory_bytes(),
                Start::Root => 0,
                Start::Dense(handles) => heap_bytes(handles),
                Start::Sparse(handles) => {
                    handles.capacity() * 8 / 7 * (size_of::<(u32, Handle)>() + 1)
                }
            }
    }

    pub fn write(&self, sink: &mut Sink) {
        let mut contexts: Vec<(u32, Handle)> = match &self.start {
            Start::Alias(_) | Start::Root => Vec::new(),
            Start::Dense(handles) => (0..).zip(handles.iter().copied()).collect(),
            Start::Sparse(handles) => handles
                .iter()
                .map(|(&context, &handle)| (context, handle))
                .collect(),
        };
        contexts.retain(|&(_, handle)| handle != Handle::NONE);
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
