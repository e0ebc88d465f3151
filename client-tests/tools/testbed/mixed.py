"""A small shop's cache, generated: some data that shrinks, and some that does not."""

import json
import random
import uuid
from collections.abc import Iterator

from testbed.server import Server

Command = tuple[str | bytes | int, ...]

START_SECONDS = 1_767_225_600
PLACES = [("Lyon", "FR", "EUR"), ("Berlin", "DE", "EUR"), ("Leeds", "GB", "GBP")]
PLACES += [("Austin", "US", "USD"), ("Boston", "US", "USD"), ("Osaka", "JP", "JPY")]
STATES = ["delivered"] * 6 + ["shipped", "shipped", "processing", "returned"]
TASKS = ["SendReceipt", "ReserveStock", "NotifyCourier"]
BATCH_COMMANDS = 1000


def _commands(orders: int) -> Iterator[Command]:
    draw = random.Random(1)
    for number in range(orders):
        city, country, currency = draw.choice(PLACES)
        product, seconds = draw.randrange(200), START_SECONDS + 20 * number + draw.randrange(20)
        yield (
            *("HSET", f"order:{number}", "customer_id", draw.randrange(100_000, 150_000)),
            *("created_at", seconds, "status", draw.choice(STATES), "sku", f"SKU-{product:05}"),
            *("price", f"{4 + product * 37 % 60}.99", "city", city, "country", country),
            *("currency", currency),
        )
        if number % 4 == 0:
            cookie = {"path": "/", "secure": True, "http_only": True, "max_age": 1_209_600}
            session = {"user_id": number, "locale": country, "cookie": cookie, "seen_at": seconds}
            token = uuid.UUID(bytes=draw.randbytes(16), version=4)
            yield ("SET", f"session:{token}", json.dumps(session), "EX", 86_400)
        if number % 4 == 1:
            job = {"task": draw.choice(TASKS), "id": draw.randbytes(8).hex(), "order": number}
            yield ("RPUSH", "queue:jobs", json.dumps({**job, "attempts": 0, "queued_at": seconds}))
        if number % 10 == 0:
            yield ("SADD", f"likes:{product}", draw.randrange(1_000_000))
        if number % 200 == 0:
            yield ("SET", f"thumbnail:{number}", draw.randbytes(1200))


def send(server: Server, commands: Iterator[Command]) -> None:
    pipeline = server.client().pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
        if len(pipeline) == BATCH_COMMANDS:
            pipeline.execute()
    pipeline.execute()


def load(server: Server, orders: int) -> None:
    """Then reads each hundredth order, and a twentieth as many that are not there."""
    send(server, _commands(orders))
    send(server, (("HGET", f"order:{n}", "city") for n in range(0, orders * 21 // 20, 100)))
    server.settle()
