//! A string too long to be a row, as pages of Zstandard. A page is long enough to need no model, and
//! a read of a part decompresses only its pages.

use std::ops::Range;

use zstd_safe::{CCtx, DCtx};

const PAGE_BYTES: usize = 64 << 10;
/// The string is compressed as it is set, so speed counts most.
const LEVEL: i32 = 1;

#[derive(Clone, Default)]
pub struct CompressedString {
    pages: Vec<Box<[u8]>>,
    len: usize,
    packed_bytes: usize,
}

impl CompressedString {
    /// `None` unless it saves an eighth. A page from the middle is tried first, so that data which
    /// is compressed already costs little.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let mut context = CCtx::try_create()?;
        let mut buffer = Vec::with_capacity(zstd_safe::compress_bound(PAGE_BYTES));
        let mut compress = |page: &[u8]| -> Option<Box<[u8]>> {
            context.compress(&mut buffer, page, LEVEL).ok()?;
            Some(buffer[..].into())
        };
        let pays = |packed_bytes: usize, len: usize| packed_bytes < len - len / 8;
        let probe = bytes[bytes.len() / 2..].chunks(PAGE_BYTES / 4).next()?;
        compress(probe).filter(|page| pays(page.len(), probe.len()))?;
        let pages: Vec<_> = bytes
            .chunks(PAGE_BYTES)
            .map(compress)
            .collect::<Option<_>>()?;
        let (len, packed_bytes) = (bytes.len(), pages.iter().map(|page| page.len()).sum());
        pays(packed_bytes, len).then_some(Self {
            pages,
            len,
            packed_bytes,
        })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn packed_bytes(&self) -> usize {
        self.packed_bytes
    }

    /// The bytes in `range`, which lies within the string. `buffer` gets their pages.
    pub fn read<'a>(&self, range: Range<usize>, buffer: &'a mut Vec<u8>) -> &'a [u8] {
        let pages = range.start / PAGE_BYTES..range.end.div_ceil(PAGE_BYTES);
        let start = pages.start * PAGE_BYTES;
        buffer.clear();
        buffer.resize((pages.end * PAGE_BYTES).min(self.len) - start, 0);
        let mut context = DCtx::create();
        for (page, place) in self.pages[pages].iter().zip(buffer.chunks_mut(PAGE_BYTES)) {
            let written = context.decompress(place, page);
            assert_eq!(written, Ok(place.len()), "a page was compressed here");
        }
        &buffer[range.start - start..range.end - start]
    }

    pub fn to_vec(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.read(0..self.len, &mut bytes);
        bytes
    }

    pub fn pages(&self) -> impl Iterator<Item = Vec<u8>> {
        (0..self.len).step_by(PAGE_BYTES).map(|start| {
            let mut page = Vec::new();
            self.read(start..self.len.min(start + PAGE_BYTES), &mut page);
            page
        })
    }
}
