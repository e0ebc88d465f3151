//! The command line.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use blitzpack::Options;
use lexopt::{Arg, Parser, ValueExt};

use super::Failure;

const EXTENSION: &str = "bzp";

pub(super) const HELP: &str = "\
Packs CSV, TSV and JSON Lines files, and gives every byte back.

Usage:
  blitzpack pack FILE [-o OUT]     Write an archive, by default FILE.bzp
  blitzpack unpack FILE [-o OUT]   Restore the file, by default FILE without .bzp
  blitzpack get FILE ROW...        Print rows, such as 7 or 10-20; the first line is row 1
  blitzpack info FILE              Check an archive and describe it

Options of pack and unpack:
  -o, --output OUT             Where to write; - is standard output, and as FILE standard input
  -f, --force                  Replace OUT if it exists
  -q, --quiet                  Show no progress and no summary

Options of pack:
  -b, --block-rows N           Rows in a block: fewer are faster to get, more pack smaller [4096]
      --no-sequential          Do not predict a row from the rows before it
      --separator CHAR         The character between cells, or tab [detected]
      --precision COLUMN=STEP  Lossy: round a column, named or numbered as in '#3', to multiples
                               of STEP. May be repeated

  -h, --help                   Print this text
  -V, --version                Print the version
";

/// Where a command that makes a file reads and writes.
pub(super) struct Transfer {
    pub input: PathBuf,
    pub output: PathBuf,
    pub force: bool,
    pub quiet: bool,
}

pub(super) enum Command {
    Pack(Transfer, Options),
    Unpack(Transfer),
    Get(PathBuf, Vec<RangeInclusive<u64>>),
    Info(PathBuf),
    Help,
    Version,
}

pub(super) fn parse(mut parser: Parser) -> Result<Command, Failure> {
    let (mut words, mut options) = (Vec::<OsString>::new(), Options::default());
    let (mut output, mut force, mut quiet) = (None, false, false);
    while let Some(argument) = parser.next()? {
        let packs = words.first().is_some_and(|verb| verb == "pack");
        let writes = packs || words.first().is_some_and(|verb| verb == "unpack");
        match argument {
            Arg::Short('h') | Arg::Long("help") => return Ok(Command::Help),
            Arg::Short('V') | Arg::Long("version") => return Ok(Command::Version),
            Arg::Short('o') | Arg::Long("output") if writes => output = Some(parser.value()?),
            Arg::Short('f') | Arg::Long("force") if writes => force = true,
            Arg::Short('q') | Arg::Long("quiet") if writes => quiet = true,
            Arg::Short('b') | Arg::Long("block-rows") if packs => {
                options.block_rows = block_rows(&parser.value()?.string()?)?;
            }
            Arg::Long("no-sequential") if packs => options.sequential = false,
            Arg::Long("separator") if packs => {
                options.separator = Some(separator(&parser.value()?.string()?)?);
            }
            Arg::Long("precision") if packs => {
                options.precisions.push(parser.value()?.string()?.parse()?);
            }
            Arg::Value(word) => words.push(word),
            _ => return Err(argument.unexpected().into()),
        }
    }
    let (verb, words) = words.split_first().ok_or("no command is given")?;
    let transfer = |input: &OsString, packs: bool| -> Result<Transfer, Failure> {
        let input = PathBuf::from(input);
        let output = match output {
            Some(output) => output.into(),
            None if input.as_os_str() == "-" => input.clone(),
            None if packs => input.with_added_extension(EXTENSION),
            None if input.extension() == Some(EXTENSION.as_ref()) => input.with_extension(""),
            None => return Err(format!("-o OUT is needed unless FILE ends in .{EXTENSION}").into()),
        };
        Ok(Transfer {
            input,
            output,
            force,
            quiet,
        })
    };
    match (&*verb.to_string_lossy(), words) {
        ("pack", [file]) => Ok(Command::Pack(transfer(file, true)?, options)),
        ("unpack", [file]) => Ok(Command::Unpack(transfer(file, false)?)),
        ("info", [file]) => Ok(Command::Info(file.into())),
        ("get", [file, rows @ ..]) if !rows.is_empty() => {
            let rows = rows.iter().map(|rows| row_range(&rows.to_string_lossy()));
            Ok(Command::Get(file.into(), rows.collect::<Result<_, _>>()?))
        }
        ("help", _) => Ok(Command::Help),
        ("get", _) => Err("get takes a FILE and at least one ROW".into()),
        (verb @ ("pack" | "unpack" | "info"), _) => Err(format!("{verb} takes one FILE").into()),
        (verb, _) => Err(format!("{verb:?} is not pack, unpack, get or info").into()),
    }
}

fn block_rows(text: &str) -> Result<NonZeroUsize, String> {
    (text.parse()).map_err(|_| format!("--block-rows takes a number from 1, not {text:?}"))
}

fn separator(text: &str) -> Result<u8, String> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] => Ok(byte),
        _ => Err(format!(
            "--separator takes one ASCII character or the word tab, not {text:?}"
        )),
    }
}

fn row_range(text: &str) -> Result<RangeInclusive<u64>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.parse(), last.parse()) {
        (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err(format!("{text:?} is not a row such as 7 or 10-20")),
    }
}
