//! Sorts the fields of a sample into columns, and learns the shapes of its rows.

use foldhash::HashMap;

use super::fit::{Evidence, fit};
use super::{Part, Terms, tally};
use crate::dictionary::Strings;
use crate::row::{COLUMNS_MAX, Layout, OTHER, SHAPES_MAX};
use crate::{Field, varint};

/// Names first seen after this many others are not counted. Hashes used as maps have millions.
const NAMES_COUNTED_MAX: usize = 1 << 15;
/// The working memory for counting one.
const NAME_COUNT_BYTES: usize = 256;
const NAME_BYTES_MAX: usize = 512;
/// The most columns of one name.
const RANKS_MAX: usize = 64;
/// About the least memory of a column, and about what having one saves on each value.
const COLUMN_BYTES: f64 = 600.0;
const COLUMN_WORTH_BITS: f64 = 8.0;
/// The working memory for learning one, whatever its values.
const COLUMN_WORK_BYTES: usize = 16 << 10;
/// The working memory for a link of the chain, while all the columns are held too.
const LINK_BYTES: usize = 48;
const SHAPE_BYTES: f64 = 100.0;

/// From this length on, a value takes less memory as a reference than as a copy.
const BORROWED_BYTES_MIN: usize = 20;

/// A column's values.
#[derive(Default)]
pub(super) struct Cells<'a> {
    /// For each value, the distance from the row of the one before, its length, and if it is short
    /// its text.
    data: Vec<u8>,
    borrowed: Vec<&'a [u8]>,
    last_row: usize,
    count: usize,
}

impl<'a> Cells<'a> {
    fn push(&mut self, row: usize, value: &'a [u8]) {
        let distance = row - std::mem::replace(&mut self.last_row, row);
        varint::put(distance, &mut self.data);
        self.data.push(value.len().min(BORROWED_BYTES_MIN) as u8);
        if value.len() < BORROWED_BYTES_MIN {
            self.data.extend_from_slice(value);
        } else {
            self.borrowed.push(value);
        }
        self.count += 1;
    }

    /// Each value and its row.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, &[u8])> {
        let (mut data, mut borrowed, mut row) = (&self.data[..], self.borrowed.iter(), 0);
        (0..self.count).map(move |_| {
            row += varint::take(&mut data);
            let value = match varint::take(&mut data) {
                BORROWED_BYTES_MIN => borrowed.next().copied(),
                length => data.split_off(..length),
            };
            (row, value.expect("`push` stored the value"))
        })
    }
}

/// A sample by columns, which are in the order in which their names first appear.
#[derive(Default)]
pub(super) struct Table<'a> {
    pub rows: usize,
    pub columns: Vec<Cells<'a>>,
    /// The names and the values of the fields that have no column.
    pub others: [Cells<'a>; 2],
    names: Vec<(Vec<u8>, u8)>,
    /// Each distinct list of columns, and how many rows have it.
    layouts: HashMap<Vec<u16>, u32>,
}

/// Tells the fields of one name in one row apart.
#[derive(Default)]
struct Name {
    row: usize,
    next_rank: usize,
    /// For each rank, its number in order of appearance.
    slots: Vec<usize>,
}

impl Name {
    fn rank(&mut self, row: usize) -> usize {
        if std::mem::replace(&mut self.row, row) != row {
            self.next_rank = 0;
        }
        self.next_rank += 1;
        self.next_rank - 1
    }
}

