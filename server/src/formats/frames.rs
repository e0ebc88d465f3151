//! The container of snapshots and logs: a header, then frames that each carry their own checksums.
//! `docs/file-formats.md` specifies it.

use std::io::{self, BufRead, Read, Write};

use super::Error;
use super::rdb::CRC64;

pub const FILE_HEADER_BYTES: usize = 16;
pub const FRAME_HEADER_BYTES: usize = 20;

#[derive(Clone, Copy)]
pub enum FileKind {
    Snapshot,
    Log,
}

impl FileKind {
    fn magic(self) -> &'static [u8; 8] {
        match self {
            Self::Snapshot => b"BLITZKVS",
            Self::Log => b"BLITZKVL",
        }
    }

    /// The version that is written. Every earlier one is read too.
    fn version(self) -> u32 {
        match self {
            Self::Snapshot => 2,
            Self::Log => 1,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Snapshot => "snapshot",
            Self::Log => "append-only file",
        }
    }

    /// A checksum tells a newer version from a damaged one.
    pub fn header(self) -> Vec<u8> {
        let mut header = [&self.magic()[..], &self.version().to_le_bytes()].concat();
        header.extend(header_check(0, &header));
        header
    }
}

/// Covers a header's place in the file too, so that frames cannot be dropped or reordered unseen.
fn header_check(offset: u64, header: &[u8]) -> [u8; 4] {
    let mut digest = CRC64.digest();
    digest.update(&offset.to_le_bytes());
    digest.update(header);
    (digest.finalize() as u32).to_le_bytes()
}

/// A frame in the making: room for its header, then the payload. One write takes all of it.
pub struct Frame(Vec<u8>);

impl Default for Frame {
    fn default() -> Self {
        Self(vec![0; FRAME_HEADER_BYTES])
    }
}

impl Frame {
    /// Append to the payload through this.
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }

    pub fn payload(&self) -> &[u8] {
        &self.0[FRAME_HEADER_BYTES..]
    }

    /// Empties the payload, and gives back the memory that an unusually large one took.
    pub fn clear(&mut self) {
        self.0.truncate(FRAME_HEADER_BYTES);
        self.0.shrink_to(256 << 10);
    }

    /// The whole frame, as it must stand at `offset` in a file.
    pub fn seal(&mut self, offset: u64) -> &[u8] {
        let (header, payload) = self.0.split_at_mut(FRAME_HEADER_BYTES);
        header[..8].copy_from_slice(&(payload.len() as u64).to_le_bytes());
        header[8..16].copy_from_slice(&CRC64.checksum(payload).to_le_bytes());
        let check = header_check(offset, &header[..16]);
        header[16..].copy_from_slice(&check);
        &self.0
    }
}

pub struct FrameWriter<W> {
    out: W,
    offset: u64,
}

impl<W: Write> FrameWriter<W> {
    pub fn new(mut out: W, kind: FileKind) -> io::Result<Self> {
        out.write_all(&kind.header())?;
        let offset = FILE_HEADER_BYTES as u64;
        Ok(Self { out, offset })
    }

    /// Writes the frame and empties it.
    pub fn write(&mut self, frame: &mut Frame) -> io::Result<()> {
        let sealed = frame.seal(self.offset);
        self.out.write_all(sealed)?;
        self.offset += sealed.len() as u64;
        frame.clear();
        Ok(())
    }

    pub fn written_bytes(&self) -> u64 {
        self.offset
    }
}

/// Hands out only payloads whose checksums are right.
pub struct FrameReader<R> {
    source: R,
    /// Where the next frame starts.
    offset: u64,
    payload: Vec<u8>,
}

impl<R: BufRead> FrameReader<R> {
    pub fn new(source: R, kind: FileKind) -> Result<Self, Error> {
        let mut reader = Self {
            source,
            offset: 0,
            payload: Vec::new(),
        };
        let complete = reader.fill(FILE_HEADER_BYTES as u64)?;
        let header = &reader.payload;
        if !kind.magic().starts_with(&header[..header.len().min(8)]) {
            return Err(Error::Foreign(kind.name()));
        }
        if !complete {
            return Err(Error::Truncated { offset: 0 });
        }
        if header[12..] != header_check(0, &header[..12]) {
            return Err(Error::Checksum { offset: 0 });
        }
        match little_endian(&header[8..12]) as u32 {
            0 => return Err(Error::Malformed("there is no format version 0")),
            found if found <= kind.version() => reader.offset = FILE_HEADER_BYTES as u64,
            found => {
                return Err(Error::Newer {
                    found,
                    known: kind.version(),
                });
            }
        }
        Ok(reader)
    }

