//! Where a full copy ends and the stream begins.

use std::io::{BufRead, Read};

use crate::engine::replication::ID_BYTES;
use crate::formats::Error;

/// How the end of the RDB is known.
#[derive(Debug, PartialEq, Eq)]
pub enum Framing {
    Length(u64),
    EndMark([u8; ID_BYTES]),
}

impl Framing {
    pub fn parse(line: &str) -> Option<Self> {
        match line.strip_prefix("$EOF:") {
            Some(mark) => mark.as_bytes().try_into().ok().map(Self::EndMark),
            None => line.strip_prefix('$')?.parse().ok().map(Self::Length),
        }
    }

    pub fn length(&self) -> Option<u64> {
        match *self {
            Self::Length(length) => Some(length),
            Self::EndMark(_) => None,
        }
    }

    /// Has `read_rdb` take the RDB, and checks that the copy ends with it.
    pub fn read<T, E: From<Error>>(
        &self,
        input: &mut impl BufRead,
        read_rdb: impl FnOnce(&mut dyn BufRead) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut rdb = input.take(self.length().unwrap_or(u64::MAX));
        let found = read_rdb(&mut rdb)?;
        let has_ended = match self {
            Self::Length(_) => rdb.limit() == 0,
            Self::EndMark(mark) => {
                let mut end = [0; ID_BYTES];
                rdb.read_exact(&mut end).map_err(Error::from)?;
                end == *mark
            }
        };
        has_ended
            .then_some(found)
            .ok_or(Error::Malformed("it does not end where it should").into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MARK: &str = "0123456789abcdef0123456789abcdef01234567";

    fn take_five(rdb: &mut dyn BufRead) -> Result<(), Error> {
        Ok(rdb.read_exact(&mut [0; 5])?)
    }

    #[test]
    fn a_copy_must_end_with_its_rdb() {
        for line in ["$4", "$6", &format!("$EOF:{MARK}")] {
            let sent = format!("REDISx{MARK}");
            let framing = Framing::parse(line).unwrap();
            assert!(framing.read(&mut sent.as_bytes(), take_five).is_err());
        }
    }

    #[test]
    fn only_a_length_or_a_whole_mark_frames_a_copy() {
        assert_eq!(Framing::parse("$12"), Some(Framing::Length(12)));
        for line in ["", "$", "$-1", "12", "$EOF:short", "-ERR no"] {
            assert_eq!(Framing::parse(line), None, "{line}");
        }
    }
}
