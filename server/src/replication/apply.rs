//! Runs a primary's stream of commands, each transaction as one atomic step.

use std::convert::Infallible;
use std::io::BufRead;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use blitzkv_protocol::ReplyWriter;

use super::link::{Failure, Primary};
use super::wire::{Step, Steps, complaint, unquoted};
use crate::commands;
use crate::engine::replication::LinkId;
use crate::engine::{Client, Context, Modes, Server, maxmemory};
use crate::store::OnExpiry;

/// While a save is behind, the stream waits as any writer does.
const SNAPSHOT_POLL_PERIOD: Duration = Duration::from_millis(1);

pub(super) fn follow_stream(
    server: &Arc<Server>,
    link: LinkId,
    primary: &mut Primary,
) -> Result<Infallible, Failure> {
    let mut steps = Steps::new(
        server.replication.upstream_database(),
        server.store.database_count(),
        server.config.load().proto_max_bulk_len,
    );
    let mut applier = Applier::new(server, link);
    loop {
        let fresh = primary.fill_buf()?;
        steps.feed(fresh);
        let fresh_bytes = fresh.len();
        primary.consume(fresh_bytes);

        let config = server.config.load();
        applier.may_differ = !config.replica_read_only || !config.replica_ignore_maxmemory;
        let may_evict = !config.replica_ignore_maxmemory;
        drop(config);

        while let Some(step) = steps.next_step().map_err(Failure::Diverged)? {
            while maxmemory::must_wait_for_snapshot(server) {
                primary.get_mut().beat()?;
                thread::sleep(SNAPSHOT_POLL_PERIOD);
            }
            if may_evict {
                maxmemory::free_memory(server, step.bytes.len());
            }
            applier.run(&step)?;
        }
        if steps.take_acknowledgement_request() {
            primary.get_mut().acknowledge()?;
        }
    }
}

struct Applier<'a> {
    server: &'a Arc<Server>,
    link: LinkId,
    client: Client,
    reply: ReplyWriter,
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
            may_differ: false,
        }
    }

    fn run(&mut self, step: &Step) -> Result<(), Failure> {
        // Nothing else keeps a primary's writes from outrunning the disk tier.
        self.server.store.make_room();
        let mut cx = Context::new(self.server, &mut self.client, &mut self.reply, step.shards);
        if !self
            .server
            .replication
            .accept(self.link, step.bytes, step.database)
        {
            return Err(Failure::superseded());
        }
        let outcome = step.commands().try_for_each(|(command, database, words)| {
            cx.client.database = database;
            cx.reply.buffer_mut().clear();
            commands::run(&mut cx, command, &words);
            match cx.reply.as_bytes() {
                [b'-', text @ ..] if self.may_differ && is_about_data(text) => Ok(()),
                [b'-', text @ ..] => Err(Failure::Diverged(complaint(words[0], &unquoted(text)))),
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
