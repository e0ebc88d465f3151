//! `blitz-cluster-emulation`: a primary and its replicas, seen as a cluster of one shard.
//!
//! There is no cluster bus. A replica describes itself in its handshake, with
//! `REPLCONF cluster-node`, and the primary answers with its own description.

use std::fmt;
use std::net::SocketAddr;

use parking_lot::Mutex;

use super::replication::is_id;
use super::{ClientHandle, CommandError, Outcome, Server};
use crate::config::{Address, Config, parse_host};

/// Where cluster clients reach a server. An empty text or a port of 0 is not known.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Node {
    pub id: String,
    pub ip: String,
    pub hostname: String,
    pub port: u16,
    pub tls_port: u16,
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{},{},{},", self.id, self.ip, self.hostname)?;
        write!(f, "{},{}", self.port, self.tls_port)
    }
}

impl Node {
    /// Reads what `Display` writes. Nothing that it accepts could break a line of `CLUSTER NODES`.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let fields: Vec<_> = str::from_utf8(text).ok()?.splitn(5, ',').collect();
        let [id, ip, hostname, port, tls_port] = fields[..] else {
            return None;
        };
        Some(Self {
            id: is_id(id).then(|| id.into())?,
            ip: host_or_none(ip)?,
            hostname: host_or_none(hostname)?,
            port: port.parse().ok()?,
            tls_port: tls_port.parse().ok()?,
        })
    }

    /// Fills in the IP address of one end of a connection, unless the node announces one.
    pub fn seen_at(mut self, address: &str) -> Self {
        if let (true, Ok(address)) = (self.ip.is_empty(), address.parse::<SocketAddr>()) {
            self.ip = address.ip().to_canonical().to_string();
        }
        self
    }
}

fn host_or_none(text: &str) -> Option<String> {
    parse_host(text.as_bytes()).or_else(|| text.is_empty().then(String::new))
}

/// Has the form of a node's or a shard's id.
pub fn id_of(text: &str) -> String {
    sha1_smol::Sha1::from(text).digest().to_string()
}

pub struct Member {
    pub node: Node,
    pub offset: u64,
}

/// What one server knows of its shard. A replica does not know the other replicas.
pub struct Shard {
    pub primary: Member,
    pub replicas: Vec<Member>,
}

pub struct Cluster {
    pub id: String,
    /// What the primary at an address last said of itself.
    primary: Mutex<Option<(Address, Node)>>,
}

impl Cluster {
    /// `None` unless the emulation is on.
    pub fn new(config: &Config) -> Option<Self> {
        config.blitz_cluster_emulation.then(|| {
            // An id kept in a file would be copied with the data folder. This one outlasts a
            // restart, and still differs between servers.
            let machine = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
            let (bind, port, tls_port) = (config.bind.join(" "), config.port, config.tls_port);
            let folder = config.dir.display();
            Self {
                id: id_of(&format!("{machine} {bind} {port} {tls_port} {folder}")),
                primary: Mutex::default(),
            }
        })
    }

    /// This server, as its settings announce it.
    pub fn announced(&self, config: &Config) -> Outcome<Node> {
        let host = |name: &str, text: &str| {
            host_or_none(text).ok_or_else(|| {
                CommandError::new(format!("ERR {name} is not a host name or an IP address"))
            })
        };
        let port = |announced, listening| if announced == 0 { listening } else { announced };
        Ok(Node {
            id: self.id.clone(),
            ip: host("cluster-announce-ip", &config.cluster_announce_ip)?,
            hostname: host(
                "cluster-announce-hostname",
                &config.cluster_announce_hostname,
            )?,
            port: port(config.cluster_announce_port, config.port),
            tls_port: port(config.cluster_announce_tls_port, config.tls_port),
        })
    }

    /// Keeps the reply to `REPLCONF cluster-node`, which is an error unless the primary emulates too.
    pub fn note_primary(&self, address: &Address, reply: &str) {
        let node = (reply.strip_prefix('+')).and_then(|text| Node::parse(text.as_bytes()));
        *self.primary.lock() = node.map(|node| (address.clone(), node));
    }

    /// The node that this server follows, if it is a replica.
    pub fn primary(&self, server: &Server) -> Option<Node> {
        let address = server.replication.primary()?;
        Some(match &*self.primary.lock() {
            Some((described, node)) if *described == address => node.clone(),
            _ => Node {
                id: id_of(&address.to_string()),
                ip: address.host,
                port: address.port,
                ..Node::default()
            },
        })
    }

    /// This server, as `client` reaches it.
    pub fn myself(&self, server: &Server, client: &ClientHandle) -> Outcome<Node> {
        let announced = self.announced(&server.config.load())?;
        Ok(announced.seen_at(&client.local_address))
    }

    pub fn shard(&self, server: &Server, client: &ClientHandle) -> Outcome<Shard> {
        let (node, offset) = (self.myself(server, client)?, server.replication.offset());
        let myself = Member { node, offset };
        if let Some(node) = self.primary(server) {
            return Ok(Shard {
                primary: Member { node, offset },
                replicas: vec![myself],
            });
        }
        let mut replicas: Vec<Member> = Vec::new();
        // The newest link first: a replica that has reconnected may still have a dead one.
        for (handle, offset) in server.replication.online_replicas().into_iter().rev() {
            let node = handle.labels.lock().cluster_node.as_deref().cloned();
            let is_new = |node: &Node| {
                node.id != self.id && replicas.iter().all(|listed| listed.node.id != node.id)
            };
            if let Some(node) = node.filter(is_new) {
                replicas.push(Member { node, offset });
            }
        }
        replicas.reverse();
        Ok(Shard {
            primary: myself,
            replicas,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_description_comes_back_whole_or_is_refused() {
        let id = id_of("a");
        for rest in ["::1,a.example,1,65535", ",,0,0"] {
            let text = format!("{id},{rest}");
            assert_eq!(Node::parse(text.as_bytes()).unwrap().to_string(), text);
        }
        for rest in ["", ",,1", ",,1,2,3", ",,1,65536", "a b,,1,2", ",a\n,1,2"] {
            assert_eq!(Node::parse(format!("{id},{rest}").as_bytes()), None);
        }
        assert_eq!(Node::parse(b"short,,,1,2"), None);
    }

    #[test]
    fn an_unannounced_address_is_the_connections() {
        let ip = |address| Node::default().seen_at(address).ip;
        assert_eq!(ip("[::ffff:192.0.2.1]:1"), "192.0.2.1");
        assert_eq!(ip("[::1]:1"), "::1");
        assert_eq!(ip("/run/blitzkv.sock:0"), "");
    }
}
