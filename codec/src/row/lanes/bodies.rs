//! Reads bodies side by side, as far as their kind allows.

use super::{LANE_COLUMNS_MAX, Reading};
use crate::Error;
use crate::lanes::{LANES, Mask};
use crate::output::Span;
use crate::row::{Body, Column, FIRST_BODY, RowModel};
use crate::scratch::{Cells, Level, descend};

impl Column {
    /// Reads the values of lanes that have the same `head`, which is no literal and no number.
    pub(super) fn read_bodies(
        &self,
        head: u16,
        lanes: Mask,
        references: &[Span; LANES],
        texts: &mut [Span; LANES],
        reading: &mut Reading,
        levels: &mut [Level],
    ) -> Result<(), Error> {
        if let Some(body) = self.bodies.get(usize::from(head.wrapping_sub(FIRST_BODY))) {
            return body.decode_lanes(lanes, references, texts, reading, levels);
        }
        for lane in lanes.iter() {
            texts[lane] = reading.streams.detour(lane, |reader| {
                self.decode_body(head, Default::default(), reader, reading.out, levels)
            })?;
        }
        Ok(())
    }
}

impl Body {
    fn decode_lanes(
        &self,
        lanes: Mask,
        references: &[Span; LANES],
        texts: &mut [Span; LANES],
        reading: &mut Reading,
        levels: &mut [Level],
    ) -> Result<(), Error> {
        let mut left = Mask::default();
        match self {
            _ if lanes.is_few() => left = lanes,
            Self::Text(text) => {
                text.decode_lanes(lanes, references, texts, reading.streams, reading.out)?
            }
            Self::Record(_, rows) if rows.nodes.len() <= LANE_COLUMNS_MAX => {
                left = rows.decode_joined_lanes(lanes, texts, reading, levels)?;
            }
            Self::Counted(counted) => {
                counted
                    .payload
                    .decode_lanes(lanes, references, texts, reading, levels)?;
                for lane in lanes.iter() {
                    texts[lane] = counted.header.put_before(texts[lane], reading.out)?;
                }
            }
            Self::Mixture(mixture) => {
                let kinds = mixture.choice.decode_alone(lanes, reading.streams);
                for (kind, lanes) in lanes.group_by(&kinds) {
                    let column = &mixture.kinds[usize::from(kind)].column;
                    column.decode_lanes(lanes, references, texts, reading, levels)?;
                }
            }
            _ => left = lanes,
        }
        for lane in left.iter() {
            let sources = [references[lane], Span::default()];
            texts[lane] = (reading.streams).detour(lane, |reader| {
                self.decode(sources, reader, reading.out, levels)
            })?;
        }
        Ok(())
    }
}

impl RowModel {
    /// As [`decode_joined`](Self::decode_joined). Returns the lanes whose rows have no shape, unread.
    fn decode_joined_lanes(
        &self,
        lanes: Mask,
        texts: &mut [Span; LANES],
        reading: &mut Reading,
        levels: &mut [Level],
    ) -> Result<Mask, Error> {
        let before = reading.streams.clone();
        let (shaped, shapes) = self.layout.decode_shapes(lanes, reading.streams);
        for lane in lanes.without(shaped).iter() {
            reading.streams.resume(lane, &before.reader(lane));
        }
        let (Level { lanes: columns, .. }, deeper) = descend(levels);
        Cells::make_room(columns, self.nodes.len());
        self.read_lanes(
            (shaped, &shapes, &[u16::MAX; LANES]),
            reading,
            columns,
            deeper,
        )?;
        self.spell_lanes(shaped, columns, reading.streams.instructions, reading.out);
        for lane in shaped.iter() {
            let shape = self.layout.shape(shapes[lane]);
            texts[lane] = self.join(
                &shape.columns,
                |column| columns[column].texts[lane],
                reading.out,
            )?;
        }
        Ok(lanes.without(shaped))
    }
}
