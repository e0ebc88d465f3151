//! The elements of a long array, dealt out in turn to streams that can be read side by side.
//!
//! ```text
//! | shortest stream's length | longest's excess | each one's excess | the streams, as raw bytes |
//! ```

use super::lanes::{NO_TEXTS, Reading};
use super::{Column, Given};
use crate::coder::{PADDING, Reader, STREAMS_BYTES_MAX, Streams, Writer};
use crate::lanes::{LANES, Mask};
use crate::output::{Output, Span};
use crate::scratch::Level;
use crate::{Error, Field};

/// A stream costs about a byte, which fewer elements do not make up for in time.
pub(crate) const DEALT_ELEMENTS_MIN: usize = 8;

/// The fewest streams that need no more rounds than all lanes would.
fn streams_for(elements: usize) -> usize {
    elements.div_ceil(elements.div_ceil(LANES))
}

/// Returns false if the streams are too long.
pub(super) fn encode<'m>(
    column: &'m Column,
    elements: &[Field],
    writer: &mut Writer,
    level: &mut Level,
    deeper: &mut [Level],
) -> bool {
    let (count, bytes) = (streams_for(elements.len()), &mut level.streams);
    let mut stream: Writer<'m> = std::mem::take(&mut level.writer);
    let mut lengths = [0; LANES];
    let given = || Given {
        base: 0,
        sources: [&[][..]; 2],
    };
    bytes.clear();
    for (lane, length) in lengths[..count].iter_mut().enumerate() {
        for (_, element) in elements[lane..].iter().step_by(count) {
            column.encode(element, 0, given, &mut stream, deeper);
        }
        let start = bytes.len();
        stream.finish(bytes);
        *length = (bytes.len() - start) as u64;
    }
    level.writer = stream.recycle();
    let lengths = &lengths[..count];
    let (min, max) =
        (lengths.iter()).fold((u64::MAX, 0), |(min, max), &it| (min.min(it), max.max(it)));
    writer.natural(min);
    writer.natural(max - min);
    lengths
        .iter()
        .for_each(|length| writer.uniform(length - min, max - min));
    writer.raw(bytes);
    bytes.len() <= STREAMS_BYTES_MAX
}

/// Fills in the element of each of the level's spans.
pub(super) fn decode(
    column: &Column,
    reader: &mut Reader,
    out: &mut Output,
    level: &mut Level,
    deeper: &mut [Level],
) -> Result<(), Error> {
    let (count, mut places, mut end) = (streams_for(level.spans.len()), NO_TEXTS, 0usize);
    let (min, excess) = (reader.natural(), reader.natural());
    for place in &mut places[..count] {
        let (start, length) = (end, min.saturating_add(reader.uniform(excess)));
        end = end.saturating_add(length as usize);
        *place = Span { start, end };
    }
    level.streams.clear();
    level.streams.extend_from_slice(
        reader
            .raw(end)
            .filter(|_| end <= STREAMS_BYTES_MAX)
            .ok_or(Error::DamagedRow)?,
    );
    level.streams.extend_from_slice(&PADDING);
    let streams = &mut Streams::new(&level.streams, &places, level.instructions);
    let (reading, mut texts) = (&mut Reading { streams, out }, NO_TEXTS);
    for round in level.spans.chunks_mut(count) {
        column.decode_lanes(
            Mask::first(round.len()),
            &NO_TEXTS,
            &mut texts,
            reading,
            deeper,
        )?;
        for (span, text) in round.iter_mut().zip(texts) {
            reading.out.charge(text.len())?;
            span.1 = text;
        }
    }
    Ok(())
}
