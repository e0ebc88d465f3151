//! Dispatch for a client in some mode, or a server in some condition. The checks come in Redis's
//! order, since the first that fails decides the error.

use std::sync::Arc;
use std::time::Duration;

use blitzkv_protocol::ReplyWriter;

use super::checks::{Place, check_allowed};
use super::table::{self, Command};
use super::{permissions, renaming, scripting, transactions};
use crate::commands::admin::cluster;
use crate::commands::dispatch;
use crate::engine::{
    Arguments, Client, CommandError, Condition, Context, Flags, Modes, Outcome, Server,
};
use crate::store::{OnExpiry, ShardSet};

/// How often a command that waits for a slow script looks again.
const SLOW_SCRIPT_POLL: Duration = Duration::from_millis(10);

#[inline(never)]
pub(super) fn execute(
    server: &Arc<Server>,
    client: &mut Client,
    reply: &mut ReplyWriter,
    arguments: Arguments,
) {
    let (modes, reply_start) = (client.modes, reply.as_bytes().len());
    let (name_as_sent, mut command) = (arguments[0], None);
    let renamed = match client.handle.id == 0 || modes.contains(Modes::PRIMARY) {
        true => Ok(None),
        false => renaming::with_own_name(arguments),
    };
    let arguments = match &renamed {
        Ok(Some(words)) => words,
        _ => arguments,
    };
    let outcome = authenticate(server, client, arguments).and_then(|()| {
        renamed.as_ref().map_err(CommandError::clone)?;
        let found = *command.insert(table::resolve(arguments)?);
        while !attempt(server, client, reply, found, arguments)? {}
        Ok(())
    });
    if let Err(error) = outcome {
        refuse(
            server,
            client,
            reply,
            command.or_else(|| table::named(arguments).filter(|_| renamed.is_ok())),
            &error,
        );
    }
    if let Some(words) = &mut client.postponed {
        words[0] = name_as_sent.into();
        return;
    }
    let has = |flag| command.is_some_and(|command| command.spec.flags.contains(flag));
    if !client.modes.contains(Modes::MULTI) && !has(Flags::KEEPS_CACHING) {
        client.modes.remove(Modes::CACHING);
    }
    if modes.intersects(Modes::REPLY_OFF | Modes::REPLY_SKIP) {
        let answer = &reply.as_bytes()[reply_start..];
        let has_run = !answer.starts_with(b"-") && answer != b"+QUEUED\r\n";
        if has_run && has(Flags::SETS_REPLY_MODE) {
            return;
        }
        client.modes.remove(Modes::REPLY_SKIP);
        let is_heard = has(Flags::RESETS_CLIENT) && !modes.contains(Modes::REPLY_SKIP);
        if !(has_run && (is_heard || has(Flags::REPLIES_WITH_MESSAGES))) {
            silence(client, reply, reply_start);
        }
    }
}

/// Answers a request that will not run, and spoils the transaction that it was meant for.
#[cold]
pub(super) fn refuse(
    server: &Server,
    client: &mut Client,
    reply: &mut ReplyWriter,
    command: Option<&Command>,
    error: &CommandError,
) {
    let mut text = error.text().to_vec();
    client.transaction.is_spoiled |= client.modes.contains(Modes::MULTI);
    if let Some(command) = command {
        server.stats.count_rejection(command.id);
        if command.spec.flags.contains(Flags::RUNS_TRANSACTION) {
            client.end_transaction(server);
            let reason = text.strip_prefix(b"ERR ").unwrap_or(&text);
            text = [b"EXECABORT Transaction discarded because of: ", reason].concat();
        }
    }
    server.stats.count_error(&text);
    reply.error(text);
}

fn authenticate(server: &Server, client: &Client, arguments: Arguments) -> Outcome {
    let is_open =
        || table::find(arguments[0]).is_some_and(|it| it.spec.flags.contains(Flags::NO_AUTH));
    if client.needs_password(server) && !is_open() {
        return Err(CommandError::fixed("NOAUTH Authentication required."));
    }
    Ok(())
}

