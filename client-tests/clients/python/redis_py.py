"""redis-py through the common scenario, and its Lock."""

from concurrent.futures import ThreadPoolExecutor

import redis
from redis.exceptions import LockNotOwnedError

from testbed import Context, Failure, expect, expect_equal, orders, wait_for


def hashes(client: redis.Redis) -> None:
    for batch in orders.batches():
        orders.expect_rows(client, batch)


def scan(client: redis.Redis) -> None:
    expect_equal(len(set(client.scan_iter("order:*", count=1000))), orders.ROWS, "keys scanned")
    expect_equal(dict(client.hscan_iter("order:7")), orders.row(7), "fields scanned")


def transaction(client: redis.Redis) -> None:
    multi = client.pipeline()
    multi.hincrby("order:3", "items", 10)
    multi.hget("order:3", "price")
    expect_equal(multi.execute(), [13, b"3.03"], "EXEC")
    with client.pipeline() as watching:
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
        expect_equal(client.publish("news", "hello"), 1, "receivers")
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


def run(context: Context) -> None:
    steps = [hashes, scan, transaction, expiry, pubsub, lock]
    with context.server() as server:
        client = redis.Redis("127.0.0.1", server.port)
        orders.load(client)
        orders.expect_loaded(server)
        for step in steps:
            step(client)
    print(", ".join(step.__name__ for step in steps))
