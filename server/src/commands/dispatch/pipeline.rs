//! Runs several requests of one client, with what they have in common done once.

use std::sync::Arc;

use blitzkv_protocol::ReplyWriter;
use smallvec::SmallVec;

use super::table::{self, Command};
use super::{fetching, special};
use crate::commands::admin::cluster;
use crate::commands::dispatch;
use crate::engine::{Arguments, Client, Context, Flags, Modes, Server};
use crate::store::{HashedKey, LOOK_AHEAD_KEYS, Need, ShardSet, Upcoming};
use crate::text::compare::same;

/// The most requests that [`execute_all`] takes.
pub const PIPELINE_REQUESTS_MAX: usize = LOOK_AHEAD_KEYS;

/// What is known of a request before it runs.
#[derive(Clone, Copy, Default)]
struct Plan<'a> {
    command: Option<&'static Command>,
    first_key: Option<HashedKey<'a>>,
}

/// Runs non-empty requests for `client`, which must hold no shard. Stops early once the client's
/// modes have changed or `may_go_on` is false. Returns how many have run, which is at least one.
pub fn execute_all(
    server: &Arc<Server>,
    client: &mut Client,
    reply: &mut ReplyWriter,
    requests: &[Arguments],
    may_go_on: impl Fn(&Client, &ReplyWriter) -> bool,
) -> usize {
    if let Some(tier) = server.store.tier() {
        fetching::before_batch(server, tier, client);
    }
    let modes = client.modes;
    let plans = &mut [Plan::default(); PIPELINE_REQUESTS_MAX][..requests.len()];
    plan(requests, plans);
    let may_redirect = cluster::may_redirect(server);
    if requests.len() > 1 && !client.needs_password(server) {
        look_ahead(server, client, requests, plans);
    }
    let mut cx = Context::new(server, client, reply, ShardSet::NONE);
    for (done, (&arguments, plan)) in (1..).zip(requests.iter().zip(plans)) {
        cx.client.handle.collect_mail(cx.reply.buffer_mut());
        let is_answered = plan.command.is_some_and(|command| {
            !may_redirect && dispatch::execute_ordinary(&mut cx, command, arguments, plan.first_key)
        });
        if !is_answered {
            special::execute(server, cx.client, cx.reply, arguments);
        }
        if cx.client.modes != modes || !may_go_on(cx.client, cx.reply) {
            if cx.client.awaits_disk && cx.client.suspension.is_some() {
                fetching::look_ahead(server, cx.client, &requests[done..]);
            }
            return done;
        }
    }
    requests.len()
}

/// Leaves subcommands, renamed commands and wrong requests without a command.
#[inline]
fn plan<'a>(requests: &[Arguments<'a>], plans: &mut [Plan<'a>]) {
    let (mut last_name, mut named) = (&[][..], None);
    for (arguments, plan) in requests.iter().zip(plans) {
        if !same(arguments[0], last_name) {
            last_name = arguments[0];
            named = table::find(last_name).filter(|it| it.allows_ordinary_dispatch());
        }
        plan.command = named.filter(|command| command.spec.accepts(arguments.len()));
        plan.first_key = plan
            .command
            .and_then(|command| command.first_key(arguments));
    }
}

fn look_ahead(server: &Server, client: &Client, requests: &[Arguments], plans: &[Plan]) {
    // A queued command runs only after other rows have taken the place of its own.
    let mut is_queued = client.modes.contains(Modes::MULTI);
    let mut keys = SmallVec::<[Upcoming; LOOK_AHEAD_KEYS]>::new();
    for (arguments, plan) in requests.iter().zip(plans) {
        match (plan.command, plan.first_key) {
            // The request before will have brought it near.
            (_, Some(key)) if keys.last().is_some_and(|last| last.is_for(key)) => {}
            (Some(command), Some(key)) => {
                let changes_row = command.spec.flags.contains(Flags::READS_ROW | Flags::WRITE);
                let need = match arguments {
                    _ if is_queued => Need::Record,
                    [_, _, field, _] if changes_row => Need::Change(field),
                    _ => command.need(arguments.get(2).copied()),
                };
                keys.push(Upcoming::new(key, need));
            }
            (Some(command), None) => {
                is_queued |= command.spec.flags.contains(Flags::STARTS_TRANSACTION)
            }
            (None, _) => {}
        }
    }
    server.store.look_ahead(client.database, &keys);
}
