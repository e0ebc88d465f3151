"""The table that every client library loads."""

from collections.abc import Iterator
from itertools import chain

import redis

from testbed.checks import expect_equal

# Past the 65,536 rows at which a keyspace trains by default.
ROWS = 70_000
BATCH_ROWS = 1000
CITIES = ["Zürich", "Lagos", "東京", "Lima", ""]


def row(number: int) -> dict[bytes, bytes]:
    return {
        b"id": b"%d" % number,
        b"city": CITIES[number % len(CITIES)].encode(),
        b"price": b"%d.%02d" % (number % 500, number % 100),
        b"items": b"%d" % (number % 7),
    }


def batches(rows: int = ROWS) -> Iterator[range]:
    return (range(start, min(start + BATCH_ROWS, rows)) for start in range(0, rows, BATCH_ROWS))


def load(client: redis.Redis, rows: int = ROWS) -> None:
    for batch in batches(rows):
        pipeline = client.pipeline(transaction=False)
        for number in batch:
            pipeline.hset(f"order:{number}", items=[*chain(*row(number).items())])
        expect_equal(pipeline.execute(), [4] * len(batch), "fields added")


def expect_rows(client: redis.Redis, numbers: range) -> None:
    pipeline = client.pipeline(transaction=False)
    for number in numbers:
        pipeline.hgetall(f"order:{number}")
    for number, found in zip(numbers, pipeline.execute(), strict=True):
        expect_equal(found, row(number), f"order:{number}")
