//! One client's requests in and replies out, with no socket.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use blitzkv_protocol::{ReplyLimit, ReplyWriter, RequestParser};
use smallvec::SmallVec;

use super::limits::{Allowance, is_http};
use crate::commands::{self, PIPELINE_REQUESTS_MAX, Ticket};
use crate::engine::{Client, Server, maxmemory};
use crate::memory;

/// A turn ends after this many requests or reply bytes, so that other clients get the thread.
const TURN_REQUESTS_MAX: usize = 256;
const TURN_REPLY_BYTES_MAX: usize = 256 << 10;
/// The words of the requests that run together.
const USUAL_WORDS_MAX: usize = 128;
const LONE_WORDS_MAX: usize = 8;
const LONE_BYTES_MAX: usize = 512;
/// Memory is freed for a request of this size before it runs, not after.
pub(super) const LARGE_REQUEST_BYTES: usize = 64 << 10;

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
            allowance: Allowance::new(&server, &client),
            over_soft_limit_since: None,
            server,
            client,
            reply: ReplyWriter::default(),
            parser: RequestParser::default(),
        }
    }

    pub fn takes_requests(&self) -> bool {
        takes_requests(&self.client)
    }

    pub fn must_wait_for_memory(&self) -> bool {
        self.client.handle.load.must_wait_for_memory.load(Relaxed)
    }

    fn renew_allowance(&mut self) {
        self.allowance = Allowance::new(&self.server, &self.client);
        self.parser.set_limits(self.allowance.request);
        let bytes_max = self.allowance.reply_bytes_max;
        self.reply.set_limit(ReplyLimit {
            bytes_max,
            may_grow_by: memory::can_allocate,
        });
    }

    /// Runs one turn's worth of the requests at the front of `input`.
    pub fn run(&mut self, input: &mut [u8]) -> Progress {
        self.renew_allowance();
        commands::begin_turn(&self.server, &mut self.client, &mut self.reply);
        let progress = self.run_requests(input);
        commands::end_turn(&self.server, &mut self.client);
        progress
    }

    /// A ticket if `input` is one short request that gains from waiting for others.
    pub fn ticket_for(&self, input: &[u8]) -> Option<Ticket> {
        let mut words = [&[][..]; LONE_WORDS_MAX];
        let (count, length) = self.parser.parse_usual(input, &mut words)?;
        if length < input.len() || length > LONE_BYTES_MAX {
            return None;
        }
        Ticket::take(&self.server, &self.client, &words[..count])
    }

    fn run_requests(&mut self, input: &mut [u8]) -> Progress {
        let reply_end_max = self.reply.as_bytes().len() + TURN_REPLY_BYTES_MAX;
        let may_go_on = |client: &Client, reply: &ReplyWriter| {
            takes_requests(client) && reply.as_bytes().len() <= reply_end_max
        };
        let (mut consumed_bytes, mut requests, mut needs_input) = (0, 0, false);
        while !needs_input && requests < TURN_REQUESTS_MAX && may_go_on(&self.client, &self.reply) {
            let (rest, modes) = (&mut input[consumed_bytes..], self.client.modes);
            let usual = if rest.first() != Some(&b'*') {
                None
            } else {
                self.run_usual(rest, may_go_on)
            };
            let ran = usual.or_else(|| Some((1, self.run_one(rest)?)));
            let (count, length) = ran.unwrap_or_default();
            (requests, consumed_bytes, needs_input) =
                (requests + count, consumed_bytes + length, ran.is_none());
            if self.client.modes != modes {
                self.renew_allowance();
            }
        }
        Progress {
            consumed_bytes,
            needs_input,
        }
    }

    /// Runs the short requests at the front of `input` together, if there are any. Returns how many
    /// have run, and their length.
    #[inline]
    fn run_usual(
        &mut self,
        input: &[u8],
        may_go_on: impl Fn(&Client, &ReplyWriter) -> bool,
    ) -> Option<(usize, usize)> {
        let mut words = [&[][..]; USUAL_WORDS_MAX];
        let (mut room, mut count) = (&mut words[..], 0);
        let (mut requests, mut ends) = (
            [&[][..]; PIPELINE_REQUESTS_MAX],
            [0; PIPELINE_REQUESTS_MAX + 1],
        );
        while count < requests.len()
            && let Some((word_count, length)) = self.parser.parse_usual(&input[ends[count]..], room)
            && length <= self.allowance.usual_bytes_max
        {
            let (own, rest) = room.split_at_mut(word_count);
            (requests[count], ends[count + 1], room) = (own, ends[count] + length, rest);
            count += 1;
        }
        (count > 0).then(|| {
            let (client, reply) = (&mut self.client, &mut self.reply);
            let done =
                commands::execute_all(&self.server, client, reply, &requests[..count], may_go_on);
            (done, ends[done])
        })
    }

    /// Runs the request at the front of `input` and returns its length, unless it is not whole yet.
    #[inline(never)]
    fn run_one(&mut self, input: &mut [u8]) -> Option<usize> {
        let is_inline = input.first() != Some(&b'*');
        let length = match self.parser.parse(input) {
            Ok(length) => length?,
            Err(error) => {
                tracing::debug!("closing {}: {error}", self.client.handle.address);
                self.reply.error(self.allowance.error_text(error));
                self.client.is_closing = true;
                return Some(0);
            }
        };
        let arguments: SmallVec<[&[u8]; 64]> = self.parser.arguments(input).collect();
        if is_inline && is_http(&arguments) {
            self.client.is_closing = true;
        } else if !arguments.is_empty() {
            if length > LARGE_REQUEST_BYTES {
                maxmemory::free_memory(&self.server, length);
            }
            commands::execute(&self.server, &mut self.client, &mut self.reply, &arguments);
            commands::log_request(&self.server, &self.client, &arguments, length);
        }
        Some(length)
    }
}

#[inline]
fn takes_requests(client: &Client) -> bool {
    client.suspension.is_none()
        && !client.is_closing
        && !client.handle.load.must_wait_for_memory.load(Relaxed)
        && !client.handle.is_killed()
}

impl Drop for Session {
    fn drop(&mut self) {
        self.server
            .clients
            .report_buffers(&self.server, &self.client.handle, 0, 0);
        self.client.disconnect(&self.server);
    }
}
