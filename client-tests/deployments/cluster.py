"""The emulated cluster: its replies beside a real one's, five cluster clients, and YCSB."""

import os
import random
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import redis

from clients.go import go_redis
from clients.java import jedis, lettuce
from clients.node import ioredis
from clients.python import redis_py
from deployments import tls
from suite.acl import declarations, replies
from testbed import (
    Context,
    Failure,
    Server,
    expect,
    expect_equal,
    free_port,
    orders,
    run_command,
    scenario,
    tool,
    wait_for,
    ycsb,
)
from testbed.checks import PATIENCE_SECONDS
from testbed.process import Word
from testbed.wire import Wire, request

LIBRARIES = (redis_py, ioredis, go_redis, jedis, lettuce)
PASSWORD = "cluster-test"
EMULATION = ("--blitz-cluster-emulation", "yes")

# Each case has a connection of its own.
TOPOLOGY = "CLUSTER SLOTS | CLUSTER SHARDS | CLUSTER NODES | GET a"

ON_BOTH = """
CLUSTER MYID | CLUSTER MYSHARDID
INFO cluster | ASKING | READONLY | READWRITE | CLUSTER | CLUSTER NOSUCH | CLUSTER KEYSLOT
CLUSTER REPLICAS <primary> | CLUSTER SLAVES <primary> | CLUSTER REPLICAS <replica>
CLUSTER REPLICAS nobody | CLUSTER COUNTKEYSINSLOT 15495 | CLUSTER COUNTKEYSINSLOT 0
CLUSTER COUNTKEYSINSLOT 16384 | CLUSTER COUNTKEYSINSLOT -1 | CLUSTER COUNTKEYSINSLOT x
CLUSTER GETKEYSINSLOT 15495 9 | CLUSTER GETKEYSINSLOT 15495 0 | CLUSTER GETKEYSINSLOT 15495 -1
CLUSTER GETKEYSINSLOT 16384 1 | CLUSTER GETKEYSINSLOT x 1 | CLUSTER GETKEYSINSLOT 16384 x | DBSIZE
"""

WITH_KEYS = """
GET a | SET a 1 | MGET a {a}b | OBJECT REFCOUNT b | WATCH a | BLPOP list 0.01
XREAD STREAMS s 0 | EVAL return(1) 1 a | EVAL return(1) 0 | EVAL_RO return(1) 1 a
MULTI;GET a;EXEC | MULTI;SET a 1;EXEC | READWRITE;GET a | ASKING;GET a | KEYS * | PING
"""

# Lengths, the shard's id, offsets, and a node's bus port, times and epoch.
VARYING = {
    rb"(?m)^([$=])\d+": rb"\1",
    rb"[0-9a-f]{40}": b"shard",
    rb"offset\r\n:\d+": b"offset\r\n:",
    rb"@\d+": b"@",
    rb" \d+ \d+ \d+ connected": b" connected",
}


def install() -> list[list[Word]]:
    tool("valkey-server")
    tool("redis-cli")
    ycsb.install()
    return [library.install() for library in LIBRARIES]


class Shard:
    """A primary and its replica."""

    def __init__(self, primary: Server, replica: Server) -> None:
        self.servers = {"primary": primary, "replica": replica}
        self.ids = {role: one.call("CLUSTER", "MYID") for role, one in self.servers.items()}

    def ask(self, role: str, protocol: int, case: str) -> list[bytes]:
        """The lines of the replies, with their types, less what differs between clusters."""
        for name, node_id in self.ids.items():
            case = case.replace(f"<{name}>", node_id.decode())
        commands = [f"HELLO {protocol}", "ECHO start", *case.split(";"), "QUIT"]
        wire = Wire(self.servers[role].port)
        wire.socket.sendall(b"".join(request(*line.encode().split()) for line in commands))
        hello, text = wire.replies.read().split(b"start\r\n", 1)
        wire.socket.close()
        expect(b"mode\r\n$7\r\ncluster" in hello, "HELLO to say that this is a cluster")
        for name, server in self.servers.items():
            text = text.replace(self.ids[name], name.encode())
            text = re.sub(rb":%d\b" % server.port, b":port of " + name.encode(), text)
        for pattern, replacement in VARYING.items():
            text = re.sub(pattern, replacement, text)
        if case == "CLUSTER NODES":
            return sorted(text.replace(b"txt:", b"txt:\n").splitlines())
        return text.splitlines()

    def configure(self, *words: str) -> None:
        for server in self.servers.values():
            server.call("CONFIG", "SET", *words)
        # The emulation's nodes exchange their addresses only as they connect.
        self.servers["primary"].call("CLIENT", "KILL", "TYPE", "replica")


