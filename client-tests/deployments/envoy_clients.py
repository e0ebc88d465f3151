"""The eight client libraries through Envoy over three shards, and what Envoy does not forward."""

import re
from contextlib import suppress
from dataclasses import replace

import redis

from clients.go import go_redis, rueidis
from clients.java import jedis, lettuce
from clients.node import ioredis, node_redis
from clients.python import redis_py
from clients.rust import redis_rs
from testbed import REPOSITORY, Context, Failure, envoy, expect, expect_equal, orders, scenario
from testbed.process import Word
from testbed.wire import Wire

LIBRARIES = (redis_py, node_redis, ioredis, go_redis, rueidis, jedis, lettuce, redis_rs)
SPEAK_RESP2 = (redis_rs,)
STEPS = ("hashes", "transaction", "expiry")
SERVER_GROUPS = {b"blitz", b"connection", b"server"}


def install() -> list[list[Word]]:
    envoy.install()
    return [library.install() for library in LIBRARIES]


def check_libraries(deployment: envoy.Deployment, rows: int) -> None:
    client = deployment.client()
    for library, program in zip(LIBRARIES, install(), strict=True):
        target = scenario.Target(deployment.resp3_port, deployment.primaries, rows)
        if library in SPEAK_RESP2:
            target = replace(target, port=deployment.resp2_port)
        steps = [*STEPS, *(["lock"] if library is redis_py else [])]
        env = {"NO_CLIENT_CACHE": "yes"} if library is rueidis else {}
        client.flushall()
        scenario.play(program, target, ["load"], **env)
        counts = [server.call("DBSIZE") for server in deployment.primaries]
        expect(min(counts) > rows // 4, f"an even spread, not {counts}")
        scenario.expect_loaded(target, client)
        scenario.play(program, target, steps, **env)
        print(f"{library.__name__.split('.')[-1]}: {', '.join(steps)}")


def check_routing(deployment: envoy.Deployment) -> None:
    client, primaries = deployment.client(), deployment.primaries
    client.flushall()
    client.mset({f"{{tag}}:{number}": number for number in range(30)})
    counts = sorted(server.call("DBSIZE") for server in primaries)
    expect_equal(counts, [0, 0, 30], "keys with one tag on each shard")

    client.mset({f"plain:{number}": number for number in range(30)})
    expect_equal(len(client.keys("plain:*")), 30, "the keys of all shards")
    digest = client.script_load("return 1")
    known = [server.call("SCRIPT", "EXISTS", digest) for server in primaries]
    expect_equal(known, [[1]] * 3, "a loaded script on each shard")

    for port, protocol in ((deployment.resp3_port, 3), (deployment.resp2_port, 2)):
        for password in (None, "wrong"):
            with suppress(redis.AuthenticationError, redis.ResponseError):
                redis.Redis("127.0.0.1", port, password=password, protocol=protocol).get("plain:1")
                raise Failure(f"RESP{protocol} served a client with the password {password}")


def is_forwarded(port: int, name: bytes, arity: int) -> bool:
    wire = Wire(port)
    wire.call(b"AUTH", envoy.PASSWORD.encode())
    try:
        wire.call(name, *[b"1"] * (max(abs(arity), 2) - 1))
    except Failure as error:
        return not re.search("unknown command|Fault Injected", str(error))
    finally:
        wire.socket.close()
    return True


def check_manual(deployment: envoy.Deployment) -> None:
    """Its list is exact, but for the commands about servers and connections."""
    server = deployment.primaries[0]
    refused = set()
    for name, arity, *_ in server.call("COMMAND"):
        description = server.call("COMMAND", "DOCS", name)[1]
        group = description[description.index(b"group") + 1]
        if group not in SERVER_GROUPS or name == b"select":
            refused |= (
                set() if is_forwarded(deployment.resp2_port, name, arity) else {name.decode()}
            )
    page = (REPOSITORY / "docs" / "sharding.md").read_text()
    table = page.split("### Not forwarded\n")[1].split("\n| ", 1)[1].split("\n\n")[0]
    listed = {name.lower() for name in re.findall(r"`([A-Z_-]+)`", table)}
    expect_equal(sorted(refused - listed), [], "commands that the manual does not list")
    expect_equal(sorted(listed - refused), [], "listed commands that are forwarded")
    print(f"{len(refused)} commands are refused, as the manual lists")


def run(context: Context) -> None:
    rows = 3000 if context.quick else orders.ROWS
    with envoy.sharded(context, train_threshold=rows // 4) as deployment:
        check_libraries(deployment, rows)
        check_routing(deployment)
        check_manual(deployment)
