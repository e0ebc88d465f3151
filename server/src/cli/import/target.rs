//! The server, or the servers behind a proxy, that take the keys.
//!
//! Proxies differ in what they forward, but all send a script to the server of its key. So a script
//! carries any command through, and scripts for many keys find the servers.

use std::io;

use blitzkv_protocol::write_request;

use super::{Fault, Outcome, fatal};
use crate::remote::{Connection, Reply, Url};
use crate::store::unix_time_ms;

const CARRIER: [&[u8]; 3] = [b"EVAL", b"return redis.call(unpack(ARGV))", b"1"];
/// Lua unpacks at most some thousands of values.
pub const CARRIED_WORDS_MAX: usize = 4000;
/// Proxies forward these in every form that has one key. They need no script, which costs more.
const FORWARDED: [&str; 21] = [
    "SET", "DEL", "EXISTS", "DUMP", "RESTORE", "HSET", "HMSET", "HDEL", "HINCRBY", "INCR",
    "INCRBY", "DECR", "DECRBY", "APPEND", "LPUSH", "RPUSH", "SADD", "SREM", "ZADD", "ZREM",
    "ZINCRBY",
];
/// For each server found so far. One with a third of an even share is missed once in 10^9 times.
const PROBES_A_SERVER: usize = 64;
const PROBES_AT_ONCE: usize = 256;
const STATUS: [&[u8]; 3] = [b"INFO", b"server", b"stats"];

pub struct Target {
    pub url: Url,
    pub is_proxy: bool,
    pub servers: Vec<Backend>,
}

pub struct Backend {
    /// A key that belongs on it.
    pub route: Vec<u8>,
    run_id: String,
    evicted_keys: Option<String>,
}

impl Target {
    pub fn discover(url: &Url) -> Outcome<Self> {
        let mut target = Self {
            url: url.clone(),
            is_proxy: true,
            servers: Vec::new(),
        };
        target.probe().map_err(|error| target.blame(&error))?;
        target.is_proxy = !matches!(target.answers_for_itself(), Ok(true));
        Ok(target)
    }

    fn probe(&mut self) -> io::Result<()> {
        let (mut connection, mut probes) = (self.url.connect()?, 0);
        while probes <= PROBES_A_SERVER * self.servers.len() {
            let routes = (probes..probes + PROBES_AT_ONCE).map(|it| format!("{it}:probe:{it}"));
            for route in routes.clone() {
                self.send(&mut connection, route.as_bytes(), &STATUS);
            }
            for route in routes {
                let info = connection.receive()?.accepted()?;
                let run_id = info.info("run_id");
                let run_id = run_id.ok_or_else(|| io::Error::other("its INFO has no run_id"))?;
                if !self.includes(run_id) {
                    self.servers.push(Backend {
                        route: route.into(),
                        run_id: run_id.into(),
                        evicted_keys: info.info("evicted_keys").map(Into::into),
                    });
                }
            }
            probes += PROBES_AT_ONCE;
        }
        Ok(())
    }

    /// A proxy refuses these or closes the connection.
    fn answers_for_itself(&self) -> io::Result<bool> {
        let [only] = &self.servers[..] else {
            return Ok(false);
        };
        let mut connection = self.url.connect()?;
        Ok(connection.call(&["CLIENT", "ID"])?.integer().is_some()
            && connection.call(&STATUS)?.info("run_id") == Some(&only.run_id))
    }

    pub fn includes(&self, run_id: &str) -> bool {
        self.servers.iter().any(|server| server.run_id == run_id)
    }

    pub fn blame(&self, cause: &impl std::fmt::Display) -> Fault {
        Fault::Fatal(format!("the target {}: {cause}", self.url))
    }

    /// What must come before `words` for them to reach the server of the key `route`.
    fn prefix<'a>(&self, route: &'a [u8], words: &[&[u8]]) -> Option<[&'a [u8]; 4]> {
        let [name, script, count] = CARRIER;
        let is_named = |it: &&str| words[0].eq_ignore_ascii_case(it.as_bytes());
        (self.is_proxy && !FORWARDED.iter().any(is_named)).then_some([name, script, count, route])
    }

    pub fn write_request(&self, out: &mut Vec<u8>, route: &[u8], words: &[&[u8]]) {
        match self.prefix(route, words) {
            Some(prefix) => write_request(out, &[&prefix, words].concat()),
            None => write_request(out, words),
        }
    }

    pub fn send(&self, connection: &mut Connection, route: &[u8], words: &[&[u8]]) {
        match self.prefix(route, words) {
            Some(prefix) => connection.send(&[&prefix, words].concat()),
            None => connection.send(words),
        }
    }

    /// One reply from each server.
    pub fn ask_all(&self, connection: &mut Connection, words: &[&[u8]]) -> io::Result<Vec<Reply>> {
        for server in &self.servers {
            self.send(connection, &server.route, words);
        }
        let replies = self.servers.iter().map(|_| connection.receive());
        replies.map(|reply| reply?.accepted()).collect()
    }

    pub fn count_keys(&self) -> Outcome<u64> {
        let ask = |mut connection| self.ask_all(&mut connection, &[b"INFO", b"keyspace"]);
        let replies = self.url.connect().and_then(ask);
        let replies = replies.map_err(|error| self.blame(&error))?;
        let counts = replies.iter().flat_map(Reply::key_counts);
        Ok(counts.fold(0, |sum, (_, keys)| sum.saturating_add(keys)))
    }

    /// Fails if a server may have lost keys. Returns the most by which a server's clock is ahead of
    /// ours, in milliseconds. [`Fault::Lost`] is about the target here.
    pub fn check(&self, connection: &mut Connection) -> Outcome<u64> {
        let (asked_ms, mut lead_ms) = (unix_time_ms(), 0);
        for (server, info) in self.servers.iter().zip(self.ask_all(connection, &STATUS)?) {
            if info.info("run_id") != Some(&server.run_id) {
                return fatal("the target has restarted or failed over, and may have lost keys");
            }
            if info.info("evicted_keys") != server.evicted_keys.as_deref() {
                return fatal("the target has evicted keys; give it a higher maxmemory");
            }
            let time_us = (info.info("server_time_usec")).and_then(|it| it.parse::<u64>().ok());
            lead_ms = lead_ms.max(time_us.unwrap_or(0).div_ceil(1000).saturating_sub(asked_ms));
        }
        Ok(lead_ms)
    }
}