    /// The next frame's payload, or `None` if the file ends where a frame would start.
    pub fn next(&mut self) -> Result<Option<&mut [u8]>, Error> {
        let offset = self.offset;
        if !self.fill(FRAME_HEADER_BYTES as u64)? {
            return match self.payload.len() {
                0 => Ok(None),
                _ => Err(Error::Truncated { offset }),
            };
        }
        let header = &self.payload;
        if header[16..] != header_check(offset, &header[..16]) {
            return Err(Error::Checksum { offset });
        }
        let (length, checksum) = (little_endian(&header[..8]), little_endian(&header[8..16]));
        if !self.fill(length)? {
            return Err(Error::Truncated { offset });
        }
        if CRC64.checksum(&self.payload) != checksum {
            return Err(Error::Checksum { offset });
        }
        self.offset += FRAME_HEADER_BYTES as u64 + length;
        Ok(Some(&mut self.payload))
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// After a wrong checksum: whether the part at fault runs into zeros that last to the end of the
    /// file. Some file systems leave that when the power fails during a write.
    pub fn ends_in_zeros(&mut self) -> io::Result<bool> {
        if self.payload.last() != Some(&0) {
            return Ok(false);
        }
        let other = (&mut self.source)
            .bytes()
            .find(|byte| !matches!(byte, Ok(0)));
        Ok(other.transpose()?.is_none())
    }

    /// Reads up to `length` bytes, allocating only as they arrive; says whether all were there.
    fn fill(&mut self, length: u64) -> io::Result<bool> {
        self.payload.clear();
        let arrived = (&mut self.source)
            .take(length)
            .read_to_end(&mut self.payload)?;
        Ok(arrived as u64 == length)
    }
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rfold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAYLOADS: [&[u8]; 3] = [b"first", b"other", b"and the last"];

    fn file() -> Vec<u8> {
        let mut file = Vec::new();
        let mut writer = FrameWriter::new(&mut file, FileKind::Log).unwrap();
        let mut frame = Frame::default();
        for payload in PAYLOADS {
            frame.buffer().extend(payload);
            writer.write(&mut frame).unwrap();
        }
        file
    }

    fn read(file: &[u8]) -> Result<Vec<Vec<u8>>, Error> {
        let mut reader = FrameReader::new(file, FileKind::Log)?;
        std::iter::from_fn(|| {
            reader
                .next()
                .map(|frame| frame.map(|p| p.to_vec()))
                .transpose()
        })
        .collect()
    }

    #[test]
    fn a_cut_is_either_between_frames_or_reported_with_the_last_good_offset() {
        let (file, starts) = (file(), [0, 16, 41, 66]);
        assert_eq!(read(&file).unwrap(), PAYLOADS);
        for length in 0..file.len() {
            let last = starts.iter().rposition(|&start| start <= length).unwrap();
            match read(&file[..length]) {
                Ok(payloads) => assert_eq!((length, payloads.len()), (starts[last], last - 1)),
                Err(Error::Truncated { offset }) => assert_eq!(offset, starts[last] as u64),
                Err(error) => panic!("{error}"),
            }
        }
    }

    #[test]
    fn no_flipped_bit_passes_for_a_torn_end_or_a_newer_version() {
        for bit in 0..file().len() * 8 {
            let mut file = file();
            file[bit / 8] ^= 1 << (bit % 8);
            let error = read(&file).unwrap_err();
            assert!(
                matches!(error, Error::Checksum { .. } | Error::Foreign(_)),
                "{error}"
            );
        }
    }

    #[test]
    fn a_missing_frame_is_noticed() {
        let mut file = file();
        file.drain(16..41);
        assert!(matches!(read(&file), Err(Error::Checksum { offset: 16 })));
    }
}
