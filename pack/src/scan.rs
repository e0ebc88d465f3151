//! Reads an archive from start to end, checking every frame.

use std::io::Read;

use blitzkv_codec::block::BlockModel;

use crate::format::{Directory, FrameReader, Head, Header, Kind, Trailer};
use crate::segment::read_model;
use crate::{Error, Totals};

pub(crate) struct Segment<'a> {
    pub model: &'a BlockModel,
    /// The size of the model, if this segment is the first to use it.
    pub new_model_bytes: Option<usize>,
    pub directory: Directory,
    pub pages: &'a [u8],
    pub pages_head: Head,
}

/// What follows the last segment.
pub(crate) struct End {
    pub trailer: Trailer,
    pub head: Head,
    pub totals: Totals,
}

pub(crate) struct Scan<R> {
    pub frames: FrameReader<R>,
    pub header: Header,
}

impl<R: Read> Scan<R> {
    pub fn open(input: R) -> Result<Self, Error> {
        let mut frames = FrameReader::start(input)?;
        let head = frames.head(&[Kind::Header])?;
        let header = frames.parsed(head, Header::parse)?;
        Ok(Self { frames, header })
    }

    pub fn run(self, mut visit: impl FnMut(Segment) -> Result<(), Error>) -> Result<End, Error> {
        let Self { mut frames, header } = self;
        let (mut model, mut pages, mut rows) = (None, Vec::new(), 0);
        let head = loop {
            let mut head = frames.head(&[Kind::Model, Kind::Directory, Kind::Trailer])?;
            let new_model_bytes = (head.kind == Kind::Model).then_some(head.length);
            match head.kind {
                Kind::Trailer => break head,
                Kind::Model => {
                    model = Some(read_model(&mut frames, head)?);
                    head = frames.head(&[Kind::Directory])?;
                }
                _ => {}
            }
            let (directory, pages_head) = read_directory(&mut frames, head)?;
            frames.payload(pages_head, &mut pages)?;
            rows += directory.rows();
            visit(Segment {
                model: model.as_ref().ok_or_else(|| head.damaged("has no model"))?,
                new_model_bytes,
                directory,
                pages: &pages,
                pages_head,
            })?;
        };
        let trailer = read_trailer(&mut frames, head, rows)?;
        let totals = Totals {
            rows,
            file_bytes: trailer.file_bytes,
            archive_bytes: frames.next.offset,
            precisions: header.precisions,
        };
        Ok(End {
            trailer,
            head,
            totals,
        })
    }
}

/// Reads a directory's payload and the head of its pages.
pub(crate) fn read_directory(
    frames: &mut FrameReader<impl Read>,
    head: Head,
) -> Result<(Directory, Head), Error> {
    let directory = frames.parsed(head, Directory::parse)?;
    let pages = frames.head(&[Kind::Pages])?;
    if pages.length != directory.pages_bytes() {
        return Err(head.malformed());
    }
    Ok((directory, pages))
}

/// Reads the trailer's payload after segments with `rows` rows, and checks that the archive ends.
pub(crate) fn read_trailer(
    frames: &mut FrameReader<impl Read>,
    head: Head,
    rows: u64,
) -> Result<Trailer, Error> {
    let parse = |bytes: &[u8]| Trailer::parse(bytes).filter(|trailer| trailer.rows == rows);
    let trailer = frames.parsed(head, parse)?;
    frames.finish().map(|()| trailer)
}
