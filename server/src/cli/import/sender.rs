//! One thread's connection to the target, and the batch of requests that it is gathering.

use std::collections::HashSet;
use std::io::{self, Write};
use std::thread;
use std::time::{Duration, Instant};

use blitzkv_protocol::write_request;

use super::ledger::Key;
use super::progress::Progress;
use super::target::Target;
use super::{Fault, Outcome, PIECE_BYTES, fatal};
use crate::remote::{Connection, Reply};
use crate::store::unix_time_ms;

const BATCH_REQUESTS_MAX: usize = 2000;
const CHECK_PERIOD: Duration = Duration::from_secs(1);
const RETRY_PERIOD: Duration = Duration::from_millis(100);
const OUTAGE_MAX: Duration = Duration::from_secs(60);

/// Between batches, the connection has database 0 selected.
pub struct Sender<'a> {
    target: &'a Target,
    pub progress: Progress,
    connection: Connection,
    /// Unknown behind a proxy.
    client_id: Option<i64>,
    checked_at: Instant,
    clock_lead_ms: u64,
    /// Those that the target is known to have, besides 0.
    databases: HashSet<usize>,
    batch: Vec<u8>,
    requests: usize,
    /// How many requests about keys there have ever been.
    pushes: u64,
    /// Selected at the end of the batch, unless a transaction may have failed to.
    database: Option<usize>,
}

/// The end of the batch at some time.
pub struct Mark {
    bytes: usize,
    pushes: u64,
}

impl<'a> Sender<'a> {
    pub fn new(target: &'a Target, progress: Progress) -> Outcome<Self> {
        let opened = open(target, None).map_err(|fault| target.blame(&fault));
        let (connection, client_id, clock_lead_ms) = opened?;
        Ok(Self {
            target,
            progress,
            connection,
            client_id,
            checked_at: Instant::now(),
            clock_lead_ms,
            databases: HashSet::new(),
            batch: Vec::new(),
            requests: 0,
            pushes: 0,
            database: Some(0),
        })
    }

    /// No clock of the target's is later.
    pub fn now_ms(&self) -> u64 {
        unix_time_ms().saturating_add(self.clock_lead_ms)
    }

    /// Must come before a database is written to. If a `SELECT` failed within a batch, the writes
    /// after it would land in another database.
    pub fn admit(&mut self, key: &Key) -> Outcome {
        if key.database == 0 || self.databases.contains(&key.database) {
            return Ok(());
        }
        if self.target.is_proxy {
            let advice = "end the source's URL in /0 to leave the others out";
            return fatal(format!(
                "it has {key}, but a proxy serves only database 0; {advice}"
            ));
        }
        let number = key.database.to_string();
        if let Reply::Error(text) = self.call(&[b"SELECT", number.as_bytes()])? {
            return fatal(format!(
                "it has {key}, which the target cannot select: {text}"
            ));
        }
        self.call(&[b"SELECT", b"0"])?;
        self.databases.insert(key.database);
        Ok(())
    }

    /// Adds a request about `key` to the batch.
    pub fn push(&mut self, key: &Key, words: &[&[u8]]) {
        self.select(key.database);
        self.target.write_request(&mut self.batch, &key.name, words);
        self.requests += 1;
        self.pushes += 1;
    }

    fn select(&mut self, database: usize) {
        if self.database.replace(database) != Some(database) {
            write_request(&mut self.batch, &["SELECT", &database.to_string()]);
            self.requests += 1;
        }
    }

    pub fn mark(&self) -> Mark {
        Mark {
            bytes: self.batch.len(),
            pushes: self.pushes,
        }
    }

    /// Makes one transaction of the requests since `mark`, where the target has transactions.
    pub fn join_since(&mut self, mark: Mark) {
        if !self.target.is_proxy && self.pushes > mark.pushes + 1 {
            let requests = self.batch.split_off(mark.bytes);
            write_request(&mut self.batch, &["MULTI"]);
            self.batch.extend(requests);
            write_request(&mut self.batch, &["EXEC"]);
            self.requests += 2;
            self.database = self.database.filter(|_| self.databases.is_empty());
        }
    }

