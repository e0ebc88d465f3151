//! From records to pages.

use blitzkv_codec::block::{BlockModel, BlockOptions, IndexWriter};
use blitzkv_codec::{Error, Field, Sample};

use crate::format::{Directory, SEGMENT_BYTES, SEGMENT_RECORDS_MAX};
use crate::text::Splitter;

/// A page is closed when it has this many bytes. Reading one row reads a whole page.
const PAGE_BYTES: usize = 1024;
/// Blocks of long rows are shortened to about this much text, since the encoder holds all the
/// symbols of a block.
const BLOCK_TEXT_BYTES: usize = 1 << 20;

/// The records of one segment.
#[derive(Default)]
pub(crate) struct Batch {
    /// With decimal points, whatever the file has.
    pub text: Vec<u8>,
    ends: Vec<u32>,
    unfinished: Vec<usize>,
}

pub(crate) struct Coded {
    pub directory: Directory,
    pub pages: Vec<u8>,
}

impl Batch {
    pub fn clear(&mut self) {
        self.text.clear();
        self.ends.clear();
        self.unfinished.clear();
    }

    /// Makes a record of the text appended since the last.
    pub fn end_record(&mut self, ends_row: bool) {
        if !ends_row {
            self.unfinished.push(self.ends.len());
        }
        self.ends.push(self.text.len() as u32);
    }

    pub fn is_full(&self) -> bool {
        self.text.len() >= SEGMENT_BYTES || self.ends.len() == SEGMENT_RECORDS_MAX
    }

    /// The records for each block if `wanted` were asked for.
    pub fn block_records(&self, wanted: usize) -> usize {
        let fitting =
            self.ends.len() as u64 * BLOCK_TEXT_BYTES as u64 / self.text.len().max(1) as u64;
        wanted.min(fitting.clamp(1, SEGMENT_RECORDS_MAX as u64) as usize)
    }

    /// Calls `visit` with each record's number and fields.
    fn for_each(&self, splitter: &Splitter, mut visit: impl FnMut(usize, &[Field])) {
        let (mut start, mut fields) = (0, Vec::new());
        for (record, &end) in self.ends.iter().enumerate() {
            let text = &self.text[std::mem::replace(&mut start, end as usize)..end as usize];
            splitter.split(text, !self.unfinished.contains(&record), &mut fields);
            visit(record, &fields);
        }
    }

    /// Returns a model of these records, and its bytes.
    pub fn train(
        &self,
        splitter: &Splitter,
        options: &BlockOptions,
    ) -> Result<(BlockModel, Vec<u8>), Error> {
        let mut sample = Sample::new();
        self.for_each(splitter, |_, fields| sample.push(fields));
        BlockModel::try_train(&sample, options)
    }

    /// Leaves the checksum of the text to the caller.
    pub fn encode(&self, splitter: &Splitter, model: &BlockModel, block_records: usize) -> Coded {
        let mut directory = Directory {
            records: self.ends.len(),
            block_records,
            text_bytes: self.text.len(),
            unfinished: self.unfinished.clone(),
            ..Directory::default()
        };
        let (mut encoder, mut index) = (model.encoder(), IndexWriter::default());
        let (mut block, mut pages) = (Vec::new(), Vec::new());
        self.for_each(splitter, |record, fields| {
            encoder.push(fields);
            let is_last = record + 1 == self.ends.len();
            if is_last || (record + 1) % block_records == 0 {
                block.clear();
                encoder.finish(&mut block);
                index.push(&block);
            }
            if is_last || index.bytes() >= PAGE_BYTES {
                let (start, blocks) = (pages.len(), index.blocks());
                index.finish(&mut pages);
                directory
                    .add_page(
                        blocks,
                        pages.len() - start,
                        crc32fast::hash(&pages[start..]),
                    )
                    .expect("the pages are in memory");
            }
        });
        Coded { directory, pages }
    }
}
