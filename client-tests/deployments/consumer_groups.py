"""A consumer group survives restarts, a failover, and a move to Valkey and Redis and back."""

from contextlib import ExitStack
from itertools import chain
from typing import Any

from testbed import Context, Server, expect_equal, orders, tool, wait_for
from testbed.queues import compress

PEERS = ("valkey-server", "redis-server")
AT_ONCE = ("--repl-diskless-sync-delay", "0")
ENTRIES = 3000
BATCH = 100


def install() -> None:
    for name in PEERS:
        tool(name)


def state(server: Server) -> list[Any]:
    """All of the stream but its index, and the times of consumers, which no server replicates."""
    *_, entries, _, groups = full = server.call("XINFO", "STREAM", "orders", "FULL", "COUNT", 0)
    return [
        full[:2] + full[6:14],
        entries,
        [
            (group[:-1], [consumer[:2] + consumer[-4:] for consumer in group[-1]])
            for group in groups
        ],
    ]


class Consumers:
    """Work through the stream a batch at a time, on whichever server is the primary."""

    def __init__(self) -> None:
        self.delivered = 0
        self.abandoned: list[bytes] = []

    def work(self, server: Server) -> None:
        """One consumer leaves every tenth entry pending, and another takes over the oldest."""
        read = ("XREADGROUP", "GROUP", "billing", "ada", "COUNT", BATCH, "STREAMS", "orders", ">")
        [[_, entries]] = server.call(*read)
        numbers = range(self.delivered, self.delivered + BATCH)
        wanted = [[*chain(*orders.row(number).items())] for number in numbers]
        expect_equal([fields for _, fields in entries], wanted, "the next entries")
        self.delivered += BATCH
        ids = [entry_id for entry_id, _ in entries]
        self.abandoned += ids[::10]
        del ids[::10]
        expect_equal(server.call("XACK", "orders", "billing", *ids), len(ids), "acknowledged")
        _, claimed, _ = server.call("XAUTOCLAIM", "orders", "billing", "grace", 0, "-", "COUNT", 5)
        expect_equal([entry_id for entry_id, _ in claimed], self.abandoned[:5], "claimed entries")
        pending = server.call("XPENDING", "orders", "billing", "-", "+", ENTRIES)
        expect_equal([entry_id for entry_id, *_ in pending], self.abandoned, "pending entries")


def fill(server: Server) -> None:
    pipeline = server.client().pipeline(transaction=False)
    for number in range(ENTRIES):
        pipeline.execute_command("XADD", "orders", "*", *chain(*orders.row(number).items()))
    pipeline.execute()
    server.call("XGROUP", "CREATE", "orders", "billing", 0)
    server.call("XGROUP", "CREATE", "orders", "audit", "$")
    compress(server, "compressed_elements", ENTRIES)


def wait_for_rewrite(server: Server) -> None:
    wait_for("the rewrite", lambda: server.info()["aof_rewrite_in_progress"] == "0")


def fail_over(old: Server, new: Server, consumers: Consumers) -> None:
    """`new` gets a full copy and then some writes, and takes over when `old` is killed."""
    new.call("REPLICAOF", "127.0.0.1", old.port)
    wait_for("the copy", lambda: new.info("replication")["master_link_status"] == "up")
    consumers.work(old)
    old.call("XADD", "orders", "MINID", "~", 1, "LIMIT", 10, "*", "note", "x" * 5000)
    old.call("XDEL", "orders", old.call("XADD", "orders", "*", "note", "a mistake"))
    expect_equal(old.call("WAIT", 1, 0), 1, "replicas that have the writes")
    before = state(old)
    old.kill()
    new.call("REPLICAOF", "NO", "ONE")
    expect_equal(state(new), before, "the stream after a failover")
    consumers.work(new)


def run(context: Context) -> None:
    consumers = Consumers()
    with ExitStack() as stack:
        primary = stack.enter_context(context.server("--appendonly", "yes", *AT_ONCE))
        fill(primary)
        for rewrites in (False, True):
            consumers.work(primary)
            if rewrites:
                compress(primary, "compressed_elements", ENTRIES)
                primary.call("BGREWRITEAOF")
                wait_for_rewrite(primary)
            before = state(primary)
            primary.kill()
            primary.start()
            expect_equal(state(primary), before, "the stream after a restart")
        if primary.is_blitzkv:
            expect_equal(primary.stats()["compressed_elements"], ENTRIES, "coded entries loaded")

        for binary in (context.binary, *chain(*((tool(peer), context.binary) for peer in PEERS))):
            successor = stack.enter_context(Server(binary, *AT_ONCE))
            fail_over(primary, successor, consumers)
            primary = successor
    print(f"{consumers.delivered} entries delivered once each, over 2 restarts and 5 failovers")