    pub fn is_full(&self) -> bool {
        self.requests >= BATCH_REQUESTS_MAX || self.batch.len() >= PIECE_BYTES
    }

    /// Sends the batch, with a question whether each of `keys` exists after it. Returns the batch's
    /// first error, and the answers. `None` if any part of it may or may not have run.
    pub fn send(&mut self, keys: &[Key]) -> Outcome<Option<(Option<String>, Vec<bool>)>> {
        // This also finds a link that dropped while idle, before a write is in doubt.
        if self.checked_at.elapsed() >= CHECK_PERIOD {
            self.check()?;
        }
        let mut questions = Vec::new();
        for key in keys {
            self.push(key, &[b"EXISTS", &key.name]);
            questions.push(self.requests - 1);
        }
        if self.requests > 0 {
            self.select(0);
        }
        let (batch, requests) = (std::mem::take(&mut self.batch), self.requests);
        self.requests = 0;
        let mut exchange = || {
            self.connection.stream_mut().write_all(&batch)?;
            self.connection.stream_mut().flush()?;
            let (mut error, mut answers) = (None, Vec::new());
            for number in 0..requests {
                let reply = self.connection.receive()?;
                error = error.or_else(|| error_in(&reply));
                if questions.get(answers.len()) == Some(&number) {
                    answers.push(reply != Reply::Integer(0));
                }
            }
            io::Result::Ok((error, answers))
        };
        match exchange() {
            Ok(answered) => Ok(Some(answered)),
            Err(error) if self.target.is_proxy => {
                let doubt = "writes that the proxy has not answered may still run";
                Err(self.target.blame(&format!("{error}, and {doubt}")))
            }
            Err(error) => self.reconnect(&error).map(|()| None),
        }
    }

    /// Fails if the target may have lost keys.
    pub fn check(&mut self) -> Outcome {
        match self.target.check(&mut self.connection) {
            Ok(lead_ms) => (self.clock_lead_ms, self.checked_at) = (lead_ms, Instant::now()),
            Err(Fault::Lost(error)) => self.reconnect(&error)?,
            Err(fault) => return Err(fault),
        }
        Ok(())
    }

    /// For a request without a key that may run twice. It overtakes the batch.
    pub fn call(&mut self, words: &[&[u8]]) -> Outcome<Reply> {
        self.connection.send(words);
        self.connection.receive().or_else(|error| {
            self.reconnect(&error)?;
            self.connection.send(words);
            (self.connection.receive()).map_err(|error| self.target.blame(&error))
        })
    }

    fn reconnect(&mut self, cause: &io::Error) -> Outcome {
        (self.progress).event(format!("the link to the target is down: {cause}"));
        let started = Instant::now();
        (self.connection, self.client_id, self.clock_lead_ms) = loop {
            match open(self.target, self.client_id) {
                Err(Fault::Lost(_)) if started.elapsed() < OUTAGE_MAX => {}
                Err(Fault::Lost(error)) => return Err(self.target.blame(&error)),
                opened => break opened?,
            }
            thread::sleep(RETRY_PERIOD);
        };
        self.checked_at = Instant::now();
        self.progress.event("the link to the target is up again");
        Ok(())
    }
}

/// A connection, its id, and the lead of the target's clock. The connection `former` is ended first,
/// or requests that it still holds could run after newer ones.
fn open(target: &Target, former: Option<i64>) -> Outcome<(Connection, Option<i64>, u64)> {
    let mut connection = target.url.connect()?;
    let lead_ms = target.check(&mut connection)?;
    if let Some(id) = former.map(|id| id.to_string()) {
        connection.call(&["CLIENT", "KILL", "ID", &id])?;
        if !(connection.call(&["CLIENT", "LIST", "ID", &id])?.bytes()).is_empty() {
            return Err(io::Error::other("the former connection does not end").into());
        }
    }
    let id = match target.is_proxy {
        true => None,
        false => connection.call(&["CLIENT", "ID"])?.integer(),
    };
    Ok((connection, id, lead_ms))
}

/// A transaction's errors are among its replies.
fn error_in(reply: &Reply) -> Option<String> {
    match reply {
        Reply::Error(text) => Some(text.clone()),
        _ => reply.items().iter().find_map(error_in),
    }
}
