//! The command line. An error never repeats a URL, which may hold a password.

use std::ffi::OsString;

use crate::cli::Failure;
use crate::remote::{TlsFiles, Url};

const USAGE: &str = "\
Copies running servers into an empty BlitzKV server, or through a proxy into several, and then
follows their writes. On SIGINT or SIGTERM it applies every write made until then, and ends.

Usage: blitzkv import [OPTION ...] SOURCE ... --to URL

A SOURCE is the URL of a primary, redis[s]://[user:password@]host[:port][/db], or of any node of a
cluster, which stands for all its primaries. Without /db, every database is copied. A password that
a URL lacks is taken from REDISCLI_AUTH for a source, and from BLITZKV_PASSWORD for the target.

  --once                    end as soon as the target has caught up
  --verify                  at the end, compare every key, and fail if one differs
  --verify-only             only compare
  --replace                 accept a target that has keys, and overwrite those that a source has too
  --skip-functions          leave out function libraries, which no proxy forwards";

pub fn usage() -> String {
    format!("{USAGE}\n{}", TlsFiles::USAGE)
}

pub struct Options {
    pub sources: Vec<Url>,
    pub target: Url,
    pub copies: bool,
    pub follows: bool,
    pub verifies: bool,
    pub replaces: bool,
    pub skips_functions: bool,
}

impl Options {
    /// `None` if they ask for help.
    pub fn parse(mut arguments: impl Iterator<Item = OsString>) -> Result<Option<Self>, Failure> {
        const HINT: &str = "see blitzkv import --help";
        let (mut sources, mut targets, mut tls) = (Vec::new(), Vec::new(), TlsFiles::default());
        let (mut copies, mut follows, mut verifies) = (true, true, false);
        let (mut replaces, mut skips_functions) = (false, false);
        let url = |word: Option<OsString>| {
            let text = word.ok_or("--to needs a URL")?.into_string();
            Url::parse(&text.or(Err("a URL must be text"))?)
        };
        while let Some(word) = arguments.next() {
            match word.to_str().unwrap_or_default() {
                "--help" | "-h" => return Ok(None),
                "--to" => targets.push(url(arguments.next())?),
                "--once" => follows = false,
                "--verify" => verifies = true,
                "--verify-only" => (copies, verifies) = (false, true),
                "--replace" => replaces = true,
                "--skip-functions" => skips_functions = true,
                flag if TlsFiles::has_flag(flag) => tls.set(flag, arguments.next())?,
                flag if let Some(text) = flag.strip_prefix("--to=") => {
                    targets.push(Url::parse(text)?);
                }
                flag if flag.starts_with('-') => {
                    let name = flag.split(['=', ':', ' ']).next().unwrap_or_default();
                    return Err(format!("import has no option {name:?}; {HINT}").into());
                }
                _ => sources.push(url(Some(word))?),
            }
        }
        let ([target], [_, ..]) = (&targets[..], &sources[..]) else {
            return Err(format!("import needs a source and one --to URL; {HINT}").into());
        };
        if target.database.is_some_and(|database| database != 0) {
            return Err("keys keep their database, so the target's URL cannot choose one".into());
        }
        let complete = |url: Url, variable| url.with_tls(&tls).or_password_from(variable);
        let sources = sources.into_iter().map(|it| complete(it, "REDISCLI_AUTH"));
        Ok(Some(Self {
            sources: sources.collect(),
            target: complete(target.clone(), "BLITZKV_PASSWORD"),
            copies,
            follows,
            verifies,
            replaces,
            skips_functions,
        }))
    }
}