/// Runs, queues or postpones the command. Returns false if the conditions changed meanwhile.
fn attempt(
    server: &Arc<Server>,
    client: &mut Client,
    reply: &mut ReplyWriter,
    command: &'static Command,
    arguments: Arguments,
) -> Outcome<bool> {
    let (name, conditions) = (command.full_name.as_str(), server.conditions.get());
    let in_multi = client.modes.contains(Modes::MULTI);
    let mut flags = scripting::flags_of(server, command, arguments);
    let mut shards = match in_multi {
        true => command.shards(arguments),
        false => dispatch::shards_alone(server, client, command, arguments),
    };
    if in_multi && flags.contains(Flags::NO_MULTI) {
        return Err(CommandError::new(format!(
            "ERR Command '{name}' not allowed inside a transaction"
        )));
    }
    permissions::check_request(server, client, command, arguments)?;
    cluster::check_served_here(server, client, &command.spec, arguments, flags)?;
    let is_queued = in_multi && !flags.contains(Flags::NOT_QUEUED);
    if in_multi && flags.contains(Flags::RUNS_TRANSACTION) {
        (flags, shards) = (client.transaction.flags(), client.transaction.shards);
    }

    if conditions.contains(Condition::SLOW_SCRIPT)
        && !client.is_trusted()
        && !flags.contains(Flags::ALLOW_BUSY)
    {
        scripting::check_not_busy(server)?;
        // The checks may need shards too, to evict.
        postpone(client, arguments, tokio::time::sleep(SLOW_SCRIPT_POLL));
        return Ok(true);
    }
    check_allowed(server, client, flags, Place::Request)?;
    check_modes(client, reply, command)?;
    let is_paused = conditions.contains(Condition::PAUSED) && !client.is_trusted();
    let writes = flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE);
    if is_paused && let Some(wait) = server.clients.pause.wait(&server.conditions, writes) {
        postpone(client, arguments, wait);
        return Ok(true);
    }
    if is_queued {
        transactions::queue(client, reply, command, arguments, flags, shards)?;
        permissions::note_queued(server, client, command, arguments);
        return Ok(true);
    }
    let on_expiry = client.on_expiry;
    if is_paused && on_expiry == OnExpiry::Delete && server.clients.pause.is_active() {
        client.on_expiry = OnExpiry::Hide;
    }
    let may_wait =
        client.is_trusted() || shards == ShardSet::NONE && flags.contains(Flags::ALLOW_BUSY);
    let known = match (may_wait, writes) {
        (true, _) => Condition::all(),
        // A write gets here only if there is no pause, so any pause is a new one.
        (false, true) => conditions - Condition::PAUSED,
        (false, false) => conditions,
    };
    let mut cx = Context::new(server, client, reply, ShardSet::NONE);
    let has_run = dispatch::lock_and_run(&mut cx, command, arguments, shards, known);
    drop(cx);
    client.on_expiry = on_expiry;
    Ok(has_run)
}

fn check_modes(client: &Client, reply: &ReplyWriter, command: &Command) -> Outcome {
    let name = command.full_name.as_str();
    let suits_subscriber = command.spec.flags.contains(Flags::ALLOW_SUBSCRIBED);
    if client.modes.contains(Modes::SUBSCRIBED) && !reply.is_resp3() && !suits_subscriber {
        return Err(CommandError::new(format!(
            "ERR Can't execute '{name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / \
             RESET are allowed in this context"
        )));
    }
    let uses_data = Flags::READONLY | Flags::WRITE | Flags::MAY_REPLICATE;
    if client.modes.intersects(Modes::MONITOR | Modes::REPLICA)
        && command.spec.flags.intersects(uses_data)
    {
        return Err(CommandError::fixed(
            "ERR Replica can't interact with the keyspace",
        ));
    }
    Ok(())
}

fn postpone(
    client: &mut Client,
    arguments: Arguments,
    wait: impl Future<Output = ()> + Send + 'static,
) {
    client.postponed = Some(arguments.iter().map(|word| word.to_vec()).collect());
    client.suspension = Some(Box::pin(async move {
        wait.await;
        Vec::new()
    }));
}

/// Drops the reply to the last command, whether it has been written or is still to come.
fn silence(client: &mut Client, reply: &mut ReplyWriter, reply_start: usize) {
    reply.buffer_mut().truncate(reply_start);
    if let Some(suspension) = client.suspension.take() {
        client.suspension = Some(Box::pin(async move {
            suspension.await;
            Vec::new()
        }));
    }
}
