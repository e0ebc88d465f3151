//! `blitzkv report`: the status page of a running server, in the terminal or as a file.

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::Failure;
use crate::remote::{Reply, TlsFiles, Url, printable};
use crate::report::Report;

const USAGE: &str = "\
Prints what compression saves in a running BlitzKV, keyspace by keyspace, and why any does not
shrink. A password is taken from the URL or from REDISCLI_AUTH.

Usage: blitzkv report [options] [redis[s]://[user:password@]host[:port][/db]]

  --fields                  also print how each field is coded
  --json                    print JSON in place of the tables
  --html FILE               also write the report as one HTML file";

pub(super) fn run(mut arguments: impl Iterator<Item = OsString>) -> Result<(), Failure> {
    let (mut url, mut tls, mut output) = (None, TlsFiles::default(), Output::default());
    while let Some(word) = arguments.next() {
        match word.to_str().ok_or("report takes only text")? {
            "--help" | "-h" => return Ok(writeln!(io::stdout(), "{USAGE}\n{}", TlsFiles::USAGE)?),
            flag if TlsFiles::has_flag(flag) => tls.set(flag, arguments.next())?,
            flag if output.take(flag, &mut arguments)? => {}
            flag if flag.starts_with('-') => {
                return Err(
                    format!("report has no option {flag:?}; see blitzkv report --help").into(),
                );
            }
            _ if url.is_some() => return Err("report takes one URL".into()),
            text => url = Some(Url::parse(text)?),
        }
    }
    let url = url.map_or_else(|| Url::parse("redis://127.0.0.1"), Ok)?;
    let url = url.with_tls(&tls).or_password_from("REDISCLI_AUTH");
    let mut server = url.connect()?;
    let request = ["BLITZ.REPORT", "FIELDS"];
    server.send(&request[..1 + usize::from(output.needs_fields())]);
    let json = match server.receive()? {
        Reply::Error(text) if text.starts_with("ERR unknown command") => {
            return Err("the server has no BLITZ.REPORT; for a Redis, see blitzkv estimate".into());
        }
        reply => reply.accepted()?,
    };
    let mut report = Report::from_json(json.bytes()).map_err(|cause| {
        let cause = printable(cause.to_string().as_bytes());
        format!("the server's report cannot be read: {cause}")
    })?;
    if let Some(database) = url.database {
        report.keep_database(database);
    }
    output.write(&report)
}

/// The forms in which `report` and `estimate` give a report.
#[derive(Default)]
pub(super) struct Output {
    with_fields: bool,
    is_json: bool,
    html: Option<PathBuf>,
}

impl Output {
    /// False if the option is not one of its own.
    pub fn take(
        &mut self,
        flag: &str,
        rest: &mut impl Iterator<Item = OsString>,
    ) -> Result<bool, Failure> {
        match flag {
            "--fields" => self.with_fields = true,
            "--json" => self.is_json = true,
            "--html" => {
                // So that `--html --json` makes no file, and `--html URL` shows no password.
                let is_name = |word: &OsString| {
                    let word = word.to_string_lossy();
                    !word.is_empty() && !word.starts_with('-') && !word.contains("://")
                };
                let name = rest.next().filter(is_name);
                self.html = Some(
                    name.ok_or("--html needs the name of a file to write")?
                        .into(),
                );
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn needs_fields(&self) -> bool {
        self.with_fields || self.is_json || self.html.is_some()
    }

    pub fn check_spares(&self, input: &Path) -> Result<(), Failure> {
        let identity = |path: &Path| path.metadata().ok().map(|it| (it.dev(), it.ino()));
        match self.html.as_deref().and_then(identity) {
            Some(html) if Some(html) == identity(input) => {
                Err("--html would overwrite the file that is read".into())
            }
            _ => Ok(()),
        }
    }

    /// Either of the file and standard output is written even if the other cannot be.
    pub fn write(&self, report: &Report) -> Result<(), Failure> {
        let text = match self.is_json {
            true => report.to_json() + "\n",
            false => report.to_text(self.with_fields),
        };
        let printed = io::stdout().write_all(text.as_bytes());
        if let Some(path) = &self.html {
            std::fs::write(path, report.to_html())
                .map_err(|cause| format!("{}: {cause}", path.display()))?;
        }
        match printed {
            // A reader such as `head` has seen enough.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            printed => Ok(printed?),
        }
    }
}
