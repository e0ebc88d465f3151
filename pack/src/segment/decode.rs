//! From pages to records.

use std::io::Read;
use std::ops::Range;

use blitzkv_codec::block::{BlockDecoder, BlockModel, Index};

use crate::Error;
use crate::format::{Directory, FrameReader, Head, Page};
use crate::text::{Dialect, RECORD_BYTES_MAX};

/// A record's fields are little more than its text: a name of 4 bytes for some of its cells.
const ROW_BYTES_MAX: usize = RECORD_BYTES_MAX + (8 << 10);

/// Reads the payload of a model frame.
pub(crate) fn read_model(
    frames: &mut FrameReader<impl Read>,
    head: Head,
) -> Result<BlockModel, Error> {
    let mut bytes = Vec::new();
    frames.payload(head, &mut bytes)?;
    BlockModel::from_bytes(&bytes).map_err(|error| head.damaged(format!("is unreadable: {error}")))
}

pub(crate) struct PageDecoder {
    dialect: Dialect,
    blocks: BlockDecoder,
}

impl PageDecoder {
    pub fn new(dialect: Dialect) -> Self {
        Self {
            dialect,
            blocks: BlockDecoder::new(ROW_BYTES_MAX),
        }
    }

    /// Appends the text of those `wanted` records that are in `page`, whose bytes are `bytes`.
    /// `None` if they are malformed.
    pub fn decode_page(
        &mut self,
        model: &BlockModel,
        directory: &Directory,
        (page, bytes): (&Page, &[u8]),
        wanted: &Range<usize>,
        text: &mut Vec<u8>,
    ) -> Option<()> {
        let first = (page.blocks.start).max(wanted.start / directory.block_records);
        let end = (page.blocks.end).min(wanted.end.div_ceil(directory.block_records));
        let mut index = Index::new(bytes).skip(first - page.blocks.start);
        let origin = text.len();
        for block in first..end {
            let mut rows = self.blocks.open(model, index.next()?);
            let records = directory.records_of(block);
            for record in records.start..records.end.min(wanted.end) {
                let row = rows.next_row().ok()?;
                if record >= wanted.start {
                    self.dialect.join(row.iter(), text);
                }
                if text.len() > directory.text_bytes {
                    return None;
                }
            }
        }
        self.dialect.swap_decimal_marks(&mut text[origin..]);
        Some(())
    }

    /// Replaces `text` with that of a whole segment. `None` unless it matches its checksum.
    pub fn decode_segment(
        &mut self,
        model: &BlockModel,
        directory: &Directory,
        pages: &[u8],
        text: &mut Vec<u8>,
    ) -> Option<()> {
        text.clear();
        for page in &directory.pages {
            let page = (page, pages.get(page.bytes.clone())?);
            self.decode_page(model, directory, page, &(0..directory.records), text)?;
        }
        (text.len() == directory.text_bytes && crc32fast::hash(text) == directory.text_checksum)
            .then_some(())
    }
}
