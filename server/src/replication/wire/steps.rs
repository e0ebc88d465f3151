//! Cuts a primary's stream into steps: lone commands and whole transactions.

use std::ops::Range;

use blitzkv_protocol::{Limits, RequestParser};
use smallvec::SmallVec;

use crate::commands::table::{self, Command};
use crate::engine::Flags;
use crate::store::ShardSet;
use crate::text::number::parse_i64;

/// The most that one step may take, unless `proto-max-bulk-len` allows more.
const STEP_BYTES_MAX: u64 = 1 << 30;
const SPARE_BYTES_MAX: usize = 1 << 20;

type Words<'a> = SmallVec<[&'a [u8]; 64]>;

pub struct Steps {
    parser: RequestParser,
    bytes_max: usize,
    input: Vec<u8>,
    /// The whole commands of the step under way.
    parsed: Range<usize>,
    gathered: Gathered,
}

#[derive(Default)]
struct Gathered {
    databases: usize,
    database: usize,
    queue: Vec<Queued>,
    /// Where the queued commands' words are in the step's bytes.
    words: Vec<Range<usize>>,
    shards: ShardSet,
    is_in_transaction: bool,
    owes_acknowledgement: bool,
}

struct Queued {
    command: &'static Command,
    database: usize,
    /// Its part of [`Gathered::words`].
    words: Range<usize>,
}

/// It has no commands if it only keeps the link alive or selects a database.
pub struct Step<'a> {
    pub bytes: &'a [u8],
    /// Selected once the step has run.
    pub database: usize,
    pub shards: ShardSet,
    gathered: &'a Gathered,
}

impl<'a> Step<'a> {
    /// Each with its database and its words.
    pub fn commands(&self) -> impl Iterator<Item = (&'static Command, usize, Words<'a>)> {
        self.gathered.queue.iter().map(|queued| {
            let ranges = self.gathered.words[queued.words.clone()].iter();
            let words = ranges.map(|word| &self.bytes[word.clone()]).collect();
            (queued.command, queued.database, words)
        })
    }
}

impl Steps {
    /// For a stream that has `database` selected, and may select any below `databases`.
    pub fn new(database: usize, databases: usize, bulk_bytes_max: u64) -> Self {
        let bytes_max = STEP_BYTES_MAX.max(bulk_bytes_max.saturating_mul(2));
        let bytes_max = usize::try_from(bytes_max).unwrap_or(usize::MAX);
        Self {
            parser: RequestParser::new(Limits {
                bulk_bytes_max: bytes_max,
                ..Limits::default()
            }),
            bytes_max,
            input: Vec::new(),
            parsed: 0..0,
            gathered: Gathered {
                databases,
                database,
                ..Gathered::default()
            },
        }
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
    }

    /// `None` until more is fed. An error names what cannot be followed, and why.
    pub fn next_step(&mut self) -> Result<Option<Step<'_>>, String> {
        let (gathered, parsed) = (&mut self.gathered, &mut self.parsed);
        if parsed.start == parsed.end {
            gathered.queue.clear();
            gathered.words.clear();
        }
        while let Some(length) = (self.parser.parse(&mut self.input[parsed.end..]))
            .map_err(|error| format!("stream: {error}"))?
        {
            let words: Words = self.parser.arguments(&self.input[parsed.end..]).collect();
            parsed.end += length;
            gathered.add(&words, &self.input[parsed.clone()])?;
            if !gathered.is_in_transaction {
                return Ok(Some(Step {
                    bytes: &self.input[std::mem::replace(parsed, parsed.end..parsed.end)],
                    database: gathered.database,
                    shards: std::mem::take(&mut gathered.shards),
                    gathered,
                }));
            }
        }
        if parsed.start > 0 {
            self.input.drain(..parsed.start);
            self.input.shrink_to(SPARE_BYTES_MAX);
            *parsed = 0..parsed.len();
        }
        match self.input.len() > self.bytes_max {
            true => Err(format!("transaction of over {} bytes", self.bytes_max)),
            false => Ok(None),
        }
    }

    /// Whether the primary has asked for an acknowledgement since the last call.
    pub fn take_acknowledgement_request(&mut self) -> bool {
        std::mem::take(&mut self.gathered.owes_acknowledgement)
    }
}

impl Gathered {
    /// `words` are slices of `step`.
    fn add(&mut self, words: &[&[u8]], step: &[u8]) -> Result<(), String> {
        let is = |word: &[u8], name: &str| word.eq_ignore_ascii_case(name.as_bytes());
        match *words {
            [] => {}
            [name] if is(name, "ping") => {}
            [name] if is(name, "multi") => self.is_in_transaction = true,
            [name] if is(name, "exec") => self.is_in_transaction = false,
            [name, option, ..] if is(name, "replconf") => {
                self.owes_acknowledgement |= is(option, "getack")
            }
            [name, number] if is(name, "select") => {
                let database = parse_i64(number).and_then(|number| usize::try_from(number).ok());
                let databases = self.databases;
                self.database = database
                    .filter(|&database| database < databases)
                    .ok_or_else(|| {
                        complaint(name, &format!("there are only {databases} databases"))
                    })?;
            }
            [name, ..] => {
                let command = table::resolve(words)
                    .ok()
                    .filter(|command| !command.spec.flags.contains(Flags::ADMIN));
                let command =
                    command.ok_or_else(|| complaint(name, "BlitzKV has no such command"))?;
                self.shards = self.shards | command.shards(words);
                let first = self.words.len();
                self.words.extend(words.iter().map(|word| {
                    let start = word.as_ptr().addr() - step.as_ptr().addr();
                    start..start + word.len()
                }));
                self.queue.push(Queued {
                    command,
                    database: self.database,
                    words: first..self.words.len(),
                });
            }
        }
        Ok(())
    }
}

/// A command's name and what is wrong with it, safe to log.
pub fn complaint(name: &[u8], reason: &str) -> String {
    const SHOWN_BYTES_MAX: usize = 32;
    let name = name[..name.len().min(SHOWN_BYTES_MAX)].to_ascii_uppercase();
    format!("{}: {reason}", name.escape_ascii())
}

/// The start of an error reply. Errors quote a client's words, and these may be values.
pub fn unquoted(error: &[u8]) -> String {
    let start = error.split(|byte| b"'\r".contains(byte)).next();
    start.unwrap_or(error).escape_ascii().to_string()
}

#[cfg(test)]
mod tests {
    use blitzkv_protocol::write_request;

    use super::*;

    #[test]
    fn a_transaction_comes_whole_at_any_split() {
        let mut stream = Vec::new();
        for command in "DEL a,PING,MULTI,INCR b,SELECT 3,INCR c,EXEC,MULTI,DEL d".split(',') {
            write_request(&mut stream, &command.split(' ').collect::<Vec<_>>());
        }
        for piece_bytes in 1..=stream.len() {
            let (mut steps, mut seen, mut bytes) = (Steps::new(1, 4, 0), Vec::new(), Vec::new());
            for piece in stream.chunks(piece_bytes) {
                steps.feed(piece);
                while let Some(step) = steps.next_step().unwrap() {
                    let keys = step.commands().map(|(_, at, words)| (at, words[1][0]));
                    seen.push(keys.collect::<Vec<_>>());
                    bytes.extend_from_slice(step.bytes);
                }
            }
            assert_eq!(seen, [&[(1, b'a')][..], &[], &[(1, b'b'), (3, b'c')]]);
            assert!(stream.starts_with(&bytes) && bytes.ends_with(b"EXEC\r\n"));
        }
    }
}
