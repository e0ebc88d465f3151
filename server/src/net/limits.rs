//! What one connection may send, and how much it may leave the server holding.

use std::time::{Duration, Instant};

use blitzkv_protocol::{Limits, ProtocolError};
use parking_lot::Mutex;

use super::session::{LARGE_REQUEST_BYTES, Session};
use crate::config::ClientClass;
use crate::engine::{Client, Counter, Modes, Server, maxmemory};

const ARGUMENTS_MAX: usize = 1 << 24;
/// With this much unsent, further requests are buffered, not run: they are smaller than replies.
const UNSENT_BYTES_TO_PAUSE: usize = 16 << 20;

/// Before AUTH: enough for any login, as in Redis.
const STRANGER_REQUEST: Limits = Limits {
    bulk_bytes_max: 16 << 10,
    arguments_max: 10,
    line_bytes_max: 16 << 10,
};
const STRANGER_BUFFER_BYTES: usize = 256 << 10;

/// The limits in force for a turn.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub request: Limits,
    pub is_stranger: bool,
    pub unsent_bytes_to_pause: usize,
    pub reply_bytes_max: usize,
    /// A longer request runs by itself, to have memory freed for it or to be logged.
    pub usual_bytes_max: usize,
    input_bytes_max: usize,
}

/// A setting in which 0 means no limit.
fn bound(bytes: u64) -> usize {
    usize::try_from(bytes)
        .ok()
        .filter(|&bytes| bytes > 0)
        .unwrap_or(usize::MAX)
}

impl Allowance {
    pub fn new(server: &Server, client: &Client) -> Self {
        let (config, modes) = (server.config.load(), client.modes);
        let clients_bytes_max = if modes.contains(Modes::NO_EVICT) {
            usize::MAX
        } else {
            config.clients_bytes_with_room()
        };
        let hard_bytes = bound(
            config
                .client_output_buffer_limit
                .of(class(modes))
                .hard_bytes,
        );
        let allowance = Self {
            request: Limits {
                bulk_bytes_max: bound(config.proto_max_bulk_len),
                arguments_max: ARGUMENTS_MAX,
                ..Limits::default()
            },
            is_stranger: false,
            unsent_bytes_to_pause: UNSENT_BYTES_TO_PAUSE.min(clients_bytes_max / 32),
            usual_bytes_max: usize::try_from(config.commandlog_request_larger_than)
                .unwrap_or(usize::MAX)
                .saturating_sub(1)
                .min(LARGE_REQUEST_BYTES),
            reply_bytes_max: hard_bytes.min(clients_bytes_max),
            input_bytes_max: bound(config.client_query_buffer_limit).min(clients_bytes_max),
        };
        if !client.needs_password(server) {
            return allowance;
        }
        Self {
            request: STRANGER_REQUEST,
            is_stranger: true,
            unsent_bytes_to_pause: STRANGER_BUFFER_BYTES,
            input_bytes_max: STRANGER_BUFFER_BYTES,
            ..allowance
        }
    }

    pub fn error_text(&self, error: ProtocolError) -> String {
        match error {
            ProtocolError::TooManyArguments if self.is_stranger => {
                "ERR Protocol error: unauthenticated multibulk length".into()
            }
            ProtocolError::BulkTooLong if self.is_stranger => {
                "ERR Protocol error: unauthenticated bulk length".into()
            }
            _ => format!("ERR {error}"),
        }
    }
}

fn class(modes: Modes) -> ClientClass {
    match modes {
        _ if modes.contains(Modes::REPLICA) => ClientClass::Replica,
        _ if modes.contains(Modes::SUBSCRIBED) => ClientClass::Subscriber,
        _ => ClientClass::Normal,
    }
}

impl Session {
    /// Applies the limits to what the connection holds after a turn. One that is over a limit is
    /// marked as closing, or killed.
    #[inline]
    pub fn check_buffers(&mut self, unparsed_bytes: usize, unsent_bytes: usize) {
        const SMALL_BYTES: usize = 64 << 10;
        let parsed_bytes = if unparsed_bytes > 0 {
            self.parser.memory_bytes()
        } else {
            0
        };
        let input_bytes =
            unparsed_bytes + parsed_bytes + self.client.transaction.bytes + self.client.name_bytes;
        if input_bytes > self.allowance.input_bytes_max && !self.client.is_closing {
            self.refuse_input();
        }
        if unsent_bytes > 0 || self.over_soft_limit_since.is_some() {
            self.check_output(unsent_bytes);
        }
        let input_bytes = if self.client.is_closing {
            0
        } else {
            input_bytes
        };
        // First, since what clients may hold depends on whether there is room.
        if input_bytes + unsent_bytes > self.client.handle.load.bytes().max(SMALL_BYTES) {
            maxmemory::free_memory(&self.server, 0);
        }
        self.server.clients.report_buffers(
            &self.server,
            &self.client.handle,
            input_bytes,
            unsent_bytes,
        );
    }

    #[cold]
    fn refuse_input(&mut self) {
        let bytes_max = self.allowance.input_bytes_max;
        let limit = match self.allowance.is_stranger {
            true => "the limit before AUTH",
            false if bytes_max as u64 == self.server.config.load().client_query_buffer_limit => {
                "client-query-buffer-limit"
            }
            false => "maxmemory-clients",
        };
        tracing::warn!(
            "Closing {}: its pending requests exceed {limit}",
            self.client.handle.address
        );
        self.server.stats.add(Counter::InputLimitDisconnections, 1);
        self.client.suspension = None;
        self.client.reset(&self.server);
        self.client.is_closing = true;
        self.reply.error(format!(
            "ERR Protocol error: pending requests exceed {limit} ({bytes_max} bytes)"
        ));
    }

    fn check_output(&mut self, unsent_bytes: usize) {
        let limit = self
            .server
            .config
            .load()
            .client_output_buffer_limit
            .of(class(self.client.modes));
        let is_over_soft_limit = unsent_bytes > bound(limit.soft_bytes);
        let since =
            is_over_soft_limit.then(|| self.over_soft_limit_since.unwrap_or_else(Instant::now));
        self.over_soft_limit_since = since;
        let has_lasted =
            since.is_some_and(|since| since.elapsed() > Duration::from_secs(limit.soft_seconds));
        if (has_lasted || unsent_bytes > bound(limit.hard_bytes)) && !self.client.handle.is_killed()
        {
            tracing::warn!(
                "Closing {}: its unsent replies exceed client-output-buffer-limit",
                self.client.handle.address
            );
            self.server.stats.add(Counter::OutputLimitDisconnections, 1);
            self.client.handle.kill();
        }
    }
}

/// Whether an inline request is a line of HTTP. A web page, or a service that fetches URLs, can be
/// made to send one with commands in its body.
pub(super) fn is_http(words: &[&[u8]]) -> bool {
    const WARNING_INTERVAL: Duration = Duration::from_secs(60);
    static WARNED_AT: Mutex<Option<Instant>> = Mutex::new(None);
    let is_http = match words {
        [_, _, .., version] if version.starts_with(b"HTTP/") && words[1].contains(&b'/') => true,
        [name, ..] => name.eq_ignore_ascii_case(b"post") || name.eq_ignore_ascii_case(b"host:"),
        [] => false,
    };
    if is_http {
        let mut warned_at = WARNED_AT.lock();
        if warned_at.is_none_or(|at| at.elapsed() > WARNING_INTERVAL) {
            *warned_at = Some(Instant::now());
            tracing::warn!(
                "Closed a connection that sent HTTP to the Redis port, which may be a cross-protocol attack"
            );
        }
    }
    is_http
}
