//! `CLIENT INFO`, `LIST` and `KILL`.

use std::sync::Arc;
use std::time::Instant;

use blitzkv_protocol::Protocol;

use super::filter::Filter;
use crate::commands::dispatch::table;
use crate::engine::notifications::tracking::{TrackingMode, TrackingOptions};
use crate::engine::{
    Arguments, ClientHandle, CommandError, Context, Labels, Modes, Outcome, Server, Status,
};

/// Everything that is shown of a client, read once.
pub(super) struct Portrait {
    pub handle: Arc<ClientHandle>,
    pub status: Status,
    pub labels: Labels,
    tracking: Option<TrackingOptions>,
}

impl Portrait {
    fn of(server: &Server, handle: Arc<ClientHandle>) -> Self {
        let labels = handle.labels.lock().clone();
        Self {
            status: handle.status(),
            tracking: server.notifications.tracking.options(handle.id),
            labels,
            handle,
        }
    }

    pub fn flags(&self) -> String {
        let has = |mode| self.status.modes.contains(mode);
        let tracking = self.tracking.as_ref();
        let letters = [
            ('O', has(Modes::MONITOR)),
            ('S', has(Modes::REPLICA)),
            ('M', has(Modes::PRIMARY)),
            ('P', has(Modes::SUBSCRIBED)),
            ('x', has(Modes::MULTI)),
            ('b', self.status.is_blocked),
            ('t', has(Modes::TRACKING)),
            (
                'R',
                tracking.is_some_and(|options| options.is_redirect_broken),
            ),
            (
                'B',
                tracking.is_some_and(|options| options.mode == TrackingMode::Broadcast),
            ),
            ('d', self.handle.is_watch_broken()),
            ('U', self.handle.address.starts_with('/')),
            ('r', has(Modes::READONLY)),
            ('e', has(Modes::NO_EVICT)),
            ('T', has(Modes::NO_TOUCH)),
            ('I', self.labels.is_import_source),
        ];
        let flags: String = letters
            .iter()
            .filter(|(_, holds)| *holds)
            .map(|(letter, _)| letter)
            .collect();
        if flags.is_empty() { "N".into() } else { flags }
    }

    pub fn capabilities(&self) -> &'static str {
        if self.labels.follows_redirects {
            "r"
        } else {
            ""
        }
    }

    fn line(&self) -> String {
        let Self {
            handle,
            status,
            labels,
            tracking,
        } = self;
        let [channels, patterns, shard_channels] = status.subscriptions;
        let queued = if status.modes.contains(Modes::MULTI) {
            status.queued_commands as i64
        } else {
            -1
        };
        let command = status
            .last_command
            .map_or("NULL", |id| &table::all()[id].full_name);
        let fields: [(&str, &dyn std::fmt::Display); _] = [
            ("id", &handle.id),
            ("addr", &handle.address),
            ("laddr", &handle.local_address),
            ("fd", &labels.descriptor.unwrap_or(-1)),
            ("name", &labels.name),
            ("age", &handle.connected_at.elapsed().as_secs()),
            ("idle", &status.last_active.elapsed().as_secs()),
            ("flags", &self.flags()),
            ("capa", &self.capabilities()),
            ("db", &status.database),
            ("sub", &channels),
            ("psub", &patterns),
            ("ssub", &shard_channels),
            ("multi", &queued),
            ("watch", &status.watched_keys),
            ("qbuf", &handle.load.input_bytes()),
            // Some clients insist on the fields that are 0. Such buffers do not exist here.
            ("qbuf-free", &0),
            ("argv-mem", &0),
            ("multi-mem", &status.queued_bytes),
            ("rbs", &0),
            ("rbp", &0),
            ("obl", &0),
            ("oll", &0),
            ("omem", &handle.load.output_bytes()),
            ("tot-mem", &handle.load.bytes()),
            (
                "events",
                &if handle.load.output_bytes() > 0 {
                    "rw"
                } else {
                    "r"
                },
            ),
            ("cmd", &command),
            ("user", &handle.user_name()),
            ("redir", &super::tracking::redirection(tracking.as_ref())),
            (
                "resp",
                &if handle.protocol() == Protocol::Resp3 {
                    3
                } else {
                    2
                },
            ),
            ("lib-name", &labels.lib_name),
            ("lib-ver", &labels.lib_version),
            ("tot-net-in", &handle.load.received.bytes()),
            ("tot-net-out", &handle.load.sent.bytes()),
            ("tot-cmds", &status.commands),
        ];
        fields
            .map(|(name, value)| format!("{name}={value}"))
            .join(" ")
            + "\n"
    }
}

/// The client's line of `CLIENT LIST`, without its end.
pub fn describe(server: &Server, handle: &Arc<ClientHandle>) -> String {
    let mut line = Portrait::of(server, handle.clone()).line();
    line.pop();
    line
}

/// The open connections that pass `filter`, oldest first.
fn matching(cx: &Context, filter: &Filter) -> Vec<Portrait> {
    cx.client.share_status(Instant::now());
    let mut handles: Vec<_> = cx
        .server
        .clients
        .by_id
        .iter()
        .map(|entry| entry.value().clone())
        .collect();
    handles.retain(|handle| !handle.is_killed());
    handles.sort_unstable_by_key(|handle| handle.id);
    let portraits = handles
        .into_iter()
        .map(|handle| Portrait::of(cx.server, handle));
    portraits
        .filter(|client| filter.passes(client, cx.client.handle.id))
        .collect()
}

pub(super) fn info(cx: &mut Context, _: Arguments) -> Outcome {
    cx.client.share_status(Instant::now());
    cx.reply.verbatim(
        b"txt",
        Portrait::of(cx.server, cx.client.handle.clone()).line(),
    );
    Ok(())
}

pub(super) fn list(cx: &mut Context, arguments: Arguments) -> Outcome {
    let clients = matching(cx, &Filter::parse(cx.server, &arguments[2..], false)?);
    cx.reply.verbatim(
        b"txt",
        clients.iter().map(Portrait::line).collect::<String>(),
    );
    Ok(())
}

pub(super) fn kill(cx: &mut Context, arguments: Arguments) -> Outcome {
    let victims = match arguments[2..] {
        [address] => matching(cx, &Filter::parse(cx.server, &[b"addr", address], false)?),
        _ => matching(cx, &Filter::parse(cx.server, &arguments[2..], true)?),
    };
    for victim in &victims {
        match victim.handle.id == cx.client.handle.id {
            true => cx.client.is_closing = true,
            false => victim.handle.kill(),
        }
    }
    match arguments.len() {
        3 if victims.is_empty() => return Err(CommandError::fixed("ERR No such client")),
        3 => cx.reply.ok(),
        _ => cx.reply.count(victims.len()),
    }
    Ok(())
}
