//! The one shard, in each of the forms in which cluster clients ask for it.

use std::iter::once;
use std::net::SocketAddr;

use blitzkv_protocol::ReplyWriter;

use super::{SLOT_COUNT, emulation};
use crate::config::EndpointType;
use crate::engine::cluster::{Member, Node, Shard, id_of};
use crate::engine::{Arguments, Client, CommandError, Context, Outcome, Server};

const LAST_SLOT: u16 = SLOT_COUNT - 1;

/// Chooses which of a node's addresses a client is told.
pub(super) struct Viewer {
    endpoint_type: EndpointType,
    uses_tls: bool,
}

impl Viewer {
    pub fn new(server: &Server, client: &Client) -> Self {
        let config = server.config.load();
        let local = client.handle.local_address.parse::<SocketAddr>();
        Self {
            endpoint_type: config.cluster_preferred_endpoint_type,
            uses_tls: local.is_ok_and(|local| local.port() == config.tls_port),
        }
    }

    /// `None` means the host that the client is connected to.
    pub fn endpoint<'a>(&self, node: &'a Node) -> Option<&'a str> {
        match self.endpoint_type {
            EndpointType::Ip => Some(&node.ip),
            EndpointType::Hostname if node.hostname.is_empty() => Some("?"),
            EndpointType::Hostname => Some(&node.hostname),
            EndpointType::Unknown => None,
        }
    }

    pub fn port(&self, node: &Node) -> u16 {
        match node.port == 0 || self.uses_tls && node.tls_port != 0 {
            true => node.tls_port,
            false => node.port,
        }
    }
}

struct View {
    viewer: Viewer,
    shard: Shard,
    own_id: String,
    /// This is a replica whose link is down.
    is_stale: bool,
}

impl View {
    fn of(cx: &Context) -> Outcome<Self> {
        let cluster = emulation(cx.server)?;
        Ok(Self {
            viewer: Viewer::new(cx.server, cx.client),
            shard: cluster.shard(cx.server, &cx.client.handle)?,
            own_id: cluster.id.clone(),
            is_stale: cx.server.replication.is_stale(),
        })
    }

    fn members(&self) -> impl Iterator<Item = &Member> {
        once(&self.shard.primary).chain(&self.shard.replicas)
    }

    fn is_primary(&self, node: &Node) -> bool {
        node.id == self.shard.primary.node.id
    }

    /// The bus port, the times of the last ping and pong, and the epoch are all 0.
    fn line(&self, Member { node, .. }: &Member) -> String {
        let is_own = node.id == self.own_id;
        let mut line = format!("{} {}:{}@0", node.id, node.ip, self.viewer.port(node));
        if !node.hostname.is_empty() {
            line.extend([",", &node.hostname]);
        }
        line += if is_own { " myself," } else { " " };
        let link = match self.is_stale && !is_own {
            true => "disconnected",
            false => "connected",
        };
        match self.is_primary(node) {
            true => format!("{line}master - 0 0 0 {link} 0-{LAST_SLOT}"),
            false => format!("{line}slave {} 0 0 0 {link}", self.shard.primary.node.id),
        }
    }

    fn write_for_slots(&self, reply: &mut ReplyWriter, node: &Node) {
        reply.array(4);
        reply.bulk_or_null(self.viewer.endpoint(node));
        reply.integer(self.viewer.port(node).into());
        reply.bulk(&node.id);
        let preferred = self.viewer.endpoint_type;
        let has_ip = preferred != EndpointType::Ip;
        let has_hostname = preferred != EndpointType::Hostname && !node.hostname.is_empty();
        reply.map(usize::from(has_ip) + usize::from(has_hostname));
        if has_ip {
            text_field(reply, "ip", &node.ip);
        }
        if has_hostname {
            text_field(reply, "hostname", &node.hostname);
        }
    }

