//! Learns a row model: profiles the columns, searches for their structure, then fits each one.

use super::column::{self, VALUE_BYTES, Values};
use super::layout::{Cells, Table};
use super::profile::Profile;
use super::structure::{Choice, coding_order, search};
use super::{Part, Terms, references};
use crate::row::{Column, FIRST_BODY, Links, Node, Parent, RowModel, Score};
use crate::value::number;

/// Structure is learned from this many rows, or fewer if they have more cells than this.
const STRUCTURE_ROWS_MAX: usize = 1 << 15;
const STRUCTURE_CELLS_MAX: usize = 24 << 15;
/// The least working memory for such a cell: its value, and its head in two views.
const CELL_BYTES: usize = 6;

pub(super) fn learn(table: Table, terms: Terms) -> RowModel {
    let part = Part::new(structure_rows(&table, terms), table.rows);
    let mut choices = profile(&table, part.count, |row| part.index_of(row), terms);
    if terms.structure {
        search(&mut choices, terms.for_part(part.count, table.rows));
    }
    assemble(&table, &choices, terms, |column, values, terms| {
        column::learn(&choices[column], &values, table.rows, terms)
    })
}

/// The most rows to learn the table's structure from.
pub(super) fn structure_rows(table: &Table, terms: Terms) -> usize {
    let cells_max = STRUCTURE_CELLS_MAX.min(terms.affordable(CELL_BYTES));
    STRUCTURE_ROWS_MAX.min(cells_max / table.columns.len().max(1))
}

/// Each column before the search, as seen in the `seen_rows` rows that have a `seen_index`.
pub(super) fn profile<'a>(
    table: &'a Table,
    seen_rows: usize,
    seen_index: impl Fn(usize) -> Option<usize>,
    terms: Terms,
) -> Vec<Choice<'a>> {
    let part_terms = terms.for_part(seen_rows, table.rows);
    let (mut choices, mut texts) = (Vec::new(), Vec::new());
    for cells in &table.columns {
        let (mut values, mut chosen) = (
            Vec::with_capacity(cells.iter().len()),
            vec![None; seen_rows],
        );
        for (row, value) in cells.iter() {
            values.push(value);
            if let Some(index) = seen_index(row) {
                chosen[index] = Some(value);
            }
        }
        let mut choice = Choice::alone(Profile::new(&values, &chosen, terms), part_terms);
        let tried = super::spread(&chosen, references::ROWS_TRIED).into_iter();
        texts.push(tried.map(Option::unwrap_or_default).collect());
        let column = choices.len();
        if terms.structure && choice.view().counts[usize::from(FIRST_BODY)] as usize * 8 > seen_rows
        {
            choice.reference = references::find(&texts, column);
        }
        if let Some(out_of_reach) = column.checked_sub(references::COLUMNS_TRIED) {
            texts[out_of_reach] = Vec::new();
        }
        choices.push(choice);
    }
    choices
}

/// The model of these `choices`. `fit` is called for each column in coding order.
pub(super) fn assemble<'a>(
    table: &'a Table,
    choices: &[Choice],
    terms: Terms,
    mut fit: impl FnMut(usize, Values<'a>, Terms) -> (Column, Vec<u16>, Score),
) -> RowModel {
    let order = coding_order(choices);
    let mut numbers = vec![0; order.len()];
    order
        .iter()
        .zip(0..)
        .for_each(|(&column, number)| numbers[column] = number);
    // The heads that the columns fitted so far have given their values, if they are parents.
    let mut heads: Vec<Vec<u16>> = vec![Vec::new(); order.len()];
    let mut nodes = Vec::new();
    for &column in &order {
        let choice = &choices[column];
        let parents = choice.parents.iter().map(|&edge| Parent {
            column: numbers[edge.column],
            ..choices[edge.column].as_parent(edge)
        });
        let renumber = |column: usize| numbers[column];
        let links = Links {
            parents: parents.collect(),
            base: choice.view().base.map(renumber),
            reference: choice.reference.map(renumber),
        };
        let values = values_of(table, choices, column, &links, &heads);
        let ends_stream = terms.ends_stream && nodes.len() + 1 == order.len();
        let (fitted, own_heads, score) = fit(
            column,
            values,
            Terms {
                ends_stream,
                ..terms
            },
        );
        if choices
            .iter()
            .flat_map(|child| &child.parents)
            .any(|edge| edge.column == column)
        {
            heads[column] = own_heads;
        }
        nodes.push(Node {
            links,
            ..Node::alone(fitted, score)
        });
    }
    let others = table
        .others
        .each_ref()
        .map(|cells| learn_others(cells, table.rows, terms));
    RowModel::new(
        table.layout(&order, &numbers, terms),
        nodes,
        Box::new(others),
    )
}

/// A column's values with all that they are coded relative to.
fn values_of<'a>(
    table: &'a Table,
    choices: &[Choice],
    column: usize,
    links: &Links,
    heads: &[Vec<u16>],
) -> Values<'a> {
    let (rows, texts): (Vec<usize>, Vec<&[u8]>) = table.columns[column].iter().unzip();
    // For each of this column's values, the place and the text of another's in the same row.
    let beside = |other: usize| {
        let mut cells = table.columns[other].iter().enumerate().peekable();
        rows.iter().map(move |&row| {
            while cells.next_if(|cell| cell.1.0 < row).is_some() {}
            cells
                .peek()
                .filter(|cell| cell.1.0 == row)
                .map(|&(place, (_, text))| (place, text))
        })
    };
    let (choice, mut values) = (
        &choices[column],
        Values {
            texts,
            ..Values::default()
        },
    );
    for (edge, parent) in choice.parents.iter().zip(&links.parents) {
        values.contexts.resize(rows.len(), 0);
        for (context, cell) in values.contexts.iter_mut().zip(beside(edge.column)) {
            *context = parent.extend(
                *context,
                cell.map_or(0, |(place, _)| heads[edge.column][place]),
            );
        }
    }
    if let Some(base) = choice.view().base {
        let parse = |(_, text)| number::parse(&choices[base].profile.spelling.forms, text);
        values.bases = beside(base)
            .map(|cell| cell.and_then(parse).map_or(0, |parsed| parsed.number))
            .collect();
    }
    if let Some(reference) = choice.reference {
        values.sources[0] = beside(reference)
            .map(|cell| cell.map_or(&[][..], |cell| cell.1))
            .collect();
    }
    values
}

fn learn_others(cells: &Cells, rows: usize, terms: Terms) -> Node {
    const VALUES_MAX: usize = 1 << 17;
    let (mut values, mut last) = (Values::default(), (usize::MAX, &[][..]));
    let part = Part::new(
        VALUES_MAX.min(terms.affordable(VALUE_BYTES)),
        cells.iter().len(),
    );
    for (index, (row, text)) in cells.iter().enumerate() {
        if part.index_of(index).is_some() {
            values.texts.push(text);
            values.sources[1].push(if last.0 == row { last.1 } else { &[] });
        }
        last = (row, text);
    }
    let rows = (rows as u64 * part.count as u64).div_ceil(part.whole.max(1) as u64) as usize;
    let (column, score) =
        column::learn_alone(&values, rows, terms.for_part(part.count, part.whole));
    Node::alone(column, score)
}
