//! The commands of a part: RESP arrays with no checksum, and lines that start with `#`, such as
//! timestamps.

use std::io::BufRead;

use blitzkv_protocol::{Limits, RequestParser};
use smallvec::SmallVec;

use crate::formats::Error;

/// Hands `run` each command, and those of a transaction only once its `EXEC` has been read.
/// `offset` is the place in the file at which `source` starts.
///
/// If the file ends within a command or a transaction, returns the offset at which that starts.
pub fn read_commands(
    mut source: impl BufRead,
    mut offset: u64,
    mut run: impl FnMut(&[&[u8]]) -> Result<(), Error>,
) -> Result<Option<u64>, Error> {
    let (mut parser, mut buffer) = (new_parser(), Vec::new());
    // Where it starts, and its commands so far.
    let mut transaction: Option<(u64, Vec<u8>)> = None;
    let mut is_in_annotation = false;
    loop {
        let fresh = source.fill_buf()?;
        if fresh.is_empty() {
            let torn_command = (!buffer.is_empty()).then_some(offset);
            return Ok(transaction.map(|(start, _)| start).or(torn_command));
        }
        buffer.extend_from_slice(fresh);
        let fresh_bytes = fresh.len();
        source.consume(fresh_bytes);

        let mut rest = &mut buffer[..];
        while let Some(&first) = rest.first() {
            let length = if is_in_annotation || first == b'#' {
                let end = memchr::memchr(b'\n', rest);
                is_in_annotation = end.is_none();
                end.map_or(rest.len(), |end| end + 1)
            } else {
                let length = match (first == b'*').then(|| parser.parse(rest)) {
                    Some(Ok(Some(length))) => length,
                    Some(Ok(None)) => break,
                    _ => return Err(no_command_at(offset)),
                };
                let words: SmallVec<[&[u8]; 64]> = parser.arguments(rest).collect();
                let name = words.first().ok_or_else(|| no_command_at(offset))?;
                if name.eq_ignore_ascii_case(b"multi") {
                    transaction.get_or_insert((offset, Vec::new()));
                } else if name.eq_ignore_ascii_case(b"exec") {
                    if let Some((start, mut commands)) = transaction.take() {
                        run_all(&mut commands, &mut run).map_err(|cause| at(start, cause))?;
                    }
                } else if let Some((_, commands)) = &mut transaction {
                    commands.extend_from_slice(&rest[..length]);
                } else {
                    run(&words).map_err(|cause| at(offset, cause))?;
                }
                length
            };
            offset += length as u64;
            rest = &mut rest[length..];
        }
        let unread_bytes = rest.len();
        buffer.drain(..buffer.len() - unread_bytes);
    }
}

/// Whatever Redis once accepted must load, so only the file's size bounds a command.
fn new_parser() -> RequestParser {
    RequestParser::new(Limits {
        bulk_bytes_max: usize::MAX,
        ..Limits::default()
    })
}

fn run_all(
    mut commands: &mut [u8],
    run: &mut impl FnMut(&[&[u8]]) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut parser = new_parser();
    while let Ok(Some(length)) = parser.parse(commands) {
        run(&parser
            .arguments(commands)
            .collect::<SmallVec<[&[u8]; 64]>>())?;
        commands = &mut commands[length..];
    }
    Ok(())
}

fn no_command_at(offset: u64) -> Error {
    Error::Refused(format!(
        "it is damaged: what starts at byte {offset} is no command; redis-check-aof can repair it"
    ))
}

fn at(offset: u64, cause: Error) -> Error {
    Error::Refused(format!("at byte {offset}, {cause}"))
}