def node_count(server: Server) -> int:
    return sum(len(entry) - 2 for entry in server.call("CLUSTER", "SLOTS"))


def emulated(stack: ExitStack, context: Context, rows: int, *flags: Word) -> list[Server]:
    primary = stack.enter_context(context.server(*EMULATION, *flags).training_at(rows // 2))
    following = ("--replicaof", "127.0.0.1", primary.port)
    replica = stack.enter_context(context.server(*EMULATION, *flags, *following))
    wait_for("the replica to be listed", lambda: node_count(primary) == 2)
    return [primary, replica]


def real(stack: ExitStack) -> list[Server]:
    bus_ports = [free_port(), free_port()]
    flags = ("--cluster-enabled", "yes", "--repl-diskless-sync-delay", "0", "--cluster-port")
    primary, replica = (
        stack.enter_context(Server(tool("valkey-server"), *flags, port)) for port in bus_ports
    )
    primary.call("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    primary.call("CLUSTER", "MEET", "127.0.0.1", replica.port, bus_ports[1])
    wait_for("Valkey's nodes to meet", lambda: node_count(replica) == 1)
    replica.call("CLUSTER", "REPLICATE", primary.call("CLUSTER", "MYID"))
    for node in (primary, replica):
        wait_for("Valkey's cluster to be up", partial(is_up, node))
    return [primary, replica]


def is_up(node: Server) -> bool:
    return b"cluster_state:ok" in node.call("CLUSTER", "INFO")


def cases(text: str) -> list[str]:
    return re.split(r" \| |\n", text.strip())


def expect_same_replies(ours: Shard, theirs: Shard, cases: list[str], seconds: float = 0) -> int:
    asked = list(product(ours.servers, (2, 3), cases))

    def differences() -> list[str]:
        answers = ((what, ours.ask(*what), theirs.ask(*what)) for what in asked)
        return [f"{what}: {own}, not {peer}" for what, own, peer in answers if own != peer]

    with suppress(Failure):
        wait_for("equal replies", lambda: not differences(), seconds)
        return len(asked)
    raise Failure("\n".join(["replies unlike Valkey's:", *differences()]))


def check_replies(context: Context) -> None:
    with ExitStack() as stack:
        ours, theirs = Shard(*emulated(stack, context, 1000)), Shard(*real(stack))
        primaries = [shard.servers["primary"] for shard in (ours, theirs)]
        for primary in primaries:
            primary.call("SET", "a", "1")
            primary.call("WAIT", 1, 0)
        # Gossip takes a moment to spread what has changed.
        count = expect_same_replies(ours, theirs, cases(TOPOLOGY), PATIENCE_SECONDS)
        read_only = [f"READONLY;{case}" for case in cases(WITH_KEYS)]
        count += expect_same_replies(ours, theirs, cases(ON_BOTH) + cases(WITH_KEYS) + read_only)
        for endpoint in ("ip", "hostname", "unknown-endpoint"):
            for shard in (ours, theirs):
                name = ("cluster-announce-hostname", "localhost")
                shard.configure(*name, "cluster-preferred-endpoint-type", endpoint)
            count += expect_same_replies(ours, theirs, cases(TOPOLOGY), PATIENCE_SECONDS)

        own, peer = (set(one.call("CLUSTER", "INFO").splitlines()) for one in primaries)
        varying = re.compile(rb"cluster_(\w+_epoch|stats_\w+):")
        expect_equal(
            {line for line in own - peer if not varying.match(line)}, set(), "CLUSTER INFO"
        )

        draw = random.Random(1)
        keys = [bytes(draw.choices(b"{}ab\0\xff", k=draw.randrange(9))) for _ in range(2000)]
        requests = [[b"CLUSTER", b"KEYSLOT", key] for key in keys]
        own_slots, slots = (replies(Wire(one.port), requests) for one in primaries)
        expect_equal(own_slots, slots, "the slots of keys with braces")

        own_rights, rights = (declarations(Wire(one.port)) for one in primaries)
        names = [name for name in own_rights if name.startswith(b"cluster")]
        expect(len(names) > 20, "COMMAND to list CLUSTER and its subcommands")
        for command in names:
            expect_equal(own_rights[command], rights[command], f"the declaration of {command!r}")
    print(f"{count} replies and {len(keys)} slots equal Valkey's")


def check_clients(context: Context) -> None:
    """Each loads through the replica's address and checks through the primary's."""
    rows = 3000 if context.quick else orders.ROWS
    with ExitStack() as stack:
        login = ("--requirepass", PASSWORD, "--masterauth", PASSWORD)
        primary, replica = emulated(stack, context, rows, *login)
        for library, program in zip(LIBRARIES, install(), strict=True):
            steps = [*scenario.STEPS, *(["lock"] if library is redis_py else [])]
            if library is jedis:
                # Its cluster client has no transactions.
                steps = [step for step in steps if step not in ("transaction", "watch")]
            target = scenario.Target(primary.port, [primary], rows, is_cluster=True)
            primary.call("FLUSHALL")
            scenario.play(program, replace(target, port=replica.port), ["load"])
            scenario.expect_loaded(target, primary.client())
            scenario.play(program, target, steps)
            print(f"{library.__name__.split('.')[-1]}: {', '.join(steps)}")

        os.environ["REDISCLI_AUTH"] = PASSWORD
        report = run_command(tool("redis-cli"), "--cluster", "check", f"127.0.0.1:{replica.port}")
        expect("All 16384 slots covered" in report, f"a sound cluster, not:\n{report}")

        primary.call("FLUSHALL")
        benchmark = ycsb.Ycsb("127.0.0.1", replica.port, rows, rows, cluster=True).verifying()
        benchmark.load()
        primary.expect_compressed(rows)
        for workload in "a" if context.quick else ycsb.WORKLOADS:
            benchmark.run(workload)


def check_tls(context: Context) -> None:
    """A client is given the ports of its own kind."""
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder, ports = Path(name), [free_port(), free_port()]
        tls.issue(folder, "ca", None)
        tls.issue(folder, "server", "ca")
        files = ("--tls-cert-file", f"{name}/server.crt", "--tls-key-file", f"{name}/server.key")
        primary, replica = emulated(stack, context, 1000, *files, "--tls-auth-clients", "no")
        for server, port in zip((primary, replica), ports, strict=True):
            server.call("CONFIG", "SET", "tls-port", port)
        primary.call("CLIENT", "KILL", "TYPE", "replica")
        wait_for("the replica to be listed again", lambda: node_count(primary) == 2)

        def ports_of(client: redis.RedisCluster) -> set[int]:
            expect(client.set("a", 1), "a write")
            return {node.port for node in client.get_nodes()}

        secure = redis.RedisCluster("127.0.0.1", ports[1], ssl=True, ssl_ca_certs=f"{name}/ca.crt")
        expect_equal(ports_of(secure), set(ports), "the ports for TLS")
        plain = redis.RedisCluster("127.0.0.1", replica.port)
        expect_equal(ports_of(plain), {primary.port, replica.port}, "the plain ports")


def run(context: Context) -> None:
    # The first mostly waits for Valkey's gossip.
    with ThreadPoolExecutor() as pool:
        checks = (check_replies, check_clients, check_tls)
        outcomes = [pool.submit(check, context) for check in checks]
    for outcome in outcomes:
        outcome.result()
