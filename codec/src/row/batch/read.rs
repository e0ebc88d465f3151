//! Reads the columns of a batch.

use super::Lanes;
use crate::Error;
use crate::coder::{LANES, Streams};
use crate::output::{Output, Span};
use crate::row::{FIRST_LITERAL, Node, RowModel};
use crate::scratch::Level;

/// Resets the absent columns that those in `order` are coded relative to.
pub(super) fn blank_links(rows: &RowModel, order: &[u16], columns: &mut [Lanes]) {
    let links = order
        .iter()
        .flat_map(|&it| rows.nodes[usize::from(it)].links.columns());
    for absent in links.filter(|column| order.binary_search(column).is_err()) {
        columns[usize::from(absent)] = Lanes::default();
    }
}

/// Reads each lane as far as its place in `last_columns` says. Those do not rise.
pub(super) fn columns(
    rows: &RowModel,
    (order, last_columns): (&[u16], &[u16; LANES]),
    streams: &mut Streams,
    columns: &mut [Lanes],
    text: &mut Output,
    levels: &mut [Level],
) -> Result<(), Error> {
    for &index in order {
        let count = last_columns
            .iter()
            .map(|&last| u16::from(last >= index))
            .sum::<u16>();
        if !streams.keep_first(count.into()) {
            break;
        }
        let node = &rows.nodes[usize::from(index)];
        let (own, earlier) = columns[..=index.into()]
            .split_last_mut()
            .expect("the range is not empty");
        let mut contexts = [0; LANES];
        for parent in &node.links.parents {
            parent.extend_lanes(
                &mut contexts,
                &earlier[usize::from(parent.column)].heads,
                streams.lanes().end,
            );
        }
        let Lanes {
            heads, intervals, ..
        } = own;
        node.column
            .heads
            .decode_lanes(&contexts, streams, heads, intervals);
        let literals = node.column.literals.len() as u16;
        let is_literal = |head: &u16| head.wrapping_sub(FIRST_LITERAL) < literals;
        if node.is_base {
            for lane in streams.lanes() {
                let literal = own.heads[lane].wrapping_sub(FIRST_LITERAL);
                own.numbers[lane] = node.column.literal_number(literal.into());
            }
        }
        if !own.heads[streams.lanes()]
            .iter()
            .fold(true, |all, head| all & is_literal(head))
        {
            read_unlisted(node, earlier, own, streams, text, levels)?;
        }
        if node.referenced {
            for lane in streams.lanes() {
                own.texts[lane] = own
                    .spell(&node.column, lane, text)
                    .unwrap_or(own.texts[lane]);
            }
        }
    }
    Ok(())
}

/// Reads what follows the heads of numbers and bodies.
#[inline(never)]
fn read_unlisted(
    Node { column, links, .. }: &Node,
    earlier: &[Lanes],
    own: &mut Lanes,
    streams: &mut Streams,
    text: &mut Output,
    levels: &mut [Level],
) -> Result<(), Error> {
    let bases = links
        .base
        .map_or(&[0; LANES], |it| &earlier[usize::from(it)].numbers);
    for lane in streams.lanes() {
        let head = own.heads[lane];
        if let Some((numbers, bucket)) = column.bucket_of(head) {
            (own.places[lane], own.numbers[lane]) =
                numbers.read_place(bucket, bases[lane], streams, lane);
        } else if head < FIRST_LITERAL {
            let reference = links
                .reference
                .map(|it| earlier[usize::from(it)].texts[lane]);
            let sources = [reference.unwrap_or_default(), Span::default()];
            own.texts[lane] = streams.detour(lane, |reader| {
                column.decode_body(head, sources, reader, text, levels)
            })?;
        }
    }
    Ok(())
}
