"""Data goes to real Valkey and Redis and back as RDB files and DUMP payloads, and through a log."""

import os
import shutil
from pathlib import Path

from testbed import Context, Server, orders, run_command, tool
from testbed.contents import expect_same_contents
from testbed.writer import Writer

PEERS = ("valkey-server", "redis-server")


def install() -> None:
    for name in (*PEERS, "redis-cli"):
        tool(name)


def fill(server: Server, rows: int, field_expiries: bool) -> None:
    orders.load(server.client(), rows)
    server.call("RPUSH", "long list", *range(20_000))
    server.call("ZADD", "long zset", *(word for n in range(5000) for word in (n / 7, f"m{n}")))
    server.call("SET", "long string", os.urandom(400_000))
    if server.is_blitzkv:
        server.call("BLITZ.TRAIN")
        server.expect_compressed(rows)
    writer = Writer(server, rows, field_expiries, seed=1)
    with writer.running():
        writer.wait_for_commands(2 * rows)


def restart_on(server: Server, dump: Path) -> None:
    server.kill()
    shutil.copy(dump, server.folder / "dump.rdb")
    server.start()


def copy_by_dump(source: Server, target: Server) -> None:
    target.call("FLUSHALL")
    for name in source.info("keyspace"):
        giver, taker = (server.client(db=int(name[2:])) for server in (source, target))
        keys = list(set(giver.scan_iter(count=5000)))
        reads, writes = giver.pipeline(transaction=False), taker.pipeline(transaction=False)
        for key in keys:
            reads.dump(key)
            reads.pexpiretime(key)
        replies = reads.execute()
        for key, payload, expiry in zip(keys, replies[::2], replies[1::2], strict=True):
            if payload is not None:
                writes.restore(key, max(expiry, 0), payload, absttl=True)
        writes.execute()


def exchange(context: Context, binary: Path, rows: int) -> None:
    with Server(binary) as peer:
        expiries = bool(peer.call("COMMAND", "INFO", "HPEXPIREAT")[0])
        about = peer.info("server")
        dialect = "valkey" if "valkey_version" in about else "redis"
        flags = ("--blitz-rdb-dialect", dialect, "--blitz-train-threshold", rows // 2)
        with context.server(*flags) as server:
            fill(peer, rows, expiries)
            peer.call("SAVE")
            restart_on(server, peer.folder / "dump.rdb")
            server.expect_compressed(rows // 2)
            expect_same_contents(server, peer, expiries)
            copy_by_dump(peer, server)
            expect_same_contents(server, peer, expiries)

            server.call("FLUSHALL")
            fill(server, rows, expiries)
            exported = server.folder / "exported.rdb"
            run_command(tool("redis-cli"), "-p", server.port, "--rdb", exported)
            restart_on(peer, exported)
            expect_same_contents(server, peer, expiries)
            copy_by_dump(server, peer)
            keys = expect_same_contents(server, peer, expiries)
    print(
        f"{dialect} {about[f'{dialect}_version']}: {keys} keys each way, as a file and as payloads"
    )


def replay(context: Context, rows: int) -> None:
    """Writes that depend on chance or time must give the same data when the log is replayed."""
    with (
        context.server("--appendonly", "yes") as server,
        context.server("--appendonly", "yes") as copy,
    ):
        fill(server, rows, field_expiries=True)
        copy.kill()
        shutil.copytree(server.folder, copy.folder, dirs_exist_ok=True)
        copy.start()
        print(f"a replayed log: {expect_same_contents(server, copy, field_expiries=True)} keys")


def run(context: Context) -> None:
    """BLITZKV_PEERS can name more servers to exchange data with, separated as in PATH."""
    rows = 1000 if context.quick else 10_000
    more = [Path(path) for path in os.environ.get("BLITZKV_PEERS", "").split(os.pathsep) if path]
    for binary in [*map(tool, PEERS), *more]:
        exchange(context, binary, rows)
    replay(context, rows)
