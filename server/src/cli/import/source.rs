//! The servers to import, and what is asked of them besides their stream.

use std::io;
use std::ops::RangeInclusive;

use super::ledger::Key;
use super::{Fault, Outcome, fatal};
use crate::cli::Failure;
use crate::remote::cluster::{self, Node};
use crate::remote::{Connection, Reply, Url};

/// Errors that a restart or a failover brings for a while.
const PASSING_ERRORS: [&str; 8] = [
    "LOADING",
    "BUSY",
    "CLUSTERDOWN",
    "MOVED",
    "ASK",
    "TRYAGAIN",
    "MASTERDOWN",
    "NOMASTERLINK",
];

/// A primary, as it was found at the start.
pub struct Source {
    pub url: Url,
    pub run_id: String,
    /// Empty unless it is in a cluster.
    slots: Vec<RangeInclusive<u16>>,
    /// The nodes of its cluster.
    peers: Vec<Url>,
}

impl Source {
    pub fn wants(&self, database: usize) -> bool {
        (self.url.database).is_none_or(|wanted| wanted == database as u64)
    }
}

/// Replaces a cluster's node by all its primaries, and takes no server twice.
pub fn discover(urls: &[Url]) -> Result<Vec<Source>, Failure> {
    let mut sources: Vec<Source> = Vec::new();
    for url in urls {
        for mut source in expand(url).map_err(|fault| format!("{url}: {fault}"))? {
            source.run_id = identify(&source).map_err(|it| format!("{}: {it}", source.url))?;
            match sources.iter().find(|it| it.run_id == source.run_id) {
                None => sources.push(source),
                Some(same) if same.url.database == source.url.database => {}
                Some(_) => return Err(format!("{url} is given with two databases").into()),
            }
        }
    }
    Ok(sources)
}

fn expand(url: &Url) -> Outcome<Vec<Source>> {
    let source = |url, slots, peers| Source {
        url,
        run_id: String::new(),
        slots,
        peers,
    };
    let Some(nodes) = cluster::nodes(&mut url.connect()?, url)? else {
        return Ok(vec![source(url.clone(), Vec::new(), Vec::new())]);
    };
    let peers: Vec<_> = nodes.iter().map(|node| node.url.clone()).collect();
    let primaries = cluster::primaries(&nodes)?.into_iter();
    Ok((primaries.map(|node| source(node.url, node.slots, peers.clone()))).collect())
}

/// Its run id, if it can be imported.
fn identify(source: &Source) -> Outcome<String> {
    let mut control = Control::new(source);
    let info = control.call(&["INFO", "server"])?;
    let major = (info.info("redis_version")).and_then(|it| it.split('.').next()?.parse().ok());
    let (Some(7u32..), Some(run_id)) = (major, info.info("run_id")) else {
        return fatal("a source must be Redis 7.0 or later, Valkey or BlitzKV, and not a proxy");
    };
    control.survey()?;
    Ok(run_id.into())
}

/// A source's error reply.
pub fn refusal(request: &str, text: &str) -> Fault {
    let cause = format!("it answered {request} with: {text}");
    let code = text.trim_start_matches('-').split(' ').next();
    match PASSING_ERRORS.contains(&code.unwrap_or_default()) {
        true => io::Error::other(cause).into(),
        false => Fault::Fatal(cause),
    }
}

/// A place in a source's stream.
pub struct Point {
    pub id: String,
    pub offset: u64,
}

impl Point {
    fn of(info: &Reply) -> Option<Self> {
        (info.info("role") == Some("master")).then_some(Self {
            id: info.info("master_replid")?.into(),
            offset: info.info("master_repl_offset")?.parse().ok()?,
        })
    }
}

/// A key as it was at one point of the stream.
pub struct Fetched {
    pub point: Point,
    /// `None` if there was no such key.
    pub payload: Option<Vec<u8>>,
    pub expiry_ms: Option<u64>,
}

/// An ordinary connection to a source. After a fault it must be [reopened](Self::reopen).
pub struct Control<'a> {
    source: &'a Source,
    /// Another node's, after a failover in a cluster.
    pub url: Url,
    connection: Option<Connection>,
    database: usize,
}

