"""A Redis with every type, functions and users moves in and back, by file and by replication."""

import shutil
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from deployments.replication import PEERS, catch_up, syncs
from testbed import Context, Server, expect_equal, orders, tool, wait_for
from testbed.contents import expect_same_contents
from testbed.process import Word
from testbed.writer import Writer

QUICK_ROWS = 1000
ROUNDS_MAX = 100_000

# Users are in neither an RDB file nor the stream, so they move in their own file.
USERS = {
    "follower": "on >follow +psync +replconf +ping",
    "reader": "on >read %R~order:* &news +@read -keys (+xreadgroup +xack ~events)",
    "retired": "off >old ~* +@all",
}
REQUESTS = ["HGETALL order:1", "HGETALL other", "DEL order:1", "KEYS *", "XACK events mail 1-1"]
LIBRARY = """#!lua name=library{number}
redis.register_function('log{number}', function(keys, words)
  redis.call('PFADD', keys[2], words[1])
  return redis.call('XADD', keys[1], '*', 'word', words[1], 'dice', math.random(6))
end)
"""
# What `Writer` lacks. `#` is the number of the round.
ROUND = """
XADD events MAXLEN ~ 400 * user u# action buy | FCALL log0 2 events visitors v#
XREADGROUP GROUP mail first COUNT 1 STREAMS events > | XREADGROUP GROUP audit only STREAMS events >
XAUTOCLAIM events mail second 0 0 COUNT 2 | PFADD crowd a# b# c# | PFCOUNT crowd
PFMERGE everyone crowd visitors | GEOADD places 13.# 52.# p# | RPUSH numbers #
LTRIM numbers -50 -1 | SORT numbers DESC STORE sorted
GEOSEARCHSTORE near places FROMLONLAT 13.5 52.5 BYRADIUS 30 km
"""


def install() -> None:
    tool("redis-server")


def server(binary: Path, rows: int, *flags: Word, users_of: Server | None = None) -> Server:
    made = Server(
        binary,
        *("--aclfile", "users.acl", "--masteruser", "follower", "--masterauth", "follow"),
        *("--repl-diskless-sync-delay", 0, "--repl-backlog-size", "64mb", *flags),
    ).training_at(rows // 2)
    (made.folder / "users.acl").touch()
    if users_of:
        users_of.call("ACL", "SAVE")
        shutil.copy(users_of.folder / "users.acl", made.folder)
    return made


def fill(source: Server, rows: int) -> None:
    for name, rules in USERS.items():
        source.call("ACL", "SETUSER", name, *rules.split())
    orders.load(source.client(), rows)
    source.call("FUNCTION", "LOAD", LIBRARY.format(number=0))
    for stream, group in [("events", "mail"), ("events", "audit"), ("empty", "idle")]:
        source.call("XGROUP", "CREATE", stream, group, "$", "MKSTREAM")
    source.call("PFADD", "dense", *range(20_000))


def write_round(primary: Server, client: Any, number: int) -> None:
    for command in ROUND.replace("#", str(number)).replace("\n", "|").split("|"):
        if command.strip():
            client.execute_command(*command.split())
    if pending := client.execute_command("XPENDING", "events", "audit", "-", "+", 1):
        client.execute_command("XACK", "events", "audit", pending[0][0])
    if number % 10 == 0:
        primary.call("FUNCTION", "LOAD", "REPLACE", LIBRARY.format(number=number % 30))


@contextmanager
def load(primary: Server, rows: int, field_expiries: bool, seed: int) -> Iterator[None]:
    """Writes of every kind come before the block, during it and after it."""
    writer, done, rounds = Writer(primary, rows, field_expiries, seed), threading.Event(), [0]
    client = primary.client(protocol=2)
    client.response_callbacks.clear()

    def write() -> None:
        while rounds[0] < ROUNDS_MAX and not done.wait(0.01):
            rounds[0] += 1
            write_round(primary, client, seed * ROUNDS_MAX + rounds[0])

    def let_run() -> None:
        goal = rounds[0] + 20
        wait_for("more rounds", lambda: rounds[0] >= goal or writing.done())
        writer.wait_for_commands(rows // 2)

    with ThreadPoolExecutor() as pool, writer.running():
        writing = pool.submit(write)
        try:
            let_run()
            yield
            let_run()
        finally:
            done.set()
        writing.result()


def besides_keys(one: Server) -> object:
    def may(user: str, request: str) -> bool:
        return bool(one.call("ACL", "DRYRUN", user, *request.split()) == b"OK")

    users = {}
    for name in map(bytes.decode, one.call("ACL", "USERS")):
        _, flags, _, passwords, *_ = one.call("ACL", "GETUSER", name)
        users[name] = (b"on" in flags, passwords, [may(name, it) for it in REQUESTS])
    libraries = sorted(it[-1] for it in one.call("FUNCTION", "LIST", "WITHCODE"))
    return users, libraries


def expect_equal_servers(left: Server, right: Server, field_expiries: bool) -> int:
    expect_equal(besides_keys(right), besides_keys(left), "users and functions")
    return expect_same_contents(left, right, field_expiries)


def move(context: Context, peer_name: str) -> str:
    peer, rows = tool(peer_name), QUICK_ROWS if context.quick else orders.ROWS
    expiries = peer_name == "valkey-server"
    flags = ("--blitz-rdb-dialect", "valkey" if expiries else "redis", "--blitz-save-rdb", "yes")

    @contextmanager
    def by_file(source: Server, binary: Path, *flags: Word) -> Iterator[Server]:
        source.call("SAVE")
        target = server(binary, rows, *flags, users_of=source)
        shutil.copy(source.folder / "dump.rdb", target.folder)
        with target:
            expect_equal_servers(source, target, expiries)
            yield target

    @contextmanager
    def by_replication(source: Server, binary: Path, seed: int) -> Iterator[Server]:
        with server(binary, rows, users_of=source) as target:
            with load(source, rows, expiries, seed):
                target.call("REPLICAOF", "127.0.0.1", source.port)
                wait_for("the link", lambda: target.info()["master_link_status"] == "up")
            catch_up(source, target)
            expect_equal(syncs(source)[0], 1, "full syncs")
            expect_equal_servers(source, target, expiries)
            target.call("REPLICAOF", "NO", "ONE")
            yield target

    with server(peer, rows) as origin:
        fill(origin, rows)
        with (
            by_replication(origin, context.binary, seed=1) as ours,
            by_replication(ours, peer, seed=2) as back,
            by_file(back, context.binary, *flags) as again,
        ):
            for compressing in (ours, again):
                compressing.expect_compressed(rows // 2)
            with load(again, rows, expiries, seed=3):
                again.call("BLITZ.TRAIN")
            with by_file(again, peer) as last:
                keys = last.call("DBSIZE")
    return f"{peer_name}: equal after each of 4 moves, with {keys} keys in the first database"


def run(context: Context) -> None:
    with ThreadPoolExecutor() as pool:
        print(*pool.map(lambda peer: move(context, peer), PEERS), sep="\n")
