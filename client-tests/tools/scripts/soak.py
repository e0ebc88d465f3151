"""Runs mixed commands, expiry and retraining for a while, and fails unless memory stays flat.

The set of keys is bounded and there is no memory limit, so only a leak can make the server grow.
"""

import argparse
import random
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from testbed import Server, build_blitzkv, expect, expect_equal
from testbed.wire import Wire, request

ROWS = 100_000
COLLECTIONS = 500
BATCH_STEPS = 200
GROWTH_MAX = 0.10
MIB = 1 << 20


def row(number: int, shape: int) -> list[bytes]:
    """Each shape has other field names, so that the model goes stale."""
    values = (number, number % 7, number * 31 % 1000, shape)
    return [word for n, v in enumerate(values) for word in (b"f%d_%d" % (shape, n), b"%d" % v)]


def side_commands(draw: random.Random, step: int) -> Iterator[str]:
    key, item = draw.randrange(COLLECTIONS), draw.randrange(40)
    yield from draw.choice(
        [
            [f"SET token:{step} {draw.getrandbits(128):x} PX {draw.randrange(50, 500)}"],
            [f"SET blob:{key % 50} {'x' * draw.randrange(1, 20_000)}"],
            [f"HINCRBY counter:{key} f{item} 1", f"HPEXPIRE counter:{key} 900 FIELDS 1 f{item}"],
            [f"LPUSH list:{key} {step}", f"LTRIM list:{key} 0 {item}"],
            [f"SADD set:{key} {item}", f"SREM set:{key} {draw.randrange(40)}"],
            [f"ZADD rank:{key} {step} m{item}", f"ZRANGE rank:{key} 0 5"],
            [f"WATCH w:{step}", "MULTI", f"INCR total:{key}", f"PUBLISH news{step} x", "EXEC"],
            [f"SET moved:{step} 1", f"RENAME moved:{step} kept:{key}", f"SCAN {key}"],
        ]
    )


def soak(server: Server, seconds: float) -> list[int]:
    """Returns resident memory, about once a second."""
    draw, wire = random.Random(1), Wire(server.port)
    shapes = [0] * ROWS
    wire.load(request(b"HSET", b"row:%d" % n, *row(n, 0)) for n in range(ROWS))
    start, step, shape = time.monotonic(), 0, 0
    samples: list[int] = []
    while (elapsed := time.monotonic() - start) < seconds:
        if shape != (shape := int(elapsed / seconds * 20)):
            wire.call(b"BLITZ.TRAIN")
        batch = []
        for step in range(step + 1, step + 1 + BATCH_STEPS):  # noqa: B020
            key, shapes[step % ROWS] = b"row:%d" % (step % ROWS), shape
            batch += [request(b"DEL", key), request(b"HSET", key, *row(step % ROWS, shape))]
            batch += [request(*line.encode().split()) for line in side_commands(draw, step)]
        wire.load(batch)
        visitor = Wire(server.port)
        numbers = [int(ROWS * draw.random() ** 4) for _ in range(BATCH_STEPS)]
        replies = visitor.pipeline(request(b"HGETALL", b"row:%d" % n) for n in numbers)
        expect_equal(list(replies), [row(n, shapes[n]) for n in numbers], "rows")
        visitor.call(b"SUBSCRIBE", b"news%d" % step)
        if elapsed > len(samples):
            samples.append(server.resident_bytes())
        # A steady rate keeps the number of unexpired keys steady.
        time.sleep(max(0, start + elapsed + 0.05 - time.monotonic()))
    return samples


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", type=Path, help="default: a release build")
    parser.add_argument("--minutes", type=float, default=10)
    arguments = parser.parse_args()
    with Server((arguments.server or build_blitzkv()).absolute()) as server:
        samples = soak(server, arguments.minutes * 60)
        counts, trainings = server.info("stats"), int(server.stats()["trainings"])
    count = len(samples)
    fifths = [median(samples[n * count // 5 : (n + 1) * count // 5]) for n in range(5)]
    print(f"{counts['total_commands_processed']} commands, {counts['expired_keys']} expired keys,")
    print(f"{trainings} trainings; resident MiB by fifth:", *(f"{n / MIB:.1f}" for n in fifths))
    expect(trainings > 5 and int(counts["expired_keys"]) > 0, "retraining and expiry")
    expect(fifths[-1] <= fifths[1] * (1 + GROWTH_MAX), "flat memory after the first fifth")


main()