impl<'a> Control<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self {
            source,
            url: source.url.clone(),
            connection: None,
            database: 0,
        }
    }

    /// Drops the connection. The next goes to whichever node has the source's slots by now.
    pub fn reopen(&mut self) {
        (self.connection, self.database) = (None, 0);
        let peers = std::iter::once(&self.url).chain(&self.source.peers);
        let mut views =
            peers.filter_map(|url| cluster::nodes(&mut url.connect().ok()?, url).ok()?);
        if !self.source.slots.is_empty()
            && let Some(owner) = views.next().and_then(|nodes| self.owner(nodes))
        {
            self.url = owner.url;
        }
    }

    fn owner(&self, nodes: Vec<Node>) -> Option<Node> {
        nodes.into_iter().find(|it| it.slots == self.source.slots)
    }

    pub fn connection(&mut self) -> io::Result<&mut Connection> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.url.connect()?,
        };
        Ok(self.connection.insert(connection))
    }

    pub fn receive(&mut self, request: &str) -> Outcome<Reply> {
        match self.connection()?.receive()? {
            Reply::Error(text) => Err(refusal(request, &text)),
            reply => Ok(reply),
        }
    }

    pub fn call(&mut self, words: &[&str]) -> Outcome<Reply> {
        self.connection()?.send(words);
        self.receive(words[0])
    }

    pub fn select(&mut self, database: usize) -> Outcome {
        if std::mem::replace(&mut self.database, database) != database {
            self.call(&["SELECT", &database.to_string()])?;
        }
        Ok(())
    }

    /// The databases to import that have keys, each with their number.
    pub fn databases(&mut self) -> Outcome<Vec<(usize, u64)>> {
        let counts = self.call(&["INFO", "keyspace"])?.key_counts().into_iter();
        let counts = counts.map(|(database, keys)| (database as usize, keys));
        Ok(counts.filter(|it| self.source.wants(it.0)).collect())
    }

    /// Where its stream ends now. Fails unless it is still the primary of the same keys.
    pub fn survey(&mut self) -> Outcome<Point> {
        let point = Point::of(&self.call(&["INFO", "replication"])?);
        if self.source.slots.is_empty() {
            return point.map_or_else(|| fatal("it is a replica; import from its primary"), Ok);
        }
        const ADVICE: &str = "import again once the cluster is settled";
        let url = self.url.clone();
        let nodes = cluster::nodes(self.connection()?, &url)?.unwrap_or_default();
        if let Some(slot) = nodes.iter().find_map(|node| node.moving_slot) {
            return fatal(format!("its slots are moving, such as {slot}; {ADVICE}"));
        }
        match (self.owner(nodes), point) {
            (Some(owner), Some(point)) if owner.is_myself => Ok(point),
            (Some(_), _) => Err(failed_over()),
            (None, _) => fatal(format!("its slots have moved; {ADVICE}")),
        }
    }

    /// Asks for keys of one database, each of which [`Self::fetched`] then gives. The transaction
    /// ties a value to its point. One for several keys would be refused in a cluster.
    pub fn fetch(&mut self, keys: &[Key]) -> Outcome {
        self.select(keys.first().map_or(0, |key| key.database))?;
        let connection = self.connection()?;
        for key in keys {
            connection.send(&["MULTI"]);
            connection.send(&[&b"DUMP"[..], &key.name]);
            connection.send(&[&b"PEXPIRETIME"[..], &key.name]);
            connection.send(&["INFO", "replication"]);
            connection.send(&["EXEC"]);
        }
        Ok(())
    }

    pub fn fetched(&mut self) -> Outcome<Fetched> {
        for request in ["MULTI", "DUMP", "PEXPIRETIME", "INFO"] {
            self.receive(request)?;
        }
        let replies: Option<[Reply; 3]> = match self.receive("EXEC")? {
            Reply::Array(replies) => replies.try_into().ok(),
            _ => None,
        };
        let (payload, expiry_ms, info) = match replies {
            Some([Reply::Null, _, info] | [_, Reply::Integer(-2), info]) => (None, None, info),
            Some([Reply::Bulk(payload), Reply::Integer(expiry_ms), info]) => {
                (Some(payload), expiry_ms.try_into().ok(), info)
            }
            Some([Reply::Error(text), ..]) => return Err(refusal("DUMP", &text)),
            _ => return fatal("its reply to DUMP and PEXPIRETIME is not a value and a time"),
        };
        Ok(Fetched {
            point: Point::of(&info).ok_or_else(failed_over)?,
            payload,
            expiry_ms,
        })
    }
}

pub fn failed_over() -> Fault {
    io::Error::other("it has failed over").into()
}