impl<'a> Table<'a> {
    /// `rows` is called twice, and passes the same rows to its argument each time.
    pub fn gather(terms: Terms, mut rows: impl FnMut(&mut dyn FnMut(&[Field<'a>]))) -> Self {
        let (mut names, mut slots, mut row) = (HashMap::<&[u8], Name>::default(), Vec::new(), 0);
        let names_max = NAMES_COUNTED_MAX.min(terms.affordable(NAME_COUNT_BYTES));
        rows(&mut |fields| {
            row += 1;
            for &(text, _) in fields
                .iter()
                .filter(|field| field.0.len() <= NAME_BYTES_MAX)
            {
                let has_room = slots.len() < names_max;
                let Some(name) = (if has_room {
                    Some(names.entry(text).or_default())
                } else {
                    names.get_mut(text)
                }) else {
                    continue;
                };
                let rank = name.rank(row);
                if rank == name.slots.len() && rank < RANKS_MAX && has_room {
                    name.slots.push(slots.len());
                    slots.push((text, rank as u8, 0usize));
                }
                if let Some(&slot) = name.slots.get(rank) {
                    slots[slot].2 += 1;
                }
            }
        });

        let pays = |count: usize| {
            count as f64 * COLUMN_WORTH_BITS > COLUMN_BYTES * terms.byte_bits && count >= 16
        };
        let mut chosen: Vec<usize> = (0..slots.len())
            .filter(|&slot| {
                pays(slots[slot].2) || (slots[slot].2 - 1) * 8 > row || slots[slot].2 == row
            })
            .collect();
        chosen.sort_by_key(|&slot| std::cmp::Reverse(slots[slot].2));
        let frequent = chosen.partition_point(|&slot| slots[slot].2 * 8 > row);
        chosen.truncate(
            terms
                .affordable(COLUMN_WORK_BYTES)
                .max(frequent)
                .min(COLUMNS_MAX),
        );
        chosen.sort_unstable();
        let (mut table, mut column_of, mut layout) =
            (Self::default(), vec![OTHER; slots.len()], Vec::new());
        for (column, &slot) in chosen.iter().enumerate() {
            column_of[slot] = column as u16;
            table.names.push((slots[slot].0.to_vec(), slots[slot].1));
            table.columns.push(Cells::default());
        }

        drop(slots);

        rows(&mut |fields| {
            row += 1;
            layout.clear();
            for &(text, value) in fields {
                let slot = names.get_mut(text).and_then(|name| {
                    let rank = name.rank(row);
                    name.slots.get(rank)
                });
                layout.push(slot.map_or(OTHER, |&slot| column_of[slot]));
                match table.columns.get_mut(usize::from(layout[layout.len() - 1])) {
                    Some(cells) => cells.push(table.rows, value),
                    None => table
                        .others
                        .iter_mut()
                        .zip([text, value])
                        .for_each(|(cells, text)| cells.push(table.rows, text)),
                }
            }
            match table.layouts.get_mut(&layout) {
                Some(count) => *count += 1,
                None => _ = table.layouts.insert(layout.clone(), 1),
            }
            table.rows += 1;
        });
        table
            .columns
            .iter_mut()
            .chain(&mut table.others)
            .for_each(|cells| {
                cells.data.shrink_to_fit();
                cells.borrowed.shrink_to_fit();
            });
        table
    }

    /// The layout model, once the columns have been put in coding `order`.
    pub fn layout(&self, order: &[usize], numbers: &[u16], terms: Terms) -> Layout {
        let renumber = |layout: &[u16]| {
            layout
                .iter()
                .map(|&column| numbers.get(usize::from(column)).copied().unwrap_or(OTHER))
                .collect::<Vec<_>>()
        };
        let mut layouts: Vec<(&Vec<u16>, u32)> = self
            .layouts
            .iter()
            .map(|(layout, &count)| (layout, count))
            .collect();
        layouts.sort_unstable_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(b.0)));
        let (mut shapes, mut choices, mut listed) = (Vec::new(), Vec::new(), 0);
        let (mut previous, mut links) = (Vec::new(), Vec::new());
        // Rows in any combination of many columns have more links than can be counted at once.
        let all_links: usize = layouts.iter().map(|it| it.0.len() + 1).sum();
        let affordable = layouts.len() * terms.affordable(LINK_BYTES) / all_links.max(1);
        let linked = Part::new(affordable.max(1), layouts.len());
        for (index, (layout, count)) in layouts.into_iter().enumerate() {
            // A shape saves a symbol's time for each field, if few bits.
            let saved_bits =
                f64::from(count - 1) * (1.0 + super::SYMBOL_BITS * layout.len() as f64);
            let pays = saved_bits > (SHAPE_BYTES + 6.0 * layout.len() as f64) * terms.byte_bits
                || count as usize * 8 > self.rows;
            let is_shape = pays && shapes.len() < SHAPES_MAX && !layout.contains(&OTHER);
            let layout = renumber(layout);
            // Rows that stray from a shape tend to stay close to it.
            let repeats = if is_shape { count.min(8) } else { count };
            for _ in 0..linked.index_of(index).map_or(0, |_| repeats) {
                previous.push(0);
                links.extend(layout.iter().map(|&column| Layout::link(column)));
                previous.extend(layout.iter().map(|&column| u32::from(Layout::link(column))));
                links.push(0);
            }
            if is_shape {
                choices.extend(std::iter::repeat_n(shapes.len() as u16, count as usize));
                shapes.push(layout);
            } else {
                listed += count as usize;
            }
        }
        choices.extend(std::iter::repeat_n(shapes.len() as u16, listed));
        let choice = fit(
            Evidence {
                alphabet: shapes.len() + 1,
                symbols: &choices,
                complete: true,
                ..Evidence::default()
            },
            terms.byte_bits,
        );
        let alphabet = Layout::chain_alphabet(order.len());
        let chain = fit(
            Evidence {
                alphabet,
                symbols: &links,
                contexts: &previous,
                complete: true,
                ..Evidence::default()
            },
            terms.byte_bits.min(1.0),
        );
        let names = Strings::new(order.iter().map(|&column| &self.names[column].0[..]));
        Layout::new(
            names,
            order.iter().map(|&column| self.names[column].1).collect(),
            shapes,
            choice,
            chain,
        )
    }
}

/// The share of `layouts` that the `ways` most common account for.
pub(super) fn regularity<T: std::hash::Hash + Ord>(
    layouts: impl ExactSizeIterator<Item = Option<T>>,
    ways: usize,
) -> f64 {
    let total = layouts.len().max(1) as f64;
    f64::from(
        tally(layouts.flatten(), 2)
            .iter()
            .take(ways)
            .map(|layout| layout.1)
            .sum::<u32>(),
    ) / total
}
