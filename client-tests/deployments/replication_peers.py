"""Restarts, FAILOVER, WAITAOF, TLS and the oldest replica, beside Valkey and Redis."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import redis

from deployments.replication import PEERS, catch_up, syncs
from deployments.tls import issue
from testbed import Context, Server, expect, expect_equal, free_port, orders, tool, wait_for
from testbed.contents import expect_same_contents
from testbed.process import Word
from testbed.writer import Writer

ROWS = 300
WRITES_MAX = 1_000_000

# Each write that Redis 7.0 lacks, and the options that it lacks.
NEWER_WRITES = """
SET s 1 | SET s 2 IFEQ 1 | DELIFEQ s 2 | MSETEX 2 s 1 t 2 EX 9000 | MSETEX 1 s 3 XX KEEPTTL
HSETEX h EX 9000 FIELDS 5 a 1 b 2 c 3 d 4 e 5 | HSETEX h FXX KEEPTTL FIELDS 1 a 6
HEXPIRE h 8000 FIELDS 1 b | HPEXPIRE h 8000000 FIELDS 1 b | HPERSIST h FIELDS 1 c
HEXPIREAT h 9999999999 FIELDS 1 d | HPEXPIREAT h 9999999999999 FIELDS 1 d
HGETEX h EX 7000 FIELDS 1 d | HGETDEL h FIELDS 1 e | HINCRBYFLOAT h a 0.5
MULTI | HEXPIRE h 6000 FIELDS 1 a | SET beside 1 | EXEC
GEOADD places 1 1 inside 9 9 outside | GEOSEARCHSTORE near places BYPOLYGON 4 0 0 0 2 2 2 2 0
"""


def install() -> None:
    tool("redis-server")
    tool("openssl")


def server(binary: Path, *flags: Word) -> Server:
    return Server(binary, "--repl-diskless-sync-delay", 0, *flags)


def wait_for_link(replica: Server) -> None:
    wait_for("the link", lambda: replica.info()["master_link_status"] == "up")


def follow(replica: Server, primary: Server) -> None:
    """The replica keeps its role across restarts."""
    address = ["127.0.0.1", str(primary.port)]
    replica.call("REPLICAOF", *address)
    replica.command += ["--replicaof", *address]
    wait_for_link(replica)


@contextmanager
def pair(first: Path, second: Path, *flags: Word) -> Iterator[tuple[Server, Server]]:
    with server(first, *flags) as primary, server(second, *flags) as replica:
        orders.load(primary.client(), ROWS)
        follow(replica, primary)
        yield primary, replica


def write(primary: Server, seed: int, field_expiries: bool = False) -> None:
    writer = Writer(primary, ROWS, field_expiries, seed)
    with writer.running():
        writer.wait_for_commands(ROWS)


def expect_level(primary: Server, replica: Server, wanted_syncs: tuple[int, int]) -> None:
    wait_for_link(replica)
    catch_up(primary, replica)
    expect_equal(syncs(primary), wanted_syncs, "full and partial syncs")
    expect_same_contents(primary, replica)


def check_restarts(first: Path, second: Path) -> None:
    with pair(first, second, "--save", "3600 1") as (primary, replica):
        write(primary, seed=1)
        replica.stop()
        write(primary, seed=2)
        replica.start()
        expect_level(primary, replica, (1, 1))
        write(primary, seed=3)
        primary.stop()
        primary.start()
        write(primary, seed=4)
        expect_level(primary, replica, (0, 1))


def check_swap_in_place(ours: Path, peer: Path) -> None:
    """Redis's own dump says where in the stream it is."""
    with pair(peer, peer, "--save", "3600 1") as (primary, replica):
        write(primary, seed=1)
        replica.stop()
        write(primary, seed=2)
        successor = server(ours, "--replicaof", "127.0.0.1", primary.port)
        shutil.copy(replica.folder / "dump.rdb", successor.folder)
        with successor:
            expect_level(primary, successor, (1, 1))


def count_until_refused(primary: Server) -> int:
    client, count = primary.client(), 0
    with suppress(redis.ReadOnlyError):
        while count < WRITES_MAX:
            count = client.incr("count")
    return count


def fail_over(old: Server, new: Server, *options: str | int) -> None:
    catch_up(old, new)
    old.call("DEL", "count")
    full, partial = syncs(new)
    with ThreadPoolExecutor() as pool:
        counting = pool.submit(count_until_refused, old)
        wait_for("a write", lambda: old.call("GET", "count"))
        old.call("FAILOVER", *options)
    wait_for("a primary", lambda: new.info()["role"] == "master")
    expect_equal(int(new.call("GET", "count")), counting.result(), "the last acknowledged count")
    expect_level(new, old, (full, partial + 1))


def check_failover(ours: Path, peer: Path) -> None:
    with pair(peer, ours) as (first, second):
        fail_over(first, second)
        fail_over(second, first, "TO", "127.0.0.1", first.port, "TIMEOUT", 600_000)


