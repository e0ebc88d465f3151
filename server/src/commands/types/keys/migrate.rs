//! `MIGRATE`: moves keys to another server. Their shards stay locked throughout, and a key is
//! removed only once the target has said that it has it.

use std::net::ToSocketAddrs;
use std::time::Duration;

use crate::commands::arguments::{Options, integer, is};
use crate::commands::types::shared::dump_payload;
use crate::engine::{
    Arguments, Categories, CommandError, Context, EventClass, Flags, KeySearch, KeyUse, Keys,
    Outcome, Server, Spec,
};
use crate::remote::{Destination, Limits, Remote, Reply, TimedStream};

const KEYS: Keys = Keys::Found(KeySearch::Migrate);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("migrate", -6, Flags::WRITE, KEYS, migrate, "Moves or copies keys to another server.")
        .syntax("host port key database milliseconds [COPY] [REPLACE] [AUTH password|AUTH2 username password] [KEYS key...]")
        .uses(&[KeyUse::READ_DELETE]).category(Categories::DANGEROUS).secrets(is_credential),
];

/// Other clients wait meanwhile, so the caller does not get to choose any length.
const TIMEOUT_MS_MAX: i64 = 60_000;
/// Keys go out until they make this much, and then their replies are read.
const BATCH_BYTES: usize = 1 << 20;

const CANNOT_CONNECT: CommandError =
    CommandError::fixed("IOERR error or timeout connecting to the client");
const CANNOT_WRITE: CommandError =
    CommandError::fixed("IOERR error or timeout writing to target instance");
const CANNOT_READ: CommandError =
    CommandError::fixed("IOERR error or timeout reading to target instance");

#[derive(Default)]
struct Migration<'a> {
    database: i64,
    timeout: Duration,
    copies: bool,
    replaces: bool,
    /// `KEYS` is the last word.
    names_no_key: bool,
    /// The arguments of `AUTH`, if any.
    credentials: Vec<&'a [u8]>,
}

impl<'a> Migration<'a> {
    fn parse(arguments: Arguments<'a>) -> Outcome<Self> {
        let (mut migration, mut words) = (Self::default(), Options(&arguments[6..]));
        while let Some(word) = words.next() {
            if is(word, "copy") {
                migration.copies = true;
            } else if is(word, "replace") {
                migration.replaces = true;
            } else if is(word, "auth") {
                migration.credentials = vec![words.value()?];
            } else if is(word, "auth2") {
                migration.credentials = vec![words.value()?, words.value()?];
            } else if !is(word, "keys") {
                return Err(CommandError::SYNTAX);
            } else if arguments[3].is_empty() {
                migration.names_no_key = words.0.is_empty();
                break;
            } else {
                return Err(CommandError::fixed(
                    "ERR When using MIGRATE KEYS option, the key argument must be set to the empty \
                     string",
                ));
            }
        }
        migration.timeout = Duration::from_millis(match integer(arguments[5])? {
            ..=0 => 1000,
            millis => millis.min(TIMEOUT_MS_MAX) as u64,
        });
        migration.database = integer(arguments[4])?;
        Ok(migration)
    }
}

/// A connection to the target.
struct Link {
    remote: Remote<TimedStream>,
    timeout: Duration,
}

impl Link {
    /// One that has logged in and selected the database. No key goes out before both have
    /// succeeded, since it would land somewhere else.
    fn open(server: &Server, destination: &Destination, migration: &Migration) -> Outcome<Self> {
        let timeout = migration.timeout;
        if let Some(remote) = server.migration_links.take(destination) {
            let mut link = Self { remote, timeout };
            match link.introduce(migration) {
                Ok(outcome) => return outcome.map(|()| link),
                // The target has closed the connection, unless it is just slow.
                Err(error) if link.remote.stream_mut().has_timed_out() => return Err(error),
                Err(_) => {}
            }
        }
        let config = server.config.load_full();
        let addresses = (&destination.host[..], destination.port).to_socket_addrs();
        let stream = (addresses.into_iter().flatten())
            .find_map(|address| config.connect(&address, timeout).ok())
            .filter(|stream| stream.set_nodelay(true).is_ok());
        let stream = TimedStream::new(stream.ok_or(CANNOT_CONNECT)?);
        let mut link = Self {
            remote: Remote::new(stream, Limits::STATUS),
            timeout,
        };
        link.introduce(migration)?.map(|()| link)
    }

