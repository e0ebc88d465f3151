//! The general compressor, for long values without a structure that the other models know.

use zstd_safe::{CCtx, CDict, CParameter, DCtx, DDict};

use crate::coder::{Reader, Writer};
use crate::error::{Error, ensure};
use crate::memory::heap_bytes;
use crate::output::{Output, Span};
use crate::wire::{Sink, Source};

pub(crate) const DICTIONARY_BYTES_MAX: usize = 128 << 10;
const LEVEL: i32 = 3;
const QUICK_LEVEL: i32 = 1;
/// Starts every frame, and so is not stored.
const FRAME_MAGIC: [u8; 4] = zstd_safe::MAGICNUMBER.to_le_bytes();

/// Zstandard with a learned dictionary, which may be empty.
pub(crate) struct General {
    /// It searches less, and so encodes faster.
    pub is_quick: bool,
    dictionary: Vec<u8>,
    compression: CDict<'static>,
    decompression: DDict<'static>,
}

/// Zstandard's working memory, made when first needed.
#[derive(Default)]
pub(crate) struct Workspace {
    compression: Option<CCtx<'static>>,
    decompression: Option<DCtx<'static>>,
    frame: Vec<u8>,
}

impl Workspace {
    pub fn memory_bytes(&self) -> usize {
        self.compression.as_ref().map_or(0, CCtx::sizeof)
            + self.decompression.as_ref().map_or(0, DCtx::sizeof)
            + heap_bytes(&self.frame)
    }
}

impl General {
    pub fn new(mut dictionary: Vec<u8>, is_quick: bool) -> Option<Self> {
        dictionary.shrink_to_fit();
        let (compression, decompression) = (
            CDict::try_create(&dictionary, if is_quick { QUICK_LEVEL } else { LEVEL })?,
            DDict::try_create(&dictionary)?,
        );
        Some(Self {
            is_quick,
            dictionary,
            compression,
            decompression,
        })
    }

    pub fn encode(&self, value: &[u8], writer: &mut Writer, workspace: &mut Workspace) -> bool {
        let Workspace {
            compression, frame, ..
        } = workspace;
        let context = compression.get_or_insert_with(CCtx::create);
        frame.clear();
        frame.reserve(zstd_safe::compress_bound(value.len()));
        let compressed = (context.set_parameter(CParameter::DictIdFlag(false)))
            .and_then(|_| context.compress_using_cdict(frame, value, &self.compression));
        let Some(packed) = frame
            .strip_prefix(&FRAME_MAGIC)
            .filter(|_| compressed.is_ok())
        else {
            return false;
        };
        writer.natural(packed.len() as u64);
        writer.raw(packed);
        true
    }

    pub fn decode(
        &self,
        reader: &mut Reader,
        out: &mut Output,
        workspace: &mut Workspace,
    ) -> Result<Span, Error> {
        let Workspace {
            decompression,
            frame,
            ..
        } = workspace;
        let packed_bytes = reader.natural() as usize;
        frame.clear();
        frame.extend(FRAME_MAGIC);
        frame.extend_from_slice(reader.raw(packed_bytes).ok_or(Error::DamagedRow)?);
        let length = zstd_safe::get_frame_content_size(frame)
            .ok()
            .flatten()
            .ok_or(Error::DamagedRow)? as usize;
        out.charge(length)?;
        let (start, context) = (out.end(), decompression.get_or_insert_with(DCtx::create));
        match context.decompress_using_ddict(out.extend(length), frame, &self.decompression) {
            Ok(written) if written == length => Ok(out.since(start)),
            _ => Err(Error::DamagedRow),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        heap_bytes(&self.dictionary) + self.compression.sizeof() + self.decompression.sizeof()
    }

    pub fn write(&self, sink: &mut Sink) {
        sink.put(&self.dictionary);
    }

    pub fn read(source: &mut Source, is_quick: bool) -> Result<Self, Error> {
        let dictionary: Vec<u8> = source.get()?;
        ensure(dictionary.len() <= DICTIONARY_BYTES_MAX, "dictionary size")?;
        Self::new(dictionary, is_quick).ok_or(Error::DamagedModel("dictionary"))
    }
}
