//! Learns a model for blocks. It is the row learner with more moves: a column may take its own
//! past as a parent, as a base or as the source of a prefix, where that saves more than the
//! alternatives.

pub(super) mod chain;
mod forecast;
mod queue;

use std::ops::Range;

use super::column::{self, Values};
use super::layout::{Cells, Table};
use super::structure::{Choice, search};
use super::{Part, SAMPLE_BYTES_MAX, SAMPLE_ROWS_MAX, Terms, rows};
use crate::Sample;
use crate::block::BlockOptions;
use crate::block::sequence::Sequence;
use crate::row::{Column, RowModel};

/// What a byte of a model's memory costs. An archive pays for the serialized model, which is
/// smaller.
const BYTE_BITS: f64 = 3.0;
/// Structure is learned from runs of this many consecutive rows.
const RUN_ROWS: usize = 128;

pub(crate) fn train(sample: &Sample, options: &BlockOptions) -> (RowModel, Vec<Sequence>) {
    let block_rows = options.block_rows.get();
    let terms = Terms {
        byte_bits: BYTE_BITS,
        structure: true,
        depth: 0,
        formats: true,
        prefer: crate::Preference::Memory,
        ends_stream: block_rows == 1,
        whole: true,
        mixtures: super::MIXTURES_MAX,
        sample_bytes: sample.bytes(),
    };
    let table = gather(sample, terms);
    if !options.sequential || block_rows == 1 {
        let rows = rows::learn(table, terms);
        let sequences = rows.nodes.iter().map(|_| Sequence::default()).collect();
        return (rows, sequences);
    }

    let seen = SeenRows::new(table.rows, rows::structure_rows(&table, terms));
    let seen_terms = terms.for_part(seen.count, table.rows);
    let mut choices = rows::profile(&table, seen.count, |row| seen.index_of(row), terms);
    let pasts: Vec<Past> = (table.columns.iter())
        .map(|cells| Past::new(cells, block_rows))
        .collect();
    let mut forecasts = Vec::new();
    for (column, (choice, past)) in choices.iter_mut().zip(&pasts).enumerate() {
        let places = past.seen_places(&seen);
        forecasts.push(forecast::offer(choice, column, past, &places, seen_terms));
        choice.chain = chain::Offer::new(past, &places);
    }
    search(&mut choices, seen_terms);

    let mut sequences = Vec::new();
    let mut rows = rows::assemble(&table, &choices, terms, |column, mut values, terms| {
        let (choice, past): (&Choice, _) = (&choices[column], &pasts[column]);
        let forecast = forecasts[column].take_if(|_| choice.view().base == Some(column));
        if let Some(forecast) = &forecast {
            let numbers = forecast::numbers(choice, past);
            values.bases = forecast::bases(forecast, &numbers, past);
        }
        let queue = queue::offer(choice, past, &mut values, terms);
        let (mut fitted, heads, mut score) = column::learn(choice, &values, table.rows, terms);
        let chain = (choice.chain).fit(&mut fitted, &heads, past, &mut values, terms);
        let (queue, age_bits) = queue::keep_if_used(queue, &fitted);
        score.bits_per_row = row_bits(&fitted, &values, age_bits, table.rows);
        sequences.push(Sequence {
            chain,
            forecast,
            queue,
        });
        (fitted, heads, score)
    });
    // During the search, a forecast was the column as its own base.
    for (node, number) in rows.nodes.iter_mut().zip(0..) {
        node.links.base.take_if(|base| *base == number);
    }
    (rows, sequences)
}

/// As many of the sample's first rows as the learner takes.
fn gather(sample: &Sample, terms: Terms) -> Table<'_> {
    let fitting = sample.rows() as u128 * SAMPLE_BYTES_MAX as u128
        / sample.bytes().max(SAMPLE_BYTES_MAX) as u128;
    Table::gather(terms, |visit| {
        let mut wanted = 0..SAMPLE_ROWS_MAX.min(fitting as usize);
        sample.for_each(|fields| {
            if wanted.next().is_some() {
                visit(fields);
            }
        });
    })
}

fn row_bits(column: &Column, values: &Values, more_bits: f64, rows: usize) -> f32 {
    let value_bits = column::bits_a_value(column, values, &mut Default::default());
    ((value_bits * values.len() as f64 + more_bits) / rows.max(1) as f64) as f32
}

/// The rows from which structure is learned: evenly spread runs, so that they have neighbours.
struct SeenRows {
    runs: Part,
    count: usize,
}

impl SeenRows {
    fn new(rows: usize, count_max: usize) -> Self {
        let runs = Part::new(count_max.div_ceil(RUN_ROWS), rows.div_ceil(RUN_ROWS));
        let lengths = runs.items().map(|run| RUN_ROWS.min(rows - run * RUN_ROWS));
        Self {
            runs,
            count: lengths.sum(),
        }
    }

    fn index_of(&self, row: usize) -> Option<usize> {
        Some(self.runs.index_of(row / RUN_ROWS)? * RUN_ROWS + row % RUN_ROWS)
    }
}

/// A column's values in their order, by block.
pub(super) struct Past<'a> {
    cells: &'a Cells<'a>,
    /// The places of each block's values among all.
    blocks: Vec<Range<usize>>,
}

impl<'a> Past<'a> {
    fn new(cells: &'a Cells<'a>, block_rows: usize) -> Self {
        let (mut blocks, mut current) = (Vec::<Range<usize>>::new(), None);
        for (place, (row, _)) in cells.iter().enumerate() {
            let continues = current.replace(row / block_rows) == Some(row / block_rows);
            match blocks.last_mut() {
                Some(block) if continues => block.end += 1,
                _ => blocks.push(place..place + 1),
            }
        }
        Self { cells, blocks }
    }

    /// For each value, the places of those before it in its block.
    fn earlier(&self) -> impl Iterator<Item = Range<usize>> {
        (self.blocks.iter()).flat_map(|block| block.clone().map(|place| block.start..place))
    }

    /// For each seen row, the place of its value if it has one.
    fn seen_places(&self, seen: &SeenRows) -> Vec<Option<u32>> {
        let mut places = vec![None; seen.count];
        for ((row, _), place) in self.cells.iter().zip(0..) {
            if let Some(index) = seen.index_of(row) {
                places[index] = Some(place);
            }
        }
        places
    }
}
