"""redis-py through the common scenario, and its Lock."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import cast

import redis
from redis.exceptions import LockNotOwnedError

from testbed import Context, Failure, expect, expect_equal, orders, scenario, wait_for
from testbed.process import Word


def hashes(client: redis.Redis, rows: int) -> None:
    for batch in orders.batches(rows):
        orders.expect_rows(client, batch)


def scan(client: redis.Redis, rows: int) -> None:
    expect_equal(len(set(client.scan_iter("order:*", count=1000))), rows, "keys scanned")
    expect_equal(dict(client.hscan_iter("order:7")), orders.row(7), "fields scanned")


def transaction(client: redis.Redis) -> None:
    multi = client.pipeline(transaction=True)
    multi.hincrby("order:3", "items", 10)
    multi.hget("order:3", "price")
    expect_equal(multi.execute(), [13, b"3.03"], "EXEC")


def watch(client: redis.Redis) -> None:
    with client.pipeline(transaction=True) as watching:
        watching.watch("order:4")
        client.hset("order:4", "items", "99")
        watching.multi()
        watching.hset("order:4", "items", "0")
        try:
            watching.execute()
        except redis.WatchError:
            expect_equal(client.hget("order:4", "items"), b"99", "the other client's write")
        else:
            raise Failure("EXEC ran although a watched key had changed")


def expiry(client: redis.Redis) -> None:
    client.expire("order:1", 1000)
    expect(0 < client.ttl("order:1") <= 1000, "a TTL")
    client.pexpire("order:2", 20)
    wait_for("order:2 to expire", lambda: not client.exists("order:2"))


def pubsub(client: redis.Redis) -> None:
    with client.pubsub() as subscriber:
        subscriber.subscribe("news")
        messages = subscriber.listen()
        expect_equal(next(messages)["type"], "subscribe", "the first message")
        receivers = client.publish("news", "hello")
        # A node of a cluster counts only its own subscribers.
        expect(receivers == 1 or isinstance(client, redis.RedisCluster), "one receiver")
        expect_equal(next(messages)["data"], b"hello", "the message")


def lock(client: redis.Redis) -> None:
    def add_without_incr(_: int) -> None:
        with client.lock("guard", timeout=600, sleep=0.001):
            client.set("total", int(client.get("total") or 0) + 1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_without_incr, range(100)))
    expect_equal(client.get("total"), b"100", "additions under the lock")

    held = client.lock("guard", timeout=600)
    expect(held.acquire(blocking=False), "a free lock")
    expect(not client.lock("guard").acquire(blocking=False), "a held lock to refuse")
    expect(held.extend(600) and client.ttl("guard") > 600, "a longer lease")
    client.set("guard", "another owner")
    try:
        held.release()
    except LockNotOwnedError:
        return
    raise Failure("released another owner's lock")


def install() -> list[Word]:
    return [sys.executable, "-m", "clients.python.redis_py"]


def run(context: Context) -> None:
    scenario.run_on_one_server(context, install(), "lock")


def main(kind: str, port: str, row_count: str, *names: str) -> None:
    connect = redis.RedisCluster if kind == "cluster" else redis.Redis
    password, rows = os.environ["REDISCLI_AUTH"] or None, int(row_count)
    client = cast(redis.Redis, connect("127.0.0.1", int(port), password=password))
    steps: dict[str, Callable[[redis.Redis], None]] = {
        **{step.__name__: partial(step, rows=rows) for step in (orders.load, hashes, scan)},
        **{step.__name__: step for step in (transaction, watch, expiry, pubsub, lock)},
    }
    for name in names:
        steps[name](client)
        print("ok", name)


if __name__ == "__main__":
    main(*sys.argv[1:])
