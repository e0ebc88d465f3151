//! One client's requests in and replies out, with no socket.

use std::sync::Arc;

use blitzkv_protocol::{Limits, ReplyWriter, RequestParser};
use smallvec::SmallVec;

use crate::commands;
use crate::engine::{Client, Server};

/// A turn ends after this many requests or reply bytes, so that other clients get the thread.
const TURN_REQUESTS_MAX: usize = 256;
const TURN_REPLY_BYTES_MAX: usize = 256 << 10;

pub(super) struct Session {
    pub server: Arc<Server>,
    pub client: Client,
    pub reply: ReplyWriter,
    parser: RequestParser,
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
            server,
            client,
            reply: ReplyWriter::default(),
            parser: RequestParser::default(),
        }
    }

    pub fn takes_requests(&self) -> bool {
        self.client.suspension.is_none() && !self.client.is_closing
    }

    /// Runs one turn's worth of the requests at the front of `input`.
    pub fn run(&mut self, input: &mut [u8]) -> Progress {
        commands::begin_turn(&self.server, &mut self.client, &mut self.reply);
        let progress = self.run_requests(input);
        commands::end_turn(&mut self.client);
        progress
    }

    fn run_requests(&mut self, input: &mut [u8]) -> Progress {
        let bulk_bytes_max =
            usize::try_from(self.server.config.load().proto_max_bulk_len).unwrap_or(usize::MAX);
        self.parser.set_limits(Limits {
            bulk_bytes_max,
            ..Limits::default()
        });
        let reply_end_max = self.reply.as_bytes().len() + TURN_REPLY_BYTES_MAX;
        let mut consumed_bytes = 0;
        for _ in 0..TURN_REQUESTS_MAX {
            if !self.takes_requests() || self.reply.as_bytes().len() > reply_end_max {
                break;
            }
            let rest = &mut input[consumed_bytes..];
            match self.parser.parse(rest) {
                Ok(Some(length)) => consumed_bytes += length,
                Ok(None) => {
                    return Progress {
                        consumed_bytes,
                        needs_input: true,
                    };
                }
                Err(error) => {
                    tracing::debug!("closing {}: {error}", self.client.handle.address);
                    self.reply.error(format!("ERR {error}"));
                    self.client.is_closing = true;
                    break;
                }
            }
            let arguments: SmallVec<[&[u8]; 64]> = self.parser.arguments(rest).collect();
            if !arguments.is_empty() {
                self.client.handle.collect_mail(self.reply.buffer_mut());
                commands::execute(&self.server, &mut self.client, &mut self.reply, &arguments);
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
        self.client.disconnect(&self.server);
    }
}
