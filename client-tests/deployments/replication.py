"""Replication with Valkey and Redis in both directions, under writes and across dropped links."""

import os
import signal
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from testbed import Context, Server, expect, expect_equal, orders, run_command, tool, wait_for
from testbed.checks import PATIENCE_SECONDS
from testbed.contents import expect_same_contents
from testbed.writer import Writer

PASSWORD = "replication test"
BACKLOG_BYTES = 8 << 20
QUICK_ROWS = 3000
PEERS = ["valkey-server", "redis-server"]


def install() -> None:
    tool("redis-server")
    tool("redis-cli")


def start(binary: Path, rows: int) -> Server:
    return Server(
        binary,
        *("--requirepass", PASSWORD, "--masterauth", PASSWORD),
        *("--repl-backlog-size", BACKLOG_BYTES, "--repl-diskless-sync-delay", 0),
        # Without pings, no byte is on its way when the two swap roles.
        *("--repl-ping-replica-period", 3600, "--repl-timeout", 7200),
    ).training_at(rows // 2)


def syncs(primary: Server) -> tuple[int, int]:
    """How many full and how many partial resynchronisations it has served."""
    info = primary.info("stats")
    return int(info["sync_full"]), int(info["sync_partial_ok"])


def catch_up(primary: Server, replica: Server) -> None:
    """Waits until the replica has everything, the deletions of expired keys included."""

    def key_counts(server: Server) -> dict[str, str]:
        return {name: line.split(",")[0] for name, line in server.info("keyspace").items()}

    def level() -> bool:
        ours, theirs = primary.info("replication"), replica.info("replication")
        return (
            theirs["master_link_status"] == "up"
            and ours["master_replid"] == theirs["master_replid"]
            and ours["master_repl_offset"] == theirs["slave_repl_offset"]
            and key_counts(primary) == key_counts(replica)
        )

    primary.call("SET", "last", "write")
    expect_equal(primary.call("WAIT", 1, int(PATIENCE_SECONDS * 900)), 1, "WAIT")
    wait_for("the replica to catch up", level)


class Pair:
    def __init__(self, primary: Server, replica: Server, rows: int, field_expiries: bool) -> None:
        self.primary, self.replica = primary, replica
        self.rows, self.field_expiries = rows, field_expiries
        self.rounds = self.commands_sent = 0

    def under_load(self, event: Callable[[], object], full: int, partial: int) -> int:
        """Lets `event` happen amid writes, expects that many new syncs, and compares the data."""
        self.rounds += 1
        before = syncs(self.primary)
        wanted = (before[0] + full, before[1] + partial)
        writer = Writer(self.primary, self.rows, self.field_expiries, seed=self.rounds)
        with writer.running():
            writer.wait_for_commands(self.rows // 4)
            event()
            wait_for("a resync", lambda: sum(syncs(self.primary)) >= sum(wanted))
            wait_for("the link", lambda: self.replica.info()["master_link_status"] == "up")
            writer.wait_for_commands(self.rows // 2)
        self.commands_sent += writer.commands_sent
        catch_up(self.primary, self.replica)
        expect_equal(syncs(self.primary), wanted, f"full and partial syncs in round {self.rounds}")
        return expect_same_contents(self.primary, self.replica, self.field_expiries)

    def attach(self) -> None:
        self.replica.call("REPLICAOF", "127.0.0.1", self.primary.port)

    def drop_link(self) -> None:
        expect_equal(self.primary.call("CLIENT", "KILL", "TYPE", "replica"), 1, "links dropped")

    def drop_link_and_outrun_backlog(self) -> None:
        self.replica.child.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.replica.child.pid, os.WSTOPPED)
        self.drop_link()
        missed_from = int(self.primary.info()["master_repl_offset"])
        while int(self.primary.info()["repl_backlog_first_byte_offset"]) <= missed_from + 1:
            self.primary.call("SET", "filler", bytes(BACKLOG_BYTES // 8))
        self.primary.call("DEL", "filler")
        self.replica.child.send_signal(signal.SIGCONT)

    def swap_roles(self) -> None:
        """Ends a move: the replica takes over, and the old primary follows it for a way back."""
        self.replica.call("REPLICAOF", "NO", "ONE")
        self.primary, self.replica = self.replica, self.primary
        self.attach()
        wait_for("the link", lambda: self.replica.info()["master_link_status"] == "up")


def export_rdb(source: Server, peer: Path) -> None:
    with Server(peer) as loader:
        loader.kill()
        run_command(
            *(tool("redis-cli"), "-p", source.port, "--rdb", loader.folder / "dump.rdb"),
            env={"REDISCLI_AUTH": PASSWORD},
        )
        loader.start()
        expect_same_contents(source, loader)


def move_in_and_back(context: Context, peer_name: str) -> str:
    rows = QUICK_ROWS if context.quick else orders.ROWS
    field_expiries = peer_name == "valkey-server"
    with start(tool(peer_name), rows) as peer, start(context.binary, rows) as ours:
        orders.load(peer.client(), rows)
        ours.call("SET", "stale", "must go")
        pair = Pair(peer, ours, rows, field_expiries)
        pair.under_load(pair.attach, full=1, partial=0)
        ours.expect_compressed(rows // 2)
        pair.under_load(pair.drop_link, full=0, partial=1)
        pair.under_load(pair.drop_link_and_outrun_backlog, full=1, partial=0)

        pair.swap_roles()
        expect(syncs(ours) == (0, 1), "the old primary to carry on without a full sync")
        pair.under_load(pair.drop_link, full=0, partial=1)
        keys = pair.under_load(pair.drop_link_and_outrun_backlog, full=1, partial=0)
        if not field_expiries:
            for name in PEERS:
                export_rdb(ours, tool(name))
    return f"{peer_name}: {keys} keys equal after 5 resyncs and {pair.commands_sent} commands"


def run(context: Context) -> None:
    # Redis reconnects only once a second, so the two runs mostly wait, and can share the time.
    with ThreadPoolExecutor() as pool:
        print(*pool.map(lambda peer: move_in_and_back(context, peer), PEERS), sep="\n")
