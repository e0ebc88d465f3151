//! The nodes of a Redis Cluster, as one of them sees them.

use std::io;
use std::ops::RangeInclusive;

use super::{Connection, Url, printable};

const SLOTS: usize = 16384;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    pub url: Url,
    /// It is the one that was asked.
    pub is_myself: bool,
    /// In order. Only a primary has any.
    pub slots: Vec<RangeInclusive<u16>>,
    /// A slot that it is giving or taking. A node tells this only of itself.
    pub moving_slot: Option<u16>,
}

/// The nodes that the server at `url` names, or `None` if it is in no cluster.
pub fn nodes(server: &mut Connection, url: &Url) -> io::Result<Option<Vec<Node>>> {
    if server.call(&["INFO", "cluster"])?.info("cluster_enabled") != Some("1") {
        return Ok(None);
    }
    let reply = server.call(&["CLUSTER", "NODES"])?;
    let text = String::from_utf8_lossy(reply.bytes());
    let nodes: Option<_> = text.lines().map(|line| parse(line, url)).collect();
    let malformed = || io::Error::other("its reply to CLUSTER NODES is not a list of nodes");
    nodes.map(Some).ok_or_else(malformed)
}

/// The nodes that hold keys. Fails if a slot has none, as keys might then be missed.
pub fn primaries(nodes: &[Node]) -> io::Result<Vec<Node>> {
    let slots = nodes.iter().flat_map(|node| &node.slots);
    let count: usize = slots.map(|range| range.len()).sum();
    if count != SLOTS {
        let cause = format!("its cluster has primaries for {count} of {SLOTS} slots");
        return Err(io::Error::other(cause));
    }
    let mut primaries = nodes.to_vec();
    primaries.retain(|node| !node.slots.is_empty());
    primaries.sort_by_key(|node| *node.slots[0].start());
    Ok(primaries)
}

/// Reads `id ip:port@bus[,hostname] flags primary ping pong epoch link slot...`.
fn parse(line: &str, asked: &Url) -> Option<Node> {
    let words: Vec<&str> = line.split_whitespace().collect();
    let [_, address, flags, _, _, _, _, _, slots @ ..] = &words[..] else {
        return None;
    };
    let mut node = Node {
        url: asked.clone(),
        is_myself: flags.split(',').any(|flag| flag == "myself"),
        slots: Vec::new(),
        moving_slot: None,
    };
    // The address that reached a node is better than the one that it announces.
    if !node.is_myself {
        let mut names = address.split(',');
        let (ip, port) = names.next()?.split('@').next()?.rsplit_once(':')?;
        // A certificate is for the name.
        let name = names.next().filter(|_| asked.tls.is_some());
        let mut hosts = [name.unwrap_or_default(), ip].into_iter();
        let host = hosts.find(|host| !host.is_empty()).unwrap_or(&asked.host);
        (node.url.host, node.url.port) = (printable(host.as_bytes()), port.parse().ok()?);
    }
    for word in slots {
        if let Some(rest) = word.strip_prefix('[') {
            node.moving_slot = Some(rest.split('-').next()?.parse().ok()?);
        } else {
            let (first, last) = word.split_once('-').unwrap_or((word, word));
            node.slots.push(first.parse().ok()?..=last.parse().ok()?);
        }
    }
    node.slots.sort_by_key(|range| *range.start());
    Some(node)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_inherit_the_login_and_must_cover_every_slot() {
        let lines = [
            "a 10.0.0.1:1@2 myself,master - 0 0 1 connected 9-16383 [9->-b]",
            "b ::1:3@4,b.example master - 0 0 2 connected 8 0-7",
            "c :5@6 slave b 0 0 2 connected",
        ];
        for (scheme, second) in [("redis", "[::1]:3"), ("rediss", "b.example:3")] {
            let asked = Url::parse(&format!("{scheme}://:secret@seed:7")).unwrap();
            let nodes = lines.map(|line| parse(line, &asked).unwrap());
            let addresses = nodes.each_ref().map(|node| node.url.to_string());
            assert_eq!(addresses, ["seed:7", second, "seed:5"]);
            assert_eq!(nodes[0].moving_slot, Some(9));
            assert_eq!(nodes[1].slots, [0..=7, 8..=8]);
            assert_eq!(nodes[1].url.credentials, asked.credentials);
            let found = primaries(&nodes).unwrap();
            assert_eq!(found, [nodes[1].clone(), nodes[0].clone()]);
            assert!(primaries(&nodes[1..]).is_err());
            assert_eq!(parse("a b:1 master - 0 0 1 connected x", &asked), None);
        }
    }
}
