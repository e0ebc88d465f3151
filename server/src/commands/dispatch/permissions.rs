//! Holds requests against their user's rules. Requests, queued commands at `EXEC`, the commands of
//! scripts and those of blocked clients all pass here.

use std::sync::Arc;
use std::time::Instant;

use smallvec::SmallVec;

use super::table::{self, Command};
use crate::acl::{Account, Denial, Origin, Reason, Request};
use crate::engine::{
    Arguments, Categories, Channels, Client, ClientHandle, CommandError, Context, Counter,
    Databases, Flags, Keys, Modes, Outcome, Server,
};
use crate::store::unix_time_ms;
use crate::text::number::parse_i64;

/// A request that its user may not make.
pub struct Refusal<'a> {
    account: Arc<Account>,
    reason: Reason,
    /// What the log calls the thing that was refused.
    object: &'a [u8],
    /// The word at which it was refused.
    word: &'a [u8],
}

impl Refusal<'_> {
    /// With `names_object` it gives away the key, channel or database.
    pub fn message(&self, names_object: bool) -> Vec<u8> {
        let (word, user) = (self.word, &self.account.name[..]);
        let deed: [&[u8]; 3] = match (self.reason, names_object) {
            (Reason::Key, false) => return "No permissions to access a key".into(),
            (Reason::Channel, false) => return "No permissions to access a channel".into(),
            (Reason::Database, false) => return "No permissions to access database".into(),
            (Reason::Key, true) => [b"access the '", word, b"' key"],
            (Reason::Channel, true) => [b"access the '", word, b"' channel"],
            (Reason::Database, true) => [b"access database ", word, b""],
            _ => [b"run the '", self.object, b"' command"],
        };
        [b"User ", user, b" has no permissions to ", &deed.concat()].concat()
    }

    fn error(&self, prefix: &str) -> CommandError {
        CommandError::new([prefix.as_bytes(), &self.message(false)].concat())
    }

    fn log(&self, server: &Server, handle: &Arc<ClientHandle>, origin: Origin) {
        let names = [self.object, &self.account.name];
        log(server, handle, (self.reason, origin), names);
    }
}

/// What a request needs when it runs on `database`.
fn needs<'a>(
    server: &Server,
    command: &Command,
    arguments: Arguments<'a>,
    database: usize,
) -> Request<'a> {
    let (spec, count) = (&command.spec, || server.config.load().databases);
    let number = |at: usize| {
        let number = usize::try_from(parse_i64(arguments.get(at)?)?).ok()?;
        (number < count()).then_some((at, number))
    };
    let data = Categories::KEYSPACE | Categories::READ | Categories::WRITE;
    let (mut databases, uses_selected) = match spec.databases {
        Databases::Selected => (SmallVec::new(), command.categories.intersects(data)),
        Databases::Named(find) => {
            // The handler refuses the whole request if one of the numbers is wrong.
            let named: Option<_> = find(arguments).into_iter().map(number).collect();
            (named.unwrap_or_default(), false)
        }
        Databases::All => ((0..count()).map(|number| (0, number)).collect(), false),
    };
    if uses_selected || spec.keys != Keys::None {
        SmallVec::push(&mut databases, (0, database));
    }
    Request {
        words: arguments,
        command: (!spec.flags.contains(Flags::NO_AUTH)).then_some(command.id),
        // A script with a wrong count never starts, so its error is about the count.
        keys: match spec.flags.contains(Flags::RUNS_SCRIPT) && spec.keys.is_miscounted(arguments) {
            true => SmallVec::new(),
            false => spec.used_keys(arguments).collect(),
        },
        channels: match spec.channels {
            Channels::None => 0..0,
            Channels::First => 1..2,
            Channels::All | Channels::Patterns => 1..arguments.len(),
        },
        channels_are_patterns: spec.channels == Channels::Patterns,
        databases,
    }
}

/// Asks the rules, and leaves no trace.
pub fn refusal<'a>(
    server: &Server,
    account: &Arc<Account>,
    database: usize,
    command: &'static Command,
    arguments: Arguments<'a>,
) -> Option<Refusal<'a>> {
    let user = account.user();
    if user.is_unrestricted() {
        return None;
    }
    let request = needs(server, command, arguments, database);
    let Denial { reason, position } = user.check(&request).err()?;
    Some(Refusal {
        account: account.clone(),
        reason,
        object: match position {
            0 => command.full_name.as_bytes(),
            _ => arguments[position],
        },
        word: arguments[position],
    })
}

#[inline]
fn refusal_for<'a>(
    server: &Server,
    client: &Client,
    database: usize,
    command: &'static Command,
    arguments: Arguments<'a>,
) -> Option<Refusal<'a>> {
    if !client.may_be_restricted(server) {
        return None;
    }
    let account = client.handle.account.load();
    refusal(server, account.as_ref()?, database, command, arguments)
}

/// For a request that is about to run or to be queued.
pub(super) fn check_request(
    server: &Server,
    client: &mut Client,
    command: &'static Command,
    arguments: Arguments,
) -> Outcome {
    let database = client.transaction.database.unwrap_or(client.database);
    let Some(refusal) = refusal_for(server, client, database, command, arguments) else {
        return Ok(());
    };
    client.last_command = Some(command.id);
    client.share_status(Instant::now());
    refusal.log(server, &client.handle, origin(client));
    Err(refusal.error("NOPERM "))
}

