//! The envelope of a serialized model, and the only module that knows of bincode.
//!
//! Models write themselves as a sequence of flat bincode values. Nesting is done by the models'
//! own code, which can bound its depth.

use bincode::config::{self, Config};
use serde::Serialize;
use serde::de::DeserializeOwned;
use zstd_safe::{CCtx, CParameter};

use crate::error::{Error, ensure};

const MAGIC: &[u8; 4] = b"BZCM";
const VERSION: u8 = 1;
const BODY_BYTES_MAX: usize = 64 << 20;
/// The body's declared size may exceed the stored size this many times, beyond a first 64 KiB.
const EXPANSION_MAX: usize = 64;
/// Tables take more memory than their description; a model is refused once it has built this much.
const MEMORY_BYTES_MAX: usize = 512 << 20;
const STORED: u8 = 0;
const ZSTD: u8 = 1;
const ZSTD_LEVEL: i32 = 3;

fn settings() -> impl Config {
    config::standard().with_limit::<BODY_BYTES_MAX>()
}

fn body_bytes_max(packed_bytes: usize) -> usize {
    packed_bytes
        .saturating_mul(EXPANSION_MAX)
        .saturating_add(64 << 10)
        .min(BODY_BYTES_MAX)
}

/// A model being written.
#[derive(Default)]
pub(crate) struct Sink(Vec<u8>);

impl Sink {
    pub fn put(&mut self, value: &(impl Serialize + ?Sized)) {
        bincode::serde::encode_into_std_write(value, &mut self.0, settings())
            .expect("plain data written to memory");
    }

    pub fn seal(self) -> Vec<u8> {
        self.seal_at(ZSTD_LEVEL)
    }

    /// Like [`seal`](Self::seal), at another level of Zstandard.
    pub fn seal_at(self, level: i32) -> Vec<u8> {
        let mut packed = Vec::with_capacity(zstd_safe::compress_bound(self.0.len()));
        let mut context = CCtx::create();
        let compressed = context
            .set_parameter(CParameter::CompressionLevel(level))
            .and_then(|_| context.compress2(&mut packed, &self.0));
        if compressed.is_ok()
            && packed.len() < self.0.len()
            && self.0.len() <= body_bytes_max(packed.len())
        {
            [MAGIC, &[VERSION, ZSTD][..], &packed].concat()
        } else {
            self.store()
        }
    }

    /// Like [`seal`](Self::seal), without compression.
    pub fn store(self) -> Vec<u8> {
        [MAGIC, &[VERSION, STORED][..], &self.0].concat()
    }
}

/// A model being read.
pub(crate) struct Source {
    body: Vec<u8>,
    position: usize,
    memory_bytes: usize,
}

impl Source {
    pub fn open(bytes: &[u8]) -> Result<Self, Error> {
        let body = match bytes.strip_prefix(MAGIC) {
            Some([VERSION, STORED, body @ ..]) if body.len() <= BODY_BYTES_MAX => body.to_vec(),
            Some([VERSION, ZSTD, packed @ ..]) => {
                unpack(packed).ok_or(Error::DamagedModel("compressed body"))?
            }
            Some(&[version, ..]) if version != VERSION => {
                return Err(Error::UnknownVersion(version));
            }
            _ => return Err(Error::DamagedModel("header")),
        };
        Ok(Self {
            body,
            position: 0,
            memory_bytes: 0,
        })
    }

    pub fn get<T: DeserializeOwned>(&mut self) -> Result<T, Error> {
        let (value, length) =
            bincode::serde::decode_from_slice(&self.body[self.position..], settings())
                .map_err(|_| Error::DamagedModel("truncated or unknown value"))?;
        self.position += length;
        Ok(value)
    }

    /// Reads a flag and then, if it is set, a part.
    pub fn optional<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        self.get::<bool>()?.then(|| read(self)).transpose()
    }

    /// Accounts for the memory of a part that has been built.
    pub fn spend(&mut self, bytes: usize) -> Result<(), Error> {
        self.memory_bytes += bytes;
        ensure(self.memory_bytes <= MEMORY_BYTES_MAX, "too large")
    }

    pub fn close(self) -> Result<(), Error> {
        ensure(self.position == self.body.len(), "trailing bytes")
    }
}

fn unpack(packed: &[u8]) -> Option<Vec<u8>> {
    let length = usize::try_from(zstd_safe::get_frame_content_size(packed).ok()??).ok()?;
    let mut body = (length <= body_bytes_max(packed.len())).then(|| Vec::with_capacity(length))?;
    zstd_safe::decompress(&mut body, packed).ok()?;
    Some(body)
}
