use std::sync::Arc;

use blitzkv_protocol::ReplyWriter;

use super::notifications::blocking::Blocking;
use super::{Client, Effects, Server};
use crate::store::{Locked, ShardSet};

/// What a command works with. The commands of a transaction, script or pipeline share one.
pub struct Context<'a> {
    pub server: &'a Arc<Server>,
    pub client: &'a mut Client,
    pub reply: &'a mut ReplyWriter,
    /// The shards of the command's keys, on the client's database.
    pub db: Locked<'a>,
    pub effects: Effects,
}

impl<'a> Context<'a> {
    #[inline]
    pub fn new(
        server: &'a Arc<Server>,
        client: &'a mut Client,
        reply: &'a mut ReplyWriter,
        shards: ShardSet,
    ) -> Self {
        let mut db = server.store.lock(shards, client.database);
        db.clock.on_expiry = client.on_expiry;
        Self {
            server,
            client,
            reply,
            db,
            effects: Effects::default(),
        }
    }

    /// Puts the messages that wait for the client before the reply about to be written, since it
    /// could not tell them from replies afterwards. Inside a transaction's reply there is no room.
    pub fn deliver_mail(&mut self) {
        if self.client.blocking == Blocking::Allowed {
            self.client.handle.collect_mail(self.reply.buffer_mut());
        }
    }

    pub fn now_ms(&self) -> u64 {
        self.db.clock.now_ms()
    }
}
