//! `CLUSTER`, and what a replica answers cluster clients. The command is in the table only with
//! `blitz-cluster-emulation`.

mod slots;
mod topology;

use redis_protocol::redis_keyslot;

use self::topology::Viewer;
use crate::engine::cluster::{Cluster, Node};
use crate::engine::{
    Arguments, Channels, Client, CommandError, Context, Flags, Keys, Modes, Outcome, Server, Spec,
};

const SLOT_COUNT: u16 = 16_384;

const ADMIN: Flags = Flags::ADMIN.union(Flags::STALE);
const SCANS: Flags = Flags::STALE.union(Flags::ALL_SHARDS);

const NO_CLUSTER: CommandError =
    CommandError::fixed("ERR This instance has cluster support disabled");

pub const COMMANDS: &[Spec] = &[Spec::container(
    "cluster",
    SUBCOMMANDS,
    "Describes the emulated cluster.",
)];

#[rustfmt::skip]
const SUBCOMMANDS: &[Spec] = &[
    Spec::new("countkeysinslot", 3, SCANS, Keys::None, slots::count_keys, "Counts the keys of a slot, by reading all keys.")
        .syntax("slot"),
    Spec::new("getkeysinslot", 4, SCANS, Keys::None, slots::get_keys, "Returns keys of a slot, by reading all keys.")
        .syntax("slot count"),
    Spec::new("info", 2, Flags::ANY_TIME, Keys::None, topology::info, "Reports on the emulated cluster."),
    Spec::new("keyslot", 3, Flags::STALE, Keys::None, slots::keyslot, "Returns a key's slot.")
        .syntax("key"),
    Spec::new("links", 2, Flags::STALE, Keys::None, topology::links, "Returns an empty list, as there is no cluster bus."),
    Spec::new("myid", 2, Flags::ANY_TIME, Keys::None, topology::myid, "Returns this node's id."),
    Spec::new("myshardid", 2, Flags::ANY_TIME, Keys::None, topology::myshardid, "Returns the id of the one shard."),
    Spec::new("nodes", 2, Flags::ANY_TIME, Keys::None, topology::nodes, "Describes each node on a line."),
    Spec::new("replicas", 3, ADMIN, Keys::None, topology::replicas, "Describes the primary's replicas.")
        .syntax("node-id"),
    Spec::new("shards", 2, Flags::ANY_TIME, Keys::None, topology::shards, "Returns the one shard, with its nodes."),
    Spec::new("slaves", 3, ADMIN, Keys::None, topology::replicas, "The older name of CLUSTER REPLICAS.")
        .syntax("node-id"),
    Spec::new("slots", 2, Flags::ANY_TIME, Keys::None, topology::slots, "Returns the one range of slots, with its nodes."),
    refused("addslots", -3).syntax("slot..."),
    refused("addslotsrange", -4).syntax("(first last)..."),
    refused("bumpepoch", 2),
    refused("delslots", -3).syntax("slot..."),
    refused("delslotsrange", -4).syntax("(first last)..."),
    refused("failover", -2).syntax("[option]"),
    refused("flushslots", 2),
    refused("forget", 3).syntax("node-id"),
    refused("meet", -4).syntax("ip port [bus-port]"),
    refused("replicate", -3).syntax("(node-id|NO ONE)"),
    refused("reset", -2).syntax("[HARD|SOFT]").with(Flags::NOSCRIPT),
    refused("set-config-epoch", 3).syntax("epoch"),
    refused("setslot", -4).syntax("slot state [argument]..."),
];

const fn refused(name: &'static str, arity: i32) -> Spec {
    const FIXED: CommandError = CommandError::fixed(
        "ERR the cluster is emulated, and its one primary keeps all slots. REPLICAOF and FAILOVER \
         change the roles",
    );
    let summary = "Fails, as the topology is fixed.";
    Spec::new(name, arity, ADMIN, Keys::None, |_, _| Err(FIXED), summary)
}

pub fn emulation(server: &Server) -> Outcome<&Cluster> {
    server.cluster.as_ref().ok_or(NO_CLUSTER)
}

/// For `HELLO` and `INFO`.
pub fn mode(server: &Server) -> &'static str {
    match server.cluster {
        Some(_) => "cluster",
        None => "standalone",
    }
}

/// Whether requests must pass [`check_served_here`].
#[inline]
pub fn may_redirect(server: &Server) -> bool {
    server.cluster.is_some() && server.replication.is_replica()
}

/// A replica sends its clients to the primary, except for reads after `READONLY`. `flags` are those
/// that the request amounts to.
pub fn check_served_here(
    server: &Server,
    client: &Client,
    spec: &Spec,
    arguments: Arguments,
    flags: Flags,
) -> Outcome {
    if !may_redirect(server) || client.is_trusted() {
        return Ok(());
    }
    let position = match spec.channels {
        // With no bus, a message reaches every node's subscribers only from the primary.
        Channels::First => Some(1),
        _ if client.modes.contains(Modes::READONLY) && !flags.contains(Flags::WRITE) => None,
        _ => spec.keys.positions(arguments).next(),
    };
    let Some(position) = position else {
        return Ok(());
    };
    let Some(primary) = emulation(server)?.primary(server) else {
        return Ok(());
    };
    let viewer = Viewer::new(server, client);
    Err(CommandError::new(format!(
        "MOVED {} {}:{}",
        redis_keyslot(arguments[position]),
        viewer.endpoint(&primary).unwrap_or_default(),
        viewer.port(&primary),
    )))
}

/// `REPLCONF cluster-node`: keeps a replica's description, and answers with its primary's.
pub fn meet_replica(cx: &mut Context, description: &[u8]) -> Outcome {
    let (cluster, handle) = (emulation(cx.server)?, &cx.client.handle);
    let replica =
        Node::parse(description).ok_or(CommandError::fixed("ERR Invalid cluster-node"))?;
    // In a FAILOVER the new replica is, for a moment longer, this server's primary.
    let primary = match cluster.primary(cx.server) {
        Some(primary) if primary.id != replica.id => primary,
        _ => cluster.myself(cx.server, handle)?,
    };
    handle.labels.lock().cluster_node = Some(Box::new(replica.seen_at(&handle.address)));
    cx.reply.status(primary.to_string());
    Ok(())
}
