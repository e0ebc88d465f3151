//! Runs a command, and says which file a failure concerns.

mod arguments;
mod output;
mod report;

use std::fmt::Display;
use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Read, Write};
use std::ops::RangeInclusive;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use arguments::{Command, Transfer};
use blitzpack::{Archive, Error, Totals};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use output::Output;
use signal_hook::consts::SIGPIPE;
use signal_hook::low_level::emulate_default_handler;

type Failure = Box<dyn std::error::Error>;

const USAGE_ERROR: u8 = 2;

pub fn main() -> ExitCode {
    let (failure, code) = match arguments::parse(lexopt::Parser::from_env()).map(run) {
        Ok(Ok(())) => return ExitCode::SUCCESS,
        Ok(Err(failure)) => (failure.to_string(), ExitCode::FAILURE),
        Err(failure) => (
            format!("{failure} (see blitzpack --help)"),
            ExitCode::from(USAGE_ERROR),
        ),
    };
    tell(format!("blitzpack: {failure}"));
    code
}

/// Writes to standard error, ignoring a failure such as a closed pipe.
fn tell(line: String) {
    _ = writeln!(io::stderr(), "{line}");
}

fn run(command: Command) -> Result<(), Failure> {
    let print = |text: &str| io::stdout().write_all(text.as_bytes());
    match command {
        Command::Pack(files, _) if files.output == Path::new("-") && io::stdout().is_terminal() => {
            Err("an archive is not written to a terminal; give -o OUT".into())
        }
        Command::Pack(files, options) => transfer(&files, |input, output| {
            blitzpack::pack(input, output, &options)
        }),
        Command::Unpack(files) => {
            transfer(&files, |input, output| blitzpack::unpack(input, output))
        }
        Command::Get(path, rows) => blame(get(&path, rows), &path, "-".as_ref()),
        Command::Info(path) => {
            let printed = blitzpack::inspect(open(&path)?.0)
                .and_then(|info| report::write_info(&info, io::stdout()).map_err(Error::Write));
            blame(printed, &path, "-".as_ref())
        }
        Command::Help => Ok(print(arguments::HELP)?),
        Command::Version => Ok(print(concat!(
            "blitzpack ",
            env!("CARGO_PKG_VERSION"),
            "\n"
        ))?),
    }
}

fn about(path: &Path, stream: &str, error: impl Display) -> Failure {
    if path == "-" {
        format!("standard {stream}: {error}").into()
    } else {
        format!("{}: {error}", path.display()).into()
    }
}

fn blame(result: Result<(), Error>, input: &Path, output: &Path) -> Result<(), Failure> {
    match result {
        Ok(()) => Ok(()),
        // A reader such as `head` closed the pipe. Other tools exit silently then, and shells
        // expect it.
        Err(Error::Write(error)) if error.kind() == ErrorKind::BrokenPipe => {
            emulate_default_handler(SIGPIPE)?;
            Err(about(output, "output", error))
        }
        Err(error @ Error::Write(_)) => Err(about(output, "output", error)),
        Err(error) => Err(about(input, "input", error)),
    }
}

/// The input, and its metadata if it is a regular file.
fn open(path: &Path) -> Result<(Box<dyn Read>, Option<Metadata>), Failure> {
    if path == "-" {
        return Ok((Box::new(io::stdin()), None));
    }
    let file = File::open(path).map_err(|error| about(path, "input", error))?;
    let metadata = file.metadata().ok().filter(Metadata::is_file);
    Ok((Box::new(file), metadata))
}

fn get(path: &Path, rows: Vec<RangeInclusive<u64>>) -> Result<(), Error> {
    if path == "-" {
        return Err(Error::BadOption("get needs a file to seek in".into()));
    }
    let mut archive = Archive::open(File::open(path).map_err(Error::Read)?)?;
    let mut output = BufWriter::new(io::stdout().lock());
    for rows in rows {
        archive.read_rows(rows, &mut output)?;
    }
    output.flush().map_err(Error::Write)
}

fn transfer(
    files: &Transfer,
    convert: impl FnOnce(&mut dyn Read, &mut dyn Write) -> Result<Totals, Error>,
) -> Result<(), Failure> {
    let (input, metadata) = open(&files.input)?;
    if let (Ok(from), Ok(to)) = (
        fs::canonicalize(&files.input),
        fs::canonicalize(&files.output),
    ) && from == to
        && metadata.is_some()
    {
        return Err(about(&files.output, "output", "is the input too"));
    }
    let mut output = Output::create(&files.output, files.force, metadata.as_ref())
        .map_err(|error| about(&files.output, "output", error))?;
    let shown = !files.quiet && (files.output != Path::new("-") || !io::stdout().is_terminal());
    let progress = progress_bar(shown, metadata.map(|metadata| metadata.len()));
    let totals = convert(&mut progress.wrap_read(input), output.writer());
    progress.finish_and_clear();
    let done = totals.and_then(|totals| {
        output.commit().map_err(Error::Write)?;
        if shown {
            tell(report::summary(&totals));
        }
        Ok(())
    });
    blame(done, &files.input, &files.output)
}

/// Follows the bytes read. It is drawn only on a terminal.
fn progress_bar(shown: bool, input_bytes: Option<u64>) -> ProgressBar {
    if !shown || !io::stderr().is_terminal() {
        return ProgressBar::hidden();
    }
    let (bar, template) = match input_bytes {
        Some(bytes) => (
            ProgressBar::new(bytes),
            "{spinner} {wide_bar} {bytes}/{total_bytes} read, {elapsed}",
        ),
        None => (
            ProgressBar::no_length(),
            "{spinner} {bytes} read, {elapsed}",
        ),
    };
    bar.set_style(ProgressStyle::with_template(template).expect("a valid template"));
    // Nothing is read while a model is trained.
    bar.enable_steady_tick(Duration::from_millis(200));
    bar.with_finish(ProgressFinish::AndClear)
}