/// Notes the database that the commands queued after this one will run on.
pub(super) fn note_queued(
    server: &Server,
    client: &mut Client,
    command: &Command,
    arguments: Arguments,
) {
    if command.spec.name == "select"
        && let [(_, number)] = needs(server, command, arguments, client.database).databases[..]
    {
        client.transaction.database = Some(number);
    }
}

/// The rules may have changed since the command was queued. `exec` is the number of `EXEC`.
#[inline]
pub(super) fn check_queued(
    cx: &mut Context,
    exec: Option<usize>,
    command: &'static Command,
    arguments: Arguments,
) -> Outcome {
    let Some(refusal) = refusal_within(cx, exec, Origin::Transaction, command, arguments) else {
        return Ok(());
    };
    let reason = match refusal.reason {
        Reason::Command => "no permission to execute the command or subcommand",
        Reason::Key => "no permission to touch the specified keys",
        Reason::Channel => "no permission to access one of the channels used as arguments",
        _ => "no permission",
    };
    Err(CommandError::new(format!(
        "NOPERM ACLs rules changed between the moment the transaction was accumulated and the \
         EXEC call. This command is no longer allowed for the following reason: {reason}"
    )))
}

/// For each command of a script or function. `caller` is the number of `EVAL` or its like.
#[inline]
pub fn check_in_script(
    cx: &mut Context,
    caller: Option<usize>,
    command: &'static Command,
    arguments: Arguments,
) -> Outcome {
    match refusal_within(cx, caller, Origin::Script, command, arguments) {
        Some(refusal) => Err(refusal.error("ERR ACL failure in script: ")),
        None => Ok(()),
    }
}

#[inline]
fn refusal_within<'a>(
    cx: &mut Context,
    caller: Option<usize>,
    origin: Origin,
    command: &'static Command,
    arguments: Arguments<'a>,
) -> Option<Refusal<'a>> {
    let refusal = refusal_for(cx.server, cx.client, cx.client.database, command, arguments)?;
    cx.client.last_command = caller;
    cx.client.share_status(Instant::now());
    refusal.log(cx.server, &cx.client.handle, origin);
    Some(refusal)
}

/// For the command of a blocked client that is about to be served.
pub fn check_blocked(
    server: &Server,
    handle: &Arc<ClientHandle>,
    database: usize,
    command: &'static Command,
    arguments: Arguments,
) -> Outcome {
    let account = handle.account.load_full();
    let Some(refusal) = account.and_then(|it| refusal(server, &it, database, command, arguments))
    else {
        return Ok(());
    };
    refusal.log(server, handle, Origin::Request);
    server.stats.count_rejection(command.id);
    Err(refusal.error("NOPERM "))
}

/// What `redis.acl_check_cmd` answers.
pub fn is_allowed(cx: &Context, command: &'static Command, arguments: Arguments) -> bool {
    refusal_for(cx.server, cx.client, cx.client.database, command, arguments).is_none()
}

/// Whether the running request may also read keys that it does not name, as `SORT` can.
pub fn may_read_any_key(cx: &Context, arguments: Arguments) -> bool {
    let account = cx.client.handle.account.load();
    let account = account
        .as_ref()
        .filter(|_| cx.client.may_be_restricted(cx.server));
    account.is_none_or(|account| {
        table::named(arguments).is_some_and(|command| {
            let request = needs(cx.server, command, arguments, cx.client.database);
            account.user().allows_with_any_key(&request)
        })
    })
}

/// `command` is the word that asked, `AUTH` or `HELLO`.
pub fn log_in(cx: &mut Context, command: &[u8], name: &[u8], password: &[u8]) -> Outcome {
    let Some(account) = cx.server.access.accounts.authenticate(name, password) else {
        cx.client.share_status(Instant::now());
        let kind = (Reason::Password, origin(cx.client));
        log(cx.server, &cx.client.handle, kind, [command, name]);
        return Err(CommandError::fixed(
            "WRONGPASS invalid username-password pair or user is disabled.",
        ));
    };
    cx.client.log_in(account);
    Ok(())
}

/// Logs a new client in as the user that its verified certificate names, if that one is enabled.
pub fn log_in_by_certificate(server: &Server, client: &mut Client, name: &[u8]) {
    let account = server.access.accounts.find(name);
    match account.filter(|it| it.user().is_enabled) {
        Some(account) => client.log_in(account),
        None => {
            let kind = (Reason::Certificate, Origin::Request);
            log(server, &client.handle, kind, [b"", name]);
        }
    }
}

fn origin(client: &Client) -> Origin {
    match client.modes.contains(Modes::MULTI) {
        true => Origin::Transaction,
        false => Origin::Request,
    }
}

/// `names` are of the object and the user.
#[cold]
fn log(server: &Server, handle: &Arc<ClientHandle>, kind: (Reason, Origin), names: [&[u8]; 2]) {
    let counter = match kind.0 {
        Reason::Database => Counter::DeniedDatabases,
        Reason::Command => Counter::DeniedCommands,
        Reason::Key => Counter::DeniedKeys,
        Reason::Channel => Counter::DeniedChannels,
        Reason::Password => Counter::FailedAuthentications,
        Reason::Certificate => Counter::DeniedCertificates,
    };
    server.stats.add(counter, 1);
    let client = crate::commands::admin::client::describe(server, handle);
    let mut log = server.access.log.lock();
    log.add(kind, names, client, unix_time_ms());
    log.entries.truncate(server.config.load().acllog_max_len);
}
