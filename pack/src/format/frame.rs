//! Frames, the checksummed parts that follow the signature.
//!
//! Each head's checksum continues that of the head before, so a frame that is lost, moved or taken
//! from another archive is noticed even by a reader that skips payloads.

use std::fmt::Display;
use std::io::{Read, Seek, SeekFrom, Write};

use crate::Error;

const SIGNATURE: &[u8; 7] = b"\x89BZP\r\n\x1A";
pub(crate) const VERSION: u8 = 1;
const HEAD_BYTES: usize = 13;
const PAYLOAD_BYTES_MAX: usize = 1 << 28;
const MISMATCH: &str = "does not match its checksum";

#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(u8)]
pub(crate) enum Kind {
    Header = b'H',
    Model = b'M',
    Directory = b'D',
    Pages = b'P',
    Trailer = b'T',
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Header => "header",
            Self::Model => "model",
            Self::Directory => "index",
            Self::Pages => "row data",
            Self::Trailer => "trailer",
        }
    }
}

fn continued(checksum: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(checksum);
    hasher.update(bytes);
    hasher.finalize()
}

/// The point before a frame.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub offset: u64,
    chain: u32,
}

impl Place {
    fn first() -> Self {
        Self {
            offset: SIGNATURE.len() as u64 + 1,
            chain: continued(crc32fast::hash(SIGNATURE), &[VERSION]),
        }
    }
}

pub(crate) struct FrameWriter<W> {
    pub output: W,
    pub next: Place,
}

impl<W: Write> FrameWriter<W> {
    pub fn start(mut output: W) -> Result<Self, Error> {
        (output.write_all(&[SIGNATURE, &[VERSION][..]].concat())).map_err(Error::Write)?;
        let next = Place::first();
        Ok(Self { output, next })
    }

    pub fn write(&mut self, kind: Kind, payload: &[u8]) -> Result<(), Error> {
        if payload.len() > PAYLOAD_BYTES_MAX {
            return Err(Error::Unverified);
        }
        let mut head = vec![kind as u8];
        head.extend((payload.len() as u32).to_le_bytes());
        head.extend(crc32fast::hash(payload).to_le_bytes());
        self.next.chain = continued(self.next.chain, &head);
        self.next.offset += (HEAD_BYTES + payload.len()) as u64;
        head.extend(self.next.chain.to_le_bytes());
        self.output.write_all(&head).map_err(Error::Write)?;
        self.output.write_all(payload).map_err(Error::Write)
    }
}

/// What a frame's head says of its payload.
#[derive(Clone, Copy)]
pub(crate) struct Head {
    pub kind: Kind,
    pub offset: u64,
    pub length: usize,
    checksum: u32,
}

impl Head {
    pub fn damaged(self, fault: impl Display) -> Error {
        Error::Damaged {
            part: self.kind.name(),
            offset: self.offset,
            fault: fault.to_string(),
        }
    }

    /// For a payload that matches its checksum and yet breaks the format's rules.
    pub fn malformed(self) -> Error {
        self.damaged("is malformed")
    }

    /// A stretch of the payload that has a checksum of its own.
    pub fn part(self, start: usize, length: usize, checksum: u32) -> Self {
        Self {
            offset: self.offset + start as u64,
            length,
            checksum,
            ..self
        }
    }

    pub fn verify(self, payload: &[u8]) -> Result<(), Error> {
        if crc32fast::hash(payload) == self.checksum {
            Ok(())
        } else {
            Err(self.damaged(MISMATCH))
        }
    }
}

pub(crate) struct FrameReader<R> {
    input: R,
    pub next: Place,
}

impl<R: Read> FrameReader<R> {
    pub fn start(input: R) -> Result<Self, Error> {
        let (next, mut start) = (Place::first(), Vec::new());
        let mut reader = Self { input, next };
        reader.read_up_to(next.offset as usize, &mut start)?;
        match start.strip_prefix(SIGNATURE) {
            Some([VERSION]) => Ok(reader),
            Some(&[version]) => Err(Error::UnknownVersion(version)),
            _ if !start.is_empty() && SIGNATURE.starts_with(&start) => Err(Error::Truncated {
                part: "signature",
                offset: 0,
            }),
            _ => Err(Error::NotAnArchive),
        }
    }

    /// Memory follows the bytes that exist rather than a length that is claimed.
    fn read_up_to(&mut self, length: usize, bytes: &mut Vec<u8>) -> Result<(), Error> {
        bytes.clear();
        bytes.reserve(length.min(1 << 20));
        let mut limited = self.input.by_ref().take(length as u64);
        limited.read_to_end(bytes).map(drop).map_err(Error::Read)
    }

    /// Reads the head of a frame of one of the `expected` kinds. The input must be at `next`.
    pub fn head(&mut self, expected: &[Kind]) -> Result<Head, Error> {
        let (part, offset, mut bytes) = ("frame head", self.next.offset, Vec::new());
        self.read_up_to(HEAD_BYTES, &mut bytes)?;
        let (&[length, checksum, chain], []) = bytes.get(1..).unwrap_or_default().as_chunks()
        else {
            return Err(Error::Truncated { part, offset });
        };
        let [length, checksum, chain] = [length, checksum, chain].map(u32::from_le_bytes);
        let damaged = |fault: &str| Error::Damaged {
            part,
            offset,
            fault: fault.into(),
        };
        if continued(self.next.chain, &bytes[..HEAD_BYTES - 4]) != chain {
            return Err(damaged(MISMATCH));
        }
        let kind = expected.iter().find(|&&kind| kind as u8 == bytes[0]);
        let kind = *kind.ok_or_else(|| damaged("is of a kind that cannot stand there"))?;
        if length as usize > PAYLOAD_BYTES_MAX {
            return Err(damaged("claims too great a length"));
        }
        let head = Head {
            kind,
            offset: offset + HEAD_BYTES as u64,
            length: length as usize,
            checksum,
        };
        let offset = head.offset + u64::from(length);
        self.next = Place { offset, chain };
        Ok(head)
    }

    /// Reads and checks a payload. The input must be at its start.
    pub fn payload(&mut self, head: Head, bytes: &mut Vec<u8>) -> Result<(), Error> {
        self.read_up_to(head.length, bytes)?;
        if bytes.len() < head.length {
            let (part, offset) = (head.kind.name(), head.offset);
            return Err(Error::Truncated { part, offset });
        }
        head.verify(bytes)
    }

    /// Reads a payload and gives it to `parse`.
    pub fn parsed<T>(
        &mut self,
        head: Head,
        parse: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Result<T, Error> {
        let mut bytes = Vec::new();
        self.payload(head, &mut bytes)?;
        parse(&bytes).ok_or_else(|| head.malformed())
    }

    /// Checks that nothing follows the last frame.
    pub fn finish(&mut self) -> Result<(), Error> {
        let mut more = Vec::new();
        self.read_up_to(1, &mut more)?;
        if more.is_empty() {
            return Ok(());
        }
        Err(Error::Damaged {
            part: "data",
            offset: self.next.offset,
            fault: "follows the end of the archive".into(),
        })
    }
}

impl<R: Seek> FrameReader<R> {
    pub fn seek(&mut self, offset: u64) -> Result<(), Error> {
        let moved = self.input.seek(SeekFrom::Start(offset));
        moved.map(drop).map_err(Error::Read)
    }
}
