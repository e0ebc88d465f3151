"""Three shards under writes are imported into five through twemproxy, and through Envoy."""

from contextlib import ExitStack
from itertools import chain

import redis

from deployments._imports import Import, ShardWriter, expect_moved, url, writing
from testbed import Context, Process, Server, envoy, expect, free_port, orders, tool

LIBRARY = "#!lua name=one\nredis.register_function('one', function() return 1 end)"
PROXY = """
shards:
  listen: 127.0.0.1:{port}
  redis: true
  hash: murmur
  distribution: ketama
  servers:
"""


def install() -> None:
    tool("nutcracker")
    envoy.install()


def twemproxy(port: int, shards: list[Server]) -> Process:
    proxy = Process(
        *(tool("nutcracker"), "--conf-file", "proxy.yaml", "--output", "/dev/stderr"),
        *("--stats-addr", "127.0.0.1", "--stats-port", free_port()),
    )
    lines = (f"    - 127.0.0.1:{it.port}:1 shard-{number}\n" for number, it in enumerate(shards))
    (proxy.folder / "proxy.yaml").write_text(PROXY.format(port=port) + "".join(lines))
    return proxy


def load(shards: list[Server], rows: int) -> None:
    for number, shard in enumerate(shards):
        pipeline = shard.client().pipeline(transaction=False)
        for row in range(number, rows, len(shards)):
            pipeline.hset(f"order:{row}", items=[*chain(*orders.row(row).items())])
        # It goes in several pieces.
        pipeline.rpush(f"long:{number}", *range(10_000))
        pipeline.execute()


def move(context: Context, old: list[Server], new: list[Server], to: str, commands: int) -> None:
    arguments = [*map(url, old), "--to", to]
    writers = [ShardWriter(it, f"{number}:", field_expiries=True) for number, it in enumerate(old)]
    with ExitStack() as stack:
        with writing(writers, commands):
            mover = stack.enter_context(Import(context, *arguments, "--verify"))
            mover.wait_until_it_says("copy is complete", len(old))
            # More words than a script can pass on.
            old[0].call("RPUSHX", "long:0", *range(10_000))
        mover.stop_and_expect_equality()
        print(*mover.log().splitlines()[-2:], sep="\n")
    keys = expect_moved(old, new, field_expiries=True)
    spread = [shard.call("DBSIZE") for shard in new]
    expect(min(spread) > keys / len(new) / 2, f"an even spread, not {spread}")

    new[-1].call("SET", "stray", 1)
    with Import(context, *arguments, "--verify-only") as mover:
        mover.expect_end(1, 'key "stray" in database 0 is only on the target')
    with Import(context, *arguments) as mover:
        mover.expect_end(1, f"the target has {keys + 1:,} keys")


def expect_refusals(context: Context, source: Server, shard: Server, to: str) -> None:
    def expect_end(status: int, text: str, *arguments: str) -> None:
        with Import(context, *arguments, "--to", to, "--replace", "--once") as mover:
            mover.expect_end(status, text)

    expect_end(1, "is both a source and the target's server", url(shard))
    source.call("FLUSHALL")
    source.call("FUNCTION", "LOAD", LIBRARY)
    source.client(db=2).set("elsewhere", 1)
    expect_end(1, "which no proxy forwards", url(source))
    expect_end(1, "a proxy serves only database 0", url(source), "--skip-functions")
    expect_end(0, "Followed 0 writes", f"{url(source)}/0", "--skip-functions")


def run(context: Context) -> None:
    rows, commands = (1500, 500) if context.quick else (orders.ROWS, 10_000)
    with ExitStack() as stack:
        servers = [stack.enter_context(context.server().training_at(rows // 10)) for _ in range(8)]
        old, new, port = servers[:3], servers[3:], free_port()
        stack.enter_context(twemproxy(port, new)).wait_for_port(port)
        load(old, rows)
        move(context, old, new, f"redis://127.0.0.1:{port}", commands)
        client = redis.Redis("127.0.0.1", port, protocol=2, driver_info=None)
        orders.expect_rows(client, range(0, rows, 7))
        with envoy.sharded(context) as other:
            to = f"redis://:{envoy.PASSWORD}@127.0.0.1:{other.resp2_port}"
            move(context, old, other.primaries, to, commands)
        expect_refusals(context, old[0], new[0], f"redis://127.0.0.1:{port}")
