"""The table that every client library loads, and the scenario that each is put through.

A library's program is started twice, as `PROGRAM PORT load` and `PROGRAM PORT check`. Between the
two the server compresses the rows, so every check meets rows that are held under a model.
"""

from collections.abc import Iterator
from itertools import chain

import redis

from testbed.checks import expect_equal
from testbed.context import Context
from testbed.process import Word, run_command
from testbed.server import Server

# Past the 65,536 rows at which a keyspace trains by default.
ROWS = 70_000
BATCH_ROWS = 1000
CITIES = ["Zürich", "Lagos", "東京", "Lima", ""]
STEPS = ["hashes", "scan", "transaction", "expiry", "pubsub"]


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


def expect_loaded(server: Server) -> None:
    """Checks through another client, so that one cannot vouch for its own writes."""
    expect_equal(server.call("DBSIZE"), ROWS, "keys")
    server.expect_compressed(ROWS)
    expect_rows(server.client(), range(0, ROWS, 97))


def run_scenario(context: Context, program: list[Word], *more_steps: str) -> None:
    with context.server() as server:
        run_command(*program, server.port, "load")
        expect_loaded(server)
        output = run_command(*program, server.port, "check")
    passed = [line[3:] for line in output.splitlines() if line.startswith("ok ")]
    expect_equal(passed, [*STEPS, *more_steps], "steps passed")
    print(", ".join(passed))