    /// The outer error is the connection's, and the inner one the target's.
    fn introduce(&mut self, migration: &Migration) -> Outcome<Outcome> {
        let logs_in = !migration.credentials.is_empty();
        if logs_in {
            self.remote
                .send(&[&[&b"AUTH"[..]], &migration.credentials[..]].concat());
        }
        self.remote
            .send(&["SELECT", &migration.database.to_string()]);
        self.flush()?;
        let logged_in = if logs_in { self.receive()? } else { Ok(()) };
        Ok(logged_in.and(self.receive()?))
    }

    fn flush(&mut self) -> Outcome {
        self.remote.stream_mut().allow(self.timeout);
        self.remote.flush().or(Err(CANNOT_WRITE))
    }

    /// Nothing but `OK` counts as success, in case the target is no Redis at all.
    fn receive(&mut self) -> Outcome<Outcome> {
        self.remote.stream_mut().allow(self.timeout);
        match self.remote.receive() {
            Ok(Reply::Status(text)) if text == b"OK" => Ok(Ok(())),
            Ok(Reply::Error(text)) => Ok(Err(CommandError::new(format!(
                "ERR Target instance replied with error: {text}"
            )))),
            _ => Err(CANNOT_READ),
        }
    }

    /// Queues the key's `RESTORE`, and returns about how long that is.
    fn send_key(&mut self, cx: &mut Context, key: &[u8], replaces: bool) -> Outcome<Option<usize>> {
        let (dialect, now_ms) = (
            cx.server.config.load().blitz_rdb_dialect.into(),
            cx.now_ms(),
        );
        let mut entry = cx.db.peek(key);
        let Some(value) = entry.value()? else {
            return Ok(None);
        };
        // Zero means no expiry.
        let ttl_ms = entry
            .expiry_ms()
            .map_or(0, |at| at.saturating_sub(now_ms).max(1));
        let (ttl_ms, payload) = (ttl_ms.to_string(), dump_payload(&value, dialect)?);
        let words = [b"RESTORE", key, ttl_ms.as_bytes(), &payload, b"REPLACE"];
        self.remote.send(&words[..4 + usize::from(replaces)]);
        Ok(Some(key.len() + payload.len()))
    }
}

fn migrate(cx: &mut Context, arguments: Arguments) -> Outcome {
    let migration = Migration::parse(arguments)?;
    let keys = KEYS.positions(arguments).map(|at| arguments[at]);
    let keys: Vec<_> = keys.filter(|key| cx.db.entry(key).exists()).collect();
    if keys.is_empty() || migration.names_no_key {
        cx.reply.status("NOKEY");
        return Ok(());
    }
    let port = integer(arguments[2])
        .ok()
        .and_then(|port| port.try_into().ok());
    let destination = Destination {
        host: String::from_utf8_lossy(arguments[1]).into(),
        port: port.ok_or(CANNOT_CONNECT)?,
        logs_in: !migration.credentials.is_empty(),
    };
    let mut link = Link::open(cx.server, &destination, &migration)?;
    let (mut keys, mut first_refusal) = (keys.into_iter().peekable(), Ok(()));
    while keys.peek().is_some() {
        let (mut batch, mut batch_bytes) = (Vec::new(), 0);
        while let Some(key) = keys.next_if(|_| batch_bytes < BATCH_BYTES) {
            if let Some(bytes) = link.send_key(cx, key, migration.replaces)? {
                batch.push(key);
                batch_bytes += bytes;
            }
        }
        link.flush()?;
        for key in batch {
            let restored = link.receive()?;
            if restored.is_ok() && !migration.copies && cx.db.peek(key).remove() {
                cx.changed(key, EventClass::Generic, "del");
                cx.journal_as(&[b"DEL", key]);
            }
            first_refusal = first_refusal.and(restored);
        }
    }
    cx.server.migration_links.put(destination, link.remote);
    first_refusal?;
    cx.reply.ok();
    Ok(())
}

fn is_credential(arguments: Arguments, at: usize) -> bool {
    let follows = |distance, option| at >= 6 + distance && is(arguments[at - distance], option);
    follows(1, "auth") || follows(1, "auth2") || follows(2, "auth2")
}
