//! Runs a primary's stream of commands, each transaction as one atomic step.

use std::convert::Infallible;
use std::io::BufRead;
use std::ops::Range;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use blitzkv_protocol::{Limits, ReplyWriter, RequestParser};
use smallvec::SmallVec;

use super::link::{Failure, Primary};
use crate::commands;
use crate::commands::table::{self, Command};
use crate::engine::replication::LinkId;
use crate::engine::{Arguments, Client, Context, Flags, Modes, Server, maxmemory};
use crate::store::{OnExpiry, ShardSet};
use crate::text::number::parse_i64;

/// The most that one command or transaction may take, unless `proto-max-bulk-len` allows more.
const STEP_BYTES_MAX: u64 = 1 << 30;
const SPARE_BYTES_MAX: usize = 1 << 20;
/// While a save is behind, the stream waits as any writer does.
const SNAPSHOT_POLL_PERIOD: Duration = Duration::from_millis(1);

pub(super) fn follow_stream(
    server: &Arc<Server>,
    link: LinkId,
    primary: &mut Primary,
) -> Result<Infallible, Failure> {
    let step_bytes_max =
        STEP_BYTES_MAX.max(server.config.load().proto_max_bulk_len.saturating_mul(2));
    let step_bytes_max = usize::try_from(step_bytes_max).unwrap_or(usize::MAX);
    let mut parser = RequestParser::new(Limits {
        bulk_bytes_max: step_bytes_max,
        ..Limits::default()
    });
    let mut applier = Applier::new(server, link);
    // Starts with the step under way, of which `parsed_bytes` are whole commands.
    let (mut input, mut parsed_bytes) = (Vec::new(), 0);
    loop {
        let fresh = primary.fill_buf()?;
        input.extend_from_slice(fresh);
        let fresh_bytes = fresh.len();
        primary.consume(fresh_bytes);

        let config = server.config.load();
        applier.may_differ = !config.replica_read_only || !config.replica_ignore_maxmemory;
        let may_evict = !config.replica_ignore_maxmemory;
        drop(config);

        let mut applied_bytes = 0;
        while let Some(length) = parser
            .parse(&mut input[parsed_bytes..])
            .map_err(|error| Failure::Diverged(format!("stream: {error}")))?
        {
            let step = &input[applied_bytes..parsed_bytes + length];
            let words: SmallVec<[&[u8]; 64]> = parser.arguments(&input[parsed_bytes..]).collect();
            applier.queue(&words, step)?;
            parsed_bytes += length;
            if !applier.is_in_transaction {
                while maxmemory::must_wait_for_snapshot(server) {
                    primary.get_mut().beat()?;
                    thread::sleep(SNAPSHOT_POLL_PERIOD);
                }
                if may_evict {
                    maxmemory::free_memory(server, step.len());
                }
                applier.run(step)?;
                applied_bytes = parsed_bytes;
            }
        }
        if std::mem::take(&mut applier.owes_acknowledgement) {
            primary.get_mut().acknowledge()?;
        }
        if applied_bytes > 0 {
            input.drain(..applied_bytes);
            input.shrink_to(SPARE_BYTES_MAX);
            parsed_bytes -= applied_bytes;
        }
        if input.len() > step_bytes_max {
            return Err(Failure::Diverged(format!(
                "transaction of over {step_bytes_max} bytes"
            )));
        }
    }
}

struct Queued {
    command: &'static Command,
    database: usize,
    /// Its part of [`Applier::words`].
    words: Range<usize>,
}

/// Gathers a step, which is a lone command or a transaction, and then runs it.
struct Applier<'a> {
    server: &'a Arc<Server>,
    link: LinkId,
    client: Client,
    reply: ReplyWriter,
    /// Selected once the step has run.
    database: usize,
    queue: Vec<Queued>,
    /// Where the queued commands' words are in the step's bytes.
    words: Vec<Range<usize>>,
    shards: ShardSet,
    is_in_transaction: bool,
    owes_acknowledgement: bool,
    /// The settings let this replica write or evict, so a command can find other data than it did
    /// on the primary.
    may_differ: bool,
}

impl<'a> Applier<'a> {
    fn new(server: &'a Arc<Server>, link: LinkId) -> Self {
        let mut client = Client::internal();
        (client.modes, client.on_expiry) = (Modes::PRIMARY, OnExpiry::Ignore);
        Self {
            server,
            link,
            client,
            reply: ReplyWriter::default(),
            database: server.replication.upstream_database(),
            queue: Vec::new(),
            words: Vec::new(),
            shards: ShardSet::NONE,
            is_in_transaction: false,
            owes_acknowledgement: false,
            may_differ: false,
        }
    }

    /// `words` are slices of `step`.
    fn queue(&mut self, words: Arguments, step: &[u8]) -> Result<(), Failure> {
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
                let databases = self.server.store.database_count();
                self.database = database
                    .filter(|&database| database < databases)
                    .ok_or_else(|| {
                        diverged(name, &format!("there are only {databases} databases"))
                    })?;
            }
            [name, ..] => {
                let command = table::resolve(words)
                    .ok()
                    .filter(|command| !command.spec.flags.contains(Flags::ADMIN));
                let command =
                    command.ok_or_else(|| diverged(name, "BlitzKV has no such command"))?;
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

    fn run(&mut self, step: &[u8]) -> Result<(), Failure> {
        // Nothing else keeps a primary's writes from outrunning the disk tier.
        self.server.store.make_room();
        let shards = std::mem::take(&mut self.shards);
        let mut cx = Context::new(self.server, &mut self.client, &mut self.reply, shards);
        if !self
            .server
            .replication
            .accept(self.link, step, self.database)
        {
            return Err(Failure::superseded());
        }
        let outcome = self.queue.drain(..).try_for_each(|queued| {
            let words: SmallVec<[&[u8]; 64]> = self.words[queued.words]
                .iter()
                .map(|word| &step[word.clone()])
                .collect();
            cx.client.database = queued.database;
            cx.reply.buffer_mut().clear();
            commands::run(&mut cx, queued.command, &words);
            match cx.reply.as_bytes() {
                [b'-', text @ ..] if self.may_differ && is_about_data(text) => Ok(()),
                // Errors quote a client's words, and these may be values.
                [b'-', text @ ..] => {
                    let unquoted = text
                        .split(|byte| b"'\r".contains(byte))
                        .next()
                        .unwrap_or(text);
                    Err(diverged(words[0], &unquoted.escape_ascii().to_string()))
                }
                _ => Ok(()),
            }
        });
        cx.effects.commit(self.server);
        if outcome.is_err() {
            // Done under the locks, so that a promotion cannot claim a history that the data no longer has.
            self.server.replication.forget_history(self.link);
        }
        let ready = std::mem::take(&mut cx.effects.ready);
        drop(cx);
        if !ready.is_empty() {
            commands::serve_blocked(self.server, ready);
        }
        self.words.clear();
        outcome
    }
}

/// Whether the command was understood, and only did not suit what its keys hold.
fn is_about_data(error: &[u8]) -> bool {
    let others = [
        "ERR syntax",
        "ERR wrong number",
        "ERR internal",
        "OOM",
        "IOERR",
    ];
    !others.iter().any(|it| error.starts_with(it.as_bytes()))
}

fn diverged(name: &[u8], reason: &str) -> Failure {
    const SHOWN_BYTES_MAX: usize = 32;
    let name = name[..name.len().min(SHOWN_BYTES_MAX)].to_ascii_uppercase();
    Failure::Diverged(format!("{}: {reason}", name.escape_ascii()))
}
