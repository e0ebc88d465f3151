"""Resident bytes an element in BlitzKV's collections and in Valkey's, as a Markdown table.

Each figure is the growth of a fresh server's resident memory over one load. The script fails if
the sorted set of YCSB's keys takes more than half of what Valkey needs.
"""

import argparse
import random
import uuid
from collections.abc import Callable
from pathlib import Path

from testbed import Server, build_blitzkv, expect, expect_equal, tool

BATCH = 1000
YCSB_INDEX = "Sorted set, `user6284781860667377211`, 32-bit scores"

Command = tuple[str | float, ...]


def ycsb_key(rng: random.Random) -> str:
    return f"user{rng.getrandbits(63)}"


def token(rng: random.Random) -> str:
    return str(uuid.UUID(int=rng.getrandbits(128)))


LOADS: dict[str, Callable[[random.Random, int], Command]] = {
    YCSB_INDEX: lambda rng, _: ("ZADD", "k", rng.getrandbits(32) - 2**31, ycsb_key(rng)),
    "Sorted set, UUIDs, fractional scores": lambda rng, _: ("ZADD", "k", rng.random(), token(rng)),
    "Set, `user6284781860667377211`": lambda rng, _: ("SADD", "k", ycsb_key(rng)),
    "Set, UUIDs": lambda rng, _: ("SADD", "k", token(rng)),
    "List, UUIDs": lambda rng, _: ("RPUSH", "k", token(rng)),
    "Hash, `field:123` to a UUID": lambda rng, at: ("HSET", "k", f"field:{at}", token(rng)),
    "Sets of 10 integers": lambda rng, at: ("SADD", f"k:{at // 10}", rng.getrandbits(30)),
    "Lists of 10 UUIDs": lambda rng, at: ("RPUSH", f"k:{at // 10}", token(rng)),
}


def bytes_each(binary: Path, load: str, elements: int) -> float:
    rng = random.Random(1)
    with Server(binary) as server:
        client = server.client()
        client.ping()
        before = server.resident_bytes()
        for start in range(0, elements, BATCH):
            pipeline = client.pipeline(transaction=False)
            for at in range(start, min(start + BATCH, elements)):
                pipeline.execute_command(*LOADS[load](rng, at))
            expect_equal(pipeline.execute().count(0), 0, "elements that were not new")
        return (server.resident_bytes() - before) / elements


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", type=Path, help="a BlitzKV binary; default: build one")
    parser.add_argument("--elements", type=int, default=1_000_000)
    options = parser.parse_args()
    binaries = (options.server or build_blitzkv(), tool("valkey-server"))

    print("| Collection | BlitzKV | Valkey | Ratio |\n|---|---:|---:|---:|")
    ratios = {}
    for load in LOADS:
        ours, theirs = (bytes_each(binary, load, options.elements) for binary in binaries)
        ratios[load] = ours / theirs
        print(f"| {load} | {ours:.1f} | {theirs:.1f} | {ratios[load]:.2f} |", flush=True)
    expect(ratios[YCSB_INDEX] <= 0.5, "YCSB's index to take at most half of Valkey's memory")


if __name__ == "__main__":
    main()
