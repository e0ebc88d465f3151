//! What the fuzz targets may reach. It promises nothing to anybody else.

mod files;
mod redis_log;

pub use files::{load_rdb, load_snapshot};
pub use redis_log::read_redis_log;

use std::sync::{Arc, LazyLock};

use blitzkv_protocol::ReplyWriter;
use tokio::runtime::{Builder, Runtime};

use crate::commands;
use crate::commands::table;
use crate::config::Config;
use crate::engine::{Client, Server};
use crate::store::OnExpiry;

/// Waiting commands make timers, which need one.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    Builder::new_current_thread()
        .enable_time()
        .build()
        .expect("a runtime")
});

/// Each command, as `get` or `config|get`, with its least number of words.
pub fn commands() -> impl Iterator<Item = (String, usize)> {
    table::all()
        .iter()
        .map(|it| (it.full_name.clone(), it.spec.arity.unsigned_abs() as usize))
}

/// A server with one client, and no sockets or background threads.
pub struct Sandbox {
    server: Arc<Server>,
    client: Client,
    reply: ReplyWriter,
}

impl Default for Sandbox {
    fn default() -> Self {
        let server = Server::new(Config {
            proto_max_bulk_len: 1 << 20,
            script_time_limit: 100,
            ..Config::default()
        });
        let client = Client::connect(&server, String::new(), String::new());
        Self {
            server,
            client,
            reply: ReplyWriter::default(),
        }
    }
}

impl Sandbox {
    /// The reply, or `None` for a command that would wait or reach another server.
    pub fn run(&mut self, words: &[&[u8]]) -> Option<Vec<u8>> {
        // Even as a script's argument, it would connect to whatever host the input spells.
        if words
            .iter()
            .any(|word| word.eq_ignore_ascii_case(b"migrate"))
        {
            return None;
        }
        let _runtime = RUNTIME.enter();
        commands::execute(&self.server, &mut self.client, &mut self.reply, words);
        self.server.clients.pause.end(&self.server.conditions);
        let reply = std::mem::take(self.reply.buffer_mut());
        self.client.suspension.take().is_none().then_some(reply)
    }

    /// Compresses every keyspace.
    pub fn train(&self) {
        let Server {
            store,
            trainer,
            config,
            ..
        } = &*self.server;
        store
            .totals()
            .keyspaces
            .iter()
            .for_each(|it| trainer.request(&it.keyspace));
        while trainer.run_next(store, &config.load_full(), || true) {}
        store.upkeep();
    }

    /// What another client reads under these keys, with time standing still.
    pub fn contents(&self, keys: &[&str]) -> Vec<u8> {
        let (mut client, mut reply) = (Client::internal(), ReplyWriter::default());
        client.on_expiry = OnExpiry::Ignore;
        for key in keys {
            for name in ["get", "hgetall", "pexpiretime"] {
                commands::execute(
                    &self.server,
                    &mut client,
                    &mut reply,
                    &[name.as_bytes(), key.as_bytes()],
                );
            }
        }
        std::mem::take(reply.buffer_mut())
    }
}
