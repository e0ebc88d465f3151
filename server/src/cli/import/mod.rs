//! `blitzkv import`: copies running servers into BlitzKV, and follows their writes.
//!
//! Each [`source`] has a thread that [`follow`]s it as a replica would, over a [`link`]. The thread's
//! [`mirror`] turns the full copy, and each write by its [`plan`], into requests for the [`target`].
//! The [`ledger`] knows which source each key is from.

mod digest;
mod follow;
mod functions;
mod ledger;
mod link;
mod mirror;
mod options;
mod plan;
mod progress;
mod sender;
mod source;
mod target;
mod values;
mod verify;

use std::ffi::OsString;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use indicatif::MultiProgress;
use tokio::signal::unix::{SignalKind, signal};

use super::Failure;
use crate::formats::{self, rdb};
use follow::Follower;
use functions::Functions;
use ledger::Ledger;
use options::Options;
use progress::{Progress, count};
use source::Source;
use target::Target;

/// Large values cross in pieces of about this size, and requests in batches of it.
const PIECE_BYTES: usize = 256 << 10;

static IS_SIGNALLED: AtomicBool = AtomicBool::new(false);

#[derive(Debug, thiserror::Error)]
enum Fault {
    /// The source may be back soon.
    #[error(transparent)]
    Lost(#[from] io::Error),
    #[error("{0}")]
    Fatal(String),
}

type Outcome<T = ()> = Result<T, Fault>;

fn fatal<T>(cause: impl Into<String>) -> Outcome<T> {
    Err(Fault::Fatal(cause.into()))
}

impl From<formats::Error> for Fault {
    fn from(error: formats::Error) -> Self {
        Self::Fatal(format!("cannot read its full copy: {error}"))
    }
}

impl From<rdb::DumpError> for Fault {
    fn from(error: rdb::DumpError) -> Self {
        Self::Fatal(format!("cannot read a value: {error}"))
    }
}

/// What the threads share.
struct Import {
    options: Options,
    sources: Vec<Source>,
    target: Target,
    ledger: Ledger,
    functions: Functions,
    /// The first cause, which ends every thread.
    failure: OnceLock<String>,
}

impl Import {
    fn is_signalled(&self) -> bool {
        IS_SIGNALLED.load(Relaxed)
    }

    fn has_failed(&self) -> bool {
        self.failure.get().is_some()
    }

    /// Runs `work` for all sources at once, each with its number, and adds up what it returns.
    fn for_each_source(
        &self,
        work: impl Fn(usize, Progress) -> Outcome<u64> + Sync,
    ) -> Result<u64, Failure> {
        let lines = MultiProgress::new();
        let run = |number: usize| {
            let url = &self.sources[number].url;
            let work = AssertUnwindSafe(|| work(number, Progress::new(&lines, url)));
            let outcome = catch_unwind(work).unwrap_or_else(|_| fatal("its thread has panicked"));
            outcome.unwrap_or_else(|fault| {
                self.failure.get_or_init(|| format!("{url}: {fault}"));
                0
            })
        };
        let sum = thread::scope(|scope| {
            let threads: Vec<_> = (0..self.sources.len())
                .map(|number| scope.spawn(move || run(number)))
                .collect();
            threads.into_iter().flat_map(|thread| thread.join()).sum()
        });
        match self.failure.get() {
            Some(cause) => Err(cause.clone().into()),
            None => Ok(sum),
        }
    }

    fn copy_and_follow(&self) -> Result<(), Failure> {
        let keys = self.target.count_keys()?;
        if keys > 0 && !self.options.replaces {
            let advice = "empty it, or let --replace overwrite those that a source has too";
            return Err(format!("the target has {} keys; {advice}", count(keys)).into());
        }
        watch_signals()?;
        let writes =
            self.for_each_source(|number, progress| Follower::new(self, number, progress)?.run())?;
        self.functions.check_agreement()?;
        let (keys, writes) = (count(self.target.count_keys()?), count(writes));
        let summary = format!("Followed {writes} writes. The target has {keys} keys.");
        Ok(writeln!(io::stdout(), "{summary}")?)
    }
}

pub(super) fn run(arguments: impl Iterator<Item = OsString>) -> Result<(), Failure> {
    let Some(options) = Options::parse(arguments)? else {
        return Ok(writeln!(io::stdout(), "{}", options::usage())?);
    };
    let sources = source::discover(&options.sources)?;
    let target = Target::discover(&options.target)?;
    if let Some(source) = sources.iter().find(|it| target.includes(&it.run_id)) {
        return Err(format!("{} is both a source and the target's server", source.url).into());
    }
    let mut import = Import {
        functions: Functions::new(sources.len()),
        ledger: Ledger::default(),
        failure: OnceLock::new(),
        options,
        sources,
        target,
    };
    if import.options.copies {
        import.copy_and_follow()?;
    }
    if import.options.verifies {
        // The comparison takes nothing on trust from the import.
        import.ledger = Ledger::default();
        verify::run(&import)?;
    }
    Ok(())
}

/// The first signal asks for a clean stop, and the second ends the process.
fn watch_signals() -> io::Result<()> {
    let runtime = (tokio::runtime::Builder::new_current_thread().enable_io()).build()?;
    let (mut terminate, mut interrupt) = runtime.block_on(async {
        let terminate = signal(SignalKind::terminate())?;
        io::Result::Ok((terminate, signal(SignalKind::interrupt())?))
    })?;
    let watch = async move {
        loop {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            if IS_SIGNALLED.swap(true, Relaxed) {
                progress::say("blitzkv: interrupted; the target may lack writes");
                std::process::exit(1);
            }
        }
    };
    thread::Builder::new().spawn(move || runtime.block_on(watch))?;
    Ok(())
}