def check_waitaof(first: Path, second: Path) -> None:
    with pair(first, second, "--appendonly", "yes") as (primary, replica):
        client = primary.client(single_connection_client=True)
        client.set("durable", "yes")
        expect_equal(client.execute_command("WAITAOF", 1, 1, 0), [1, 1], "WAITAOF")
        replica.kill()
        primary.kill()
        replica.start()
        expect_equal(replica.call("GET", "durable"), b"yes", "the write after a crash")


def check_tls(ours: Path, peer: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, ports = Path(name), (free_port(), free_port())
        for owner, authority in {"ca": None, "other": None, "node": "ca", "odd": "other"}.items():
            issue(folder, owner, authority)
        flags: list[Word] = ["--tls-replication", "yes", "--tls-ca-cert-file", folder / "ca.crt"]
        flags += ["--tls-cert-file", folder / "node.crt", "--tls-key-file", folder / "node.key"]
        with (
            server(peer, "--tls-port", ports[0], *flags) as old,
            server(ours, "--tls-port", ports[1], *flags) as new,
        ):
            orders.load(old.client(), ROWS)
            old.call("SET", "large", bytes(range(256)) * 4000)
            new.call("CONFIG", "SET", "tls-ca-cert-file", f"{folder}/other.crt")
            new.call("REPLICAOF", "127.0.0.1", ports[0])
            wait_for("us to refuse", lambda: "no authority" in new.log())
            stranger = ("tls-client-cert-file", f"{folder}/odd.crt")
            stranger_key = ("tls-client-key-file", f"{folder}/odd.key")
            new.call(
                "CONFIG", "SET", "tls-ca-cert-file", f"{folder}/ca.crt", *stranger, *stranger_key
            )
            wait_for("the peer to refuse", lambda: "certificate verify failed" in old.log())
            expect_equal(syncs(old), (0, 0), "syncs without trust")
            new.call("CONFIG", "SET", "tls-client-cert-file", "", "tls-client-key-file", "")
            expect_level(old, new, (1, 0))
            old.call("FAILOVER", "TO", "127.0.0.1", ports[1])
            wait_for("a primary", lambda: new.info()["role"] == "master")
            write(new, seed=1)
            expect_level(new, old, (0, 1))


def writes_of(one: Server) -> set[str]:
    commands = [it for entry in one.call("COMMAND") for it in (entry, *entry[9])]
    return {it[0].decode() for it in commands if b"write" in it[2]}


def check_oldest_replica(ours: Path) -> None:
    commands = [it.split() for it in NEWER_WRITES.replace("\n", "|").split("|") if it.strip()]
    with (
        pair(ours, tool("redis-server")) as (primary, oldest),
        server(tool("valkey-server")) as newest,
    ):
        expect(oldest.info()["redis_version"].startswith("7.0."), "Redis 7.0")
        untried = writes_of(primary) - writes_of(oldest) - {it[0].lower() for it in commands}
        expect_equal(untried, set(), "writes that Redis 7.0 lacks and NEWER_WRITES does not try")
        follow(newest, primary)
        for command in commands:
            primary.call(*command)
        primary.call("HSETEX", "wide", "EX", 9000, "FIELDS", 10_000, *range(20_000))
        write(primary, seed=1, field_expiries=True)
        for replica in (oldest, newest):
            catch_up(primary, replica)
            expect_equal(replica.info()["unexpected_error_replies"], "0", "refused commands")
            expect_same_contents(primary, replica, field_expiries=replica is newest)


def check_unknown_command(ours: Path, peer: Path) -> None:
    """A renamed command reaches replicas under its new name. A full copy mends the gap."""
    with server(peer, "--rename-command", "APPEND", "ODD") as primary, server(ours) as replica:
        orders.load(primary.client(), ROWS)
        follow(replica, primary)
        primary.call("ODD", "key", "value")
        wait_for("a second copy", lambda: syncs(primary) == (2, 0))
        expect("cannot apply the primary's ODD" in replica.log(), "the command in the log")
        expect_level(primary, replica, (2, 0))
        expect_equal(replica.info()["replica_data_status"], "ok", "the replica's data")


def run(context: Context) -> None:
    ours, valkey = context.binary, tool("valkey-server")
    checks: list[tuple[Callable[..., None], *tuple[Path, ...]]] = [(check_oldest_replica, ours)]
    for peer in map(tool, PEERS):
        checks += [(check_restarts, peer, ours), (check_restarts, ours, peer)]
        for check in (check_swap_in_place, check_failover, check_unknown_command):
            checks.append((check, ours, peer))
    checks += [(check_waitaof, ours, valkey), (check_waitaof, valkey, ours)]
    # The packaged Valkey is built without TLS.
    checks += [(check_tls, ours, tool("redis-server"))]
    # The peers act on a timer of one second, so the checks mostly wait.
    with ThreadPoolExecutor(6) as pool:
        for outcome in [pool.submit(*check) for check in checks]:
            outcome.result()
    print(f"{len(checks)} checks")