    fn write_for_shards(&self, reply: &mut ReplyWriter, Member { node, offset }: &Member) {
        let ports = [("port", node.port), ("tls-port", node.tls_port)];
        let ports = ports.iter().filter(|(_, port)| *port != 0);
        reply.map(6 + ports.clone().count() + usize::from(!node.hostname.is_empty()));
        text_field(reply, "id", &node.id);
        for &(name, port) in ports {
            reply.bulk(name);
            reply.integer(port.into());
        }
        text_field(reply, "ip", &node.ip);
        let endpoint = self.viewer.endpoint(node).unwrap_or_default();
        text_field(reply, "endpoint", endpoint);
        if !node.hostname.is_empty() {
            text_field(reply, "hostname", &node.hostname);
        }
        let (role, health) = match self.is_primary(node) {
            true => ("master", "online"),
            false if self.is_stale => ("replica", "loading"),
            false => ("replica", "online"),
        };
        text_field(reply, "role", role);
        reply.bulk("replication-offset");
        reply.integer(*offset as i64);
        text_field(reply, "health", health);
    }
}

fn text_field(reply: &mut ReplyWriter, name: &str, text: &str) {
    reply.bulk(name);
    reply.bulk(text);
}

/// All nodes must agree on it, across failovers.
fn shard_id() -> String {
    id_of("the one shard")
}

pub fn slots(cx: &mut Context, _: Arguments) -> Outcome {
    let view = View::of(cx)?;
    cx.reply.array(1);
    cx.reply.array(2 + view.members().count());
    cx.reply.integer(0);
    cx.reply.integer(LAST_SLOT.into());
    for member in view.members() {
        view.write_for_slots(cx.reply, &member.node);
    }
    Ok(())
}

pub fn shards(cx: &mut Context, _: Arguments) -> Outcome {
    let view = View::of(cx)?;
    cx.reply.array(1);
    cx.reply.map(3);
    cx.reply.bulk("slots");
    cx.reply.array(2);
    cx.reply.integer(0);
    cx.reply.integer(LAST_SLOT.into());
    cx.reply.bulk("nodes");
    cx.reply.array(view.members().count());
    for member in view.members() {
        view.write_for_shards(cx.reply, member);
    }
    text_field(cx.reply, "id", &shard_id());
    Ok(())
}

pub fn nodes(cx: &mut Context, _: Arguments) -> Outcome {
    let view = View::of(cx)?;
    let lines = view.members().map(|member| view.line(member) + "\n");
    cx.reply.verbatim(b"txt", lines.collect::<String>());
    Ok(())
}

pub fn replicas(cx: &mut Context, arguments: Arguments) -> Outcome {
    let view = View::of(cx)?;
    let named = (view.members()).find(|member| member.node.id.as_bytes() == arguments[2]);
    let named =
        named.ok_or_else(|| CommandError::quoting("ERR Unknown node ", arguments[2], ""))?;
    if !view.is_primary(&named.node) {
        return Err(CommandError::fixed(
            "ERR The specified node is not a master",
        ));
    }
    let replicas = view.shard.replicas.iter();
    cx.reply.bulks(replicas.map(|member| view.line(member)));
    Ok(())
}

pub fn info(cx: &mut Context, _: Arguments) -> Outcome {
    let (slots, nodes) = (SLOT_COUNT.into(), View::of(cx)?.members().count());
    let counts = [
        ("slots_assigned", slots),
        ("slots_ok", slots),
        ("slots_pfail", 0),
        ("slots_fail", 0),
        ("known_nodes", nodes),
        ("size", 1),
        ("current_epoch", 0),
        ("my_epoch", 0),
        ("stats_messages_sent", 0),
        ("stats_messages_received", 0),
    ];
    let mut text = String::from("cluster_state:ok\r\n");
    text.extend(counts.map(|(name, count)| format!("cluster_{name}:{count}\r\n")));
    cx.reply.verbatim(b"txt", text);
    Ok(())
}

pub fn links(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.array(0);
    Ok(())
}

pub fn myid(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.bulk(&emulation(cx.server)?.id);
    Ok(())
}

pub fn myshardid(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.bulk(shard_id());
    Ok(())
}
