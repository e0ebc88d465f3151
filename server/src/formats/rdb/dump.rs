//! The payload of `DUMP` and `RESTORE`: a type, a value, a 2-byte version and a checksum.

use std::convert::Infallible;

use super::decode::{Decoder, Piece};
use super::input::Input;
use super::writer::{Edition, Needs};
use super::{CRC64, Dialect, Error};
use crate::value::PlainValue;

/// The texts are error replies.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum DumpError {
    #[error("ERR DUMP payload version or checksum are wrong")]
    VersionOrChecksum,
    #[error("ERR Bad data format")]
    Malformed,
    #[error("ERR Bad data format: the payload is {0}, which BlitzKV does not support")]
    Unsupported(String),
}

/// Of the oldest version that holds `value`.
pub fn write_dump(value: &PlainValue, dialect: Dialect) -> Vec<u8> {
    let mut needs = Needs::default();
    needs.note(value);
    let edition = Edition {
        dialect,
        version: needs.version(dialect),
    };
    let mut payload = vec![edition.type_number(value)];
    let Ok(()) = edition.put_value::<Infallible>(&mut payload, value, |_| Ok(()));
    seal(payload, edition.version)
}

pub(super) fn seal(mut payload: Vec<u8>, version: u16) -> Vec<u8> {
    payload.extend(version.to_le_bytes());
    payload.extend(CRC64.checksum(&payload).to_le_bytes());
    payload
}

pub fn read_dump(payload: &[u8]) -> Result<PlainValue, DumpError> {
    let mut value = PlainValue::default();
    read_dump_in_pieces(payload, usize::MAX, &mut value, |_, _| Ok(())).map(|()| value)
}

/// Fills `value` with one piece of about `piece_bytes` after another, and has each visited.
pub fn read_dump_in_pieces<E: From<DumpError>>(
    payload: &[u8],
    piece_bytes: usize,
    value: &mut PlainValue,
    mut visit: impl FnMut(&PlainValue, Piece) -> Result<(), E>,
) -> Result<(), E> {
    let (mut body, dialect) = check_trailer(payload).ok_or(DumpError::VersionOrChecksum)?;
    let number = *body.split_off_first().ok_or(DumpError::Malformed)?;
    let mut decoder = Decoder::new(Input::new(&mut body), dialect);
    decoder.piece_bytes = piece_bytes;
    loop {
        let piece = match decoder.piece(number, value) {
            Ok(piece) if !(piece.is_first && value.is_hollow()) => piece,
            Err(Error::Unsupported(what)) => return Err(DumpError::Unsupported(what).into()),
            _ => return Err(DumpError::Malformed.into()),
        };
        visit(value, piece)?;
        if piece.is_last {
            break;
        }
    }
    drop(decoder);
    match body {
        [] => Ok(()),
        _ => Err(DumpError::Malformed.into()),
    }
}

pub(super) fn check_trailer(payload: &[u8]) -> Option<(&[u8], Dialect)> {
    let (summed, checksum) = payload.split_last_chunk()?;
    let (body, version) = summed.split_last_chunk()?;
    let version = u16::from_le_bytes(*version);
    let reads = |dialect: &Dialect| dialect.readable_versions().contains(&version);
    let dialect = Dialect::ALL.into_iter().find(reads)?;
    (CRC64.checksum(summed) == u64::from_le_bytes(*checksum)).then_some((body, dialect))
}
