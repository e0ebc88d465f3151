//! Random access to the rows of an archive.

use std::collections::VecDeque;
use std::io::{Read, Seek, Write};
use std::ops::RangeInclusive;
use std::sync::Arc;

use blitzkv_codec::block::BlockModel;

use crate::Error;
use crate::format::{Directory, FrameReader, Head, Kind, Place};
use crate::scan::{Scan, read_directory, read_trailer};
use crate::segment::{PageDecoder, read_model};

/// How many segments keep their model and directory in memory.
const OPEN_SEGMENTS_MAX: usize = 16;

/// Where a segment's frames are.
#[derive(Clone, Copy)]
struct Entry {
    /// The rows that have ended before it, and by its end.
    rows_before: u64,
    rows_after: u64,
    /// The rows that have begun by its end.
    rows_begun: u64,
    model: Head,
    directory: Head,
    pages: Head,
}

struct OpenSegment {
    entry: Entry,
    model: Arc<BlockModel>,
    directory: Directory,
}

/// An archive whose rows can be read in any order. It reads and checks only what it needs: the
/// directories up to a row's segment, that segment's model, and one page.
pub struct Archive<R> {
    frames: FrameReader<R>,
    /// The segments found so far.
    entries: Vec<Entry>,
    /// Where to look for more, unless the trailer has been read.
    unexplored: Option<Place>,
    open: VecDeque<OpenSegment>,
    decoder: PageDecoder,
    page: Vec<u8>,
    text: Vec<u8>,
}

impl<R: Read + Seek> Archive<R> {
    /// Reads the header of the archive that fills `input`, which must be at its start.
    pub fn open(input: R) -> Result<Self, Error> {
        let Scan { frames, header } = Scan::open(input)?;
        Ok(Self {
            unexplored: Some(frames.next),
            frames,
            entries: Vec::new(),
            open: VecDeque::new(),
            decoder: PageDecoder::new(header.dialect),
            page: Vec::new(),
            text: Vec::new(),
        })
    }

    /// Writes `rows` with their line ends. They count from 1, title and header included. There is
    /// no byte-order mark, and the rows of a UTF-16 file are in UTF-8.
    pub fn read_rows(
        &mut self,
        rows: RangeInclusive<u64>,
        mut output: impl Write,
    ) -> Result<(), Error> {
        let (first, last) = rows.into_inner();
        if first > last {
            return Ok(());
        }
        self.explore(if first == 0 { u64::MAX } else { last })?;
        if first == 0 || last > self.rows_found() {
            let row = if first == 0 { first } else { last };
            let rows = self.rows_found();
            return Err(Error::NoSuchRow { row, rows });
        }
        let start = (self.entries).partition_point(|entry| entry.rows_begun < first);
        let end = (self.entries).partition_point(|entry| entry.rows_before < last);
        for segment in start..end {
            let place = self.open_segment(self.entries[segment])?;
            let OpenSegment {
                entry,
                model,
                directory,
            } = &self.open[place];
            let record = |rows: u64| directory.record_after(rows.saturating_sub(entry.rows_before));
            let wanted = record(first - 1)..record(last);
            let first_record = |block: usize| directory.records_of(block).start;
            let skipped = (directory.pages)
                .partition_point(|page| first_record(page.blocks.end) <= wanted.start);
            let pages = directory.pages[skipped..]
                .iter()
                .take_while(|page| first_record(page.blocks.start) < wanted.end);
            for page in pages {
                let head = (entry.pages).part(page.bytes.start, page.bytes.len(), page.checksum);
                self.frames.seek(head.offset)?;
                self.frames.payload(head, &mut self.page)?;
                self.text.clear();
                self.decoder
                    .decode_page(
                        model,
                        directory,
                        (page, &self.page),
                        &wanted,
                        &mut self.text,
                    )
                    .ok_or_else(|| head.malformed())?;
                output.write_all(&self.text).map_err(Error::Write)?;
            }
        }
        Ok(())
    }

    fn rows_found(&self) -> u64 {
        self.entries.last().map_or(0, |entry| entry.rows_after)
    }

    /// Finds segments until `rows` rows have ended, or the archive has.
    fn explore(&mut self, rows: u64) -> Result<(), Error> {
        while let Some(place) = self.unexplored.filter(|_| self.rows_found() < rows) {
            let rows_before = self.rows_found();
            let mut model = self.entries.last().map(|entry| entry.model);
            let frames = &mut self.frames;
            frames.next = place;
            frames.seek(place.offset)?;
            let mut head = frames.head(&[Kind::Model, Kind::Directory, Kind::Trailer])?;
            match head.kind {
                Kind::Trailer => {
                    read_trailer(frames, head, rows_before)?;
                    self.unexplored = None;
                    break;
                }
                Kind::Model => {
                    model = Some(head);
                    frames.seek(frames.next.offset)?;
                    head = frames.head(&[Kind::Directory])?;
                }
                _ => {}
            }
            let (directory, pages) = read_directory(frames, head)?;
            let rows_after = rows_before + directory.rows();
            let ends_within_row = directory.unfinished.last() == Some(&(directory.records - 1));
            self.entries.push(Entry {
                rows_before,
                rows_after,
                rows_begun: rows_after + u64::from(ends_within_row),
                model: model.ok_or_else(|| head.damaged("has no model"))?,
                directory: head,
                pages,
            });
            self.unexplored = Some(frames.next);
        }
        Ok(())
    }

    /// The segment's place among the open ones.
    fn open_segment(&mut self, entry: Entry) -> Result<usize, Error> {
        let is_it = |open: &OpenSegment| open.entry.pages.offset == entry.pages.offset;
        if let Some(place) = self.open.iter().position(is_it) {
            return Ok(place);
        }
        let shares_model = |open: &&OpenSegment| open.entry.model.offset == entry.model.offset;
        let model = match self.open.iter().find(shares_model) {
            Some(open) => open.model.clone(),
            None => {
                self.frames.seek(entry.model.offset)?;
                Arc::new(read_model(&mut self.frames, entry.model)?)
            }
        };
        self.frames.seek(entry.directory.offset)?;
        let directory = self.frames.parsed(entry.directory, Directory::parse)?;
        self.open.truncate(OPEN_SEGMENTS_MAX - 1);
        self.open.push_front(OpenSegment {
            entry,
            model,
            directory,
        });
        Ok(0)
    }
}
