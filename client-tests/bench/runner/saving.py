"""What one write to a large collection costs while a snapshot has yet to write it."""

import time
from collections.abc import Callable
from functools import partial

from bench.runner.report import Section, spread, table
from bench.runner.setup import BLITZKV, VALKEY, Setup, settled_resident_bytes
from testbed import Server, expect, wait_for
from testbed.wire import Wire, request

ELEMENTS = 2_000_000
BATCH = 1000


def _member(number: int) -> bytes:
    return b"member:%d" % (number * 2_654_435_761 % 2**40)


KINDS: dict[str, tuple[bytes, Callable[[int], tuple[bytes, ...]]]] = {
    "Hash": (b"HSET", lambda number: (_member(number), b"value %d" % number)),
    "List": (b"RPUSH", lambda number: (_member(number),)),
    "Set": (b"SADD", lambda number: (_member(number),)),
    "Sorted set": (b"ZADD", lambda number: (b"%d" % (number * 7919 % ELEMENTS), _member(number))),
}


def _is_idle(server: Server) -> bool:
    return server.info("persistence")["rdb_bgsave_in_progress"] == "0"


def _write_during_save(server: Server, write: bytes) -> tuple[float, float]:
    """Its milliseconds as the client sees them, and the resident megabytes that it adds."""
    wire = Wire(server.port)
    wire.call(b"BGSAVE")
    before, started = server.resident_bytes(), time.perf_counter()
    wire.load([write])
    elapsed, added = time.perf_counter() - started, server.resident_bytes() - before
    expect(not _is_idle(server), "the save to outlast the write")
    wait_for("the save to end", partial(_is_idle, server))
    return elapsed * 1000, added / 1e6


def writes(setup: Setup) -> Section:
    lines = []
    for label, (command, element) in KINDS.items():
        line = [label]
        for name in (BLITZKV, VALKEY):
            with setup.server(name) as server:
                batches = (range(start, start + BATCH) for start in range(0, ELEMENTS, BATCH))
                Wire(server.port).load(
                    request(
                        command, b"big", *(word for number in batch for word in element(number))
                    )
                    for batch in batches
                )
                settled_resident_bytes(server)
                runs = [
                    _write_during_save(server, request(command, b"big", *element(ELEMENTS + run)))
                    for run in range(setup.repeats)
                ]
                line.append(spread([milliseconds for milliseconds, _ in runs]))
                if name == BLITZKV:
                    line.append(spread([megabytes for _, megabytes in runs]))
        lines.append(line)
    return Section(
        table(["Two million generated elements", "ms", "Resident MB added", "Valkey, ms"], lines)
    )
