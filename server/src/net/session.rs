//! One client's requests in and replies out, with no socket.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use blitzkv_protocol::{ReplyLimit, ReplyWriter, RequestParser, upcoming_keys};
use smallvec::SmallVec;

use super::limits::{Allowance, is_http};
use crate::engine::{Client, Server};
use crate::{commands, memory};

/// A turn ends after this many requests or reply bytes, so that other clients get the thread.
const TURN_REQUESTS_MAX: usize = 256;
const TURN_REPLY_BYTES_MAX: usize = 256 << 10;
const LOOK_AHEAD_REQUESTS: usize = 16;
const LOOK_AHEAD_BYTES: usize = 2048;
/// Room is made for a request of this size before it runs, not after.
const LARGE_REQUEST_BYTES: usize = 64 << 10;

pub(super) struct Session {
    pub server: Arc<Server>,
    pub client: Client,
    pub reply: ReplyWriter,
    pub parser: RequestParser,
    pub allowance: Allowance,
    pub over_soft_limit_since: Option<Instant>,
}

/// How far [`Session::run`] got.
pub(super) struct Progress {
    pub consumed_bytes: usize,
    /// What is left, if anything, is not a whole request.
    pub needs_input: bool,
}

impl Session {
    pub fn new(server: Arc<Server>, client: Client) -> Self {
        Self {
            allowance: Allowance::new(&server.config.load_full(), client.modes),
            over_soft_limit_since: None,
            server,
            client,
            reply: ReplyWriter::default(),
            parser: RequestParser::default(),
        }
    }

    pub fn takes_requests(&self) -> bool {
        self.client.suspension.is_none()
            && !self.client.is_closing
            && !self.must_wait_for_room()
            && !self.client.handle.is_killed()
    }

    pub fn must_wait_for_room(&self) -> bool {
        self.client.handle.load.must_wait_for_room.load(Relaxed)
    }

    fn renew_allowance(&mut self) {
        self.allowance = Allowance::new(&self.server.config.load(), self.client.modes);
        self.parser.set_limits(self.allowance.request);
        let bytes_max = self.allowance.reply_bytes_max;
        self.reply.set_limit(ReplyLimit {
            bytes_max,
            may_grow_by: memory::has_room_for,
        });
    }

    /// Runs one turn's worth of the requests at the front of `input`.
    pub fn run(&mut self, input: &mut [u8]) -> Progress {
        self.renew_allowance();
        commands::begin_turn(&self.server, &mut self.client, &mut self.reply);
        let progress = self.run_requests(input);
        commands::end_turn(&mut self.client);
        progress
    }

    fn prefetch(&self, input: &[u8]) {
        let window = &input[..input.len().min(LOOK_AHEAD_BYTES)];
        let keys = upcoming_keys(window).take(LOOK_AHEAD_REQUESTS).flatten();
        self.server.store.prefetch(self.client.database, keys);
    }

    fn run_requests(&mut self, input: &mut [u8]) -> Progress {
        let reply_end_max = self.reply.as_bytes().len() + TURN_REPLY_BYTES_MAX;
        let mut consumed_bytes = 0;
        for turn in 0..TURN_REQUESTS_MAX {
            if !self.takes_requests() || self.reply.as_bytes().len() > reply_end_max {
                break;
            }
            let rest = &mut input[consumed_bytes..];
            let is_inline = rest.first() != Some(&b'*');
            let length = match self.parser.parse(rest) {
                Ok(Some(length)) => length,
                Ok(None) => {
                    return Progress {
                        consumed_bytes,
                        needs_input: true,
                    };
                }
                Err(error) => {
                    tracing::debug!("closing {}: {error}", self.client.handle.address);
                    self.reply.error(self.allowance.error_text(error));
                    self.client.is_closing = true;
                    break;
                }
            };
            consumed_bytes += length;
            if turn % LOOK_AHEAD_REQUESTS == 0 {
                self.prefetch(&rest[length..]);
            }
            let arguments: SmallVec<[&[u8]; 64]> = self.parser.arguments(rest).collect();
            if is_inline && is_http(&arguments) {
                self.client.is_closing = true;
            } else if !arguments.is_empty() {
                if length > LARGE_REQUEST_BYTES {
                    self.server.make_room(length);
                }
                self.client.handle.collect_mail(self.reply.buffer_mut());
                let modes = self.client.modes;
                commands::execute(&self.server, &mut self.client, &mut self.reply, &arguments);
                if self.client.modes != modes {
                    self.renew_allowance();
                }
            }
        }
        Progress {
            consumed_bytes,
            needs_input: false,
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.server.report_buffers(&self.client.handle, 0, 0);
        self.client.disconnect(&self.server);
    }
}
