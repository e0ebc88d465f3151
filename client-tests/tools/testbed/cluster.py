"""A real Redis Cluster on loopback."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import redis

from testbed.checks import PATIENCE_SECONDS, wait_for
from testbed.process import Word, free_port
from testbed.server import Server

SLOTS = 16384
PRIMARIES = 3


class Node(Server):
    def __init__(self, binary: Path, *flags: Word) -> None:
        self.bus_port = free_port()
        cluster = ("--cluster-enabled", "yes", "--cluster-port", self.bus_port)
        # A crowded machine must not pass for a failed node.
        patience = ("--cluster-node-timeout", int(PATIENCE_SECONDS * 1000))
        super().__init__(binary, *cluster, *patience, "--repl-diskless-sync-delay", 0, *flags)

    @property
    def id(self) -> str:
        return str(self.call("CLUSTER", "MYID").decode())

    def meet(self, other: "Node") -> None:
        self.call("CLUSTER", "MEET", "127.0.0.1", other.port, other.bus_port)

    def knows(self, other: "Node") -> bool:
        return other.id.encode() in self.call("CLUSTER", "NODES")

    def is_ready(self) -> bool:
        return b"cluster_state:ok" in self.call("CLUSTER", "INFO")

    def cluster_client(self) -> redis.RedisCluster:
        return redis.RedisCluster(
            "127.0.0.1", self.port, password=self.password, socket_timeout=PATIENCE_SECONDS
        )


def slots_of(primary: int) -> range:
    return range(primary * SLOTS // PRIMARIES, (primary + 1) * SLOTS // PRIMARIES)


@contextmanager
def cluster(binary: Path, *flags: Word, spares: int = 0) -> Iterator[list[Node]]:
    """Three primaries, and then `spares` nodes without slots."""
    with ExitStack() as stack:
        nodes = [stack.enter_context(Node(binary, *flags)) for _ in range(PRIMARIES + spares)]
        for number, node in enumerate(nodes):
            node.call("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
            if number < PRIMARIES:
                slots = slots_of(number)
                node.call("CLUSTER", "ADDSLOTSRANGE", slots[0], slots[-1])
        for number, node in enumerate(nodes):
            for other in nodes[:number]:
                node.meet(other)
        wait_for("the nodes to meet", lambda: all(a.knows(b) for a in nodes for b in nodes))
        wait_for("the cluster to be ready", lambda: all(node.is_ready() for node in nodes))
        yield nodes
