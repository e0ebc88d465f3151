"""Resident bytes an element in BlitzKV's collections and in Valkey's, as a Markdown table.

Each figure is the growth of a fresh server's resident memory over one load. The script fails if
the sorted set of YCSB's keys takes more than half of what Valkey needs.
"""

import argparse
import base64
import random
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from testbed import Server, build_blitzkv, expect, tool

ELEMENTS_PER_COMMAND = 10
COMMANDS_PER_BATCH = 200
YCSB_INDEX = "Sorted set, `user6284781860667377211`, 32-bit scores"

Words = tuple[str | float, ...]


def ycsb_key(rng: random.Random) -> str:
    return f"user{rng.getrandbits(63)}"


def token(rng: random.Random) -> str:
    return base64.b64encode(rng.randbytes(18)).decode()


def job(rng: random.Random) -> str:
    return str(uuid.UUID(int=rng.getrandbits(128)))


@dataclass
class Load:
    command: str
    element: Callable[[random.Random, int], Words]
    key_per_command: bool = False


LOADS = {
    YCSB_INDEX: Load("ZADD", lambda rng, _: (rng.getrandbits(32) - 2**31, ycsb_key(rng))),
    "Sorted set, UUIDs, fractional scores": Load("ZADD", lambda rng, _: (rng.random(), job(rng))),
    "Sorted set, 24-byte tokens, 32-bit scores": Load(
        "ZADD", lambda rng, _: (rng.getrandbits(31), token(rng))
    ),
    "Set, UUIDs": Load("SADD", lambda rng, _: (job(rng),)),
    "Set, 24-byte tokens": Load("SADD", lambda rng, _: (token(rng),)),
    "List, UUIDs": Load("RPUSH", lambda rng, _: (job(rng),)),
    "List, 24-byte tokens": Load("RPUSH", lambda rng, _: (token(rng),)),
    "Hash, `field:123` to a token": Load("HSET", lambda rng, at: (f"field:{at}", token(rng))),
    "Sets of 10 integers": Load("SADD", lambda rng, _: (rng.getrandbits(31),), True),
    "Lists of 10 tokens": Load("RPUSH", lambda rng, _: (token(rng),), True),
}


def bytes_each(binary: Path, load: Load, elements: int) -> float:
    rng = random.Random(1)
    starts = range(0, elements, ELEMENTS_PER_COMMAND)
    with Server(binary) as server:
        pipeline = server.client().pipeline(transaction=False)
        before = server.resident_bytes()
        for start in starts:
            numbers = range(start, start + ELEMENTS_PER_COMMAND)
            words = [word for at in numbers for word in load.element(rng, at)]
            key = f"key:{start}" if load.key_per_command else "key"
            pipeline.execute_command(load.command, key, *words)
            if len(pipeline) == COMMANDS_PER_BATCH or start == starts[-1]:
                expect(min(pipeline.execute()) >= ELEMENTS_PER_COMMAND, "only new elements")
        return (server.resident_bytes() - before) / (len(starts) * ELEMENTS_PER_COMMAND)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", type=Path, help="a BlitzKV binary; default: build one")
    parser.add_argument("--elements", type=int, default=1_000_000)
    options = parser.parse_args()
    binaries = (options.server or build_blitzkv(), tool("valkey-server"))

    print("| Collection | BlitzKV | Valkey | Ratio |\n|---|---:|---:|---:|")
    ratios = {}
    for name, load in LOADS.items():
        ours, theirs = (bytes_each(binary, load, options.elements) for binary in binaries)
        ratios[name] = ours / theirs
        print(f"| {name} | {ours:.1f} | {theirs:.1f} | {ratios[name]:.2f} |", flush=True)
    expect(ratios[YCSB_INDEX] <= 0.5, "YCSB's index to take at most half of Valkey's memory")


if __name__ == "__main__":
    main()
