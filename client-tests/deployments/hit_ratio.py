"""On a Zipfian load, allkeys-lru hits at most 2 points less than an exact LRU of as many rows."""

import random
from collections import OrderedDict
from itertools import accumulate

from testbed import Context, expect
from testbed.wire import Wire, request

BATCH_KEYS = 100
Batch = list[int]


def value(key: int) -> bytes:
    return b'{"id":%d,"token":"%b"}' % (key, random.Random(key).randbytes(100).hex().encode())


def serve(wire: Wire, batch: Batch) -> int:
    """Reads a batch and then stores what was missing, as an application does. Returns the hits."""
    replies = wire.pipeline(request(b"GET", b"item:%d" % key) for key in batch)
    missing = [key for key, reply in zip(batch, replies, strict=True) if reply is None]
    wire.load(request(b"SET", b"item:%d" % key, value(key)) for key in missing)
    return len(batch) - len(missing)


def exact_hits(batches: list[Batch], rows: int) -> list[int]:
    cache: OrderedDict[int, None] = OrderedDict()
    hits = []
    for batch in batches:
        hits.append(sum(key in cache for key in batch))
        for key in batch:
            cache[key] = None
            cache.move_to_end(key)
        while len(cache) > rows:
            cache.popitem(last=False)
    return hits


def run(context: Context) -> None:
    keys, requests, limit = (
        (200_000, 400_000, "3mb") if context.quick else (10**6, 3 * 10**6, "16mb")
    )
    for skew in (0.99,) if context.quick else (0.99, 0.8):
        weights = list(accumulate(rank**-skew for rank in range(1, keys + 1)))
        draws = random.Random(1).choices(range(keys), cum_weights=weights, k=requests)
        batches = [draws[start : start + BATCH_KEYS] for start in range(0, requests, BATCH_KEYS)]
        warm_up = len(batches) // 2
        with context.server("--maxmemory", limit, "--maxmemory-policy", "allkeys-lru") as server:
            wire = Wire(server.port)
            for batch in batches[:warm_up]:
                serve(wire, batch)
            server.settle()
            hits = rows = 0
            for batch in batches[warm_up:]:
                hits += serve(wire, batch)
                # The exact LRU gets the most rows that the server ever held.
                rows = max(rows, wire.call(b"DBSIZE"))
            evicted = int(server.info("stats")["evicted_keys"])
        measured = (len(batches) - warm_up) * BATCH_KEYS
        ours, exact = hits / measured, sum(exact_hits(batches, rows)[warm_up:]) / measured
        print(f"skew {skew}, {rows:,} of {keys:,} keys held: {ours:.2%}, exact LRU {exact:.2%}")
        expect(evicted > rows, "the cache to have turned over")
        expect(ours >= exact - 0.02, "a hit ratio within 2 points")
