"""What a second request thread gains, under a client that costs almost nothing."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from hashlib import sha1
from typing import Any

from bench.runner.report import Section, ratios, spread, table
from bench.runner.setup import BLITZKV, Figures, Setup
from bench.runner.speed import COUNTERS, RATE, RATE_LIMITER
from testbed import Server, expect, wait_for
from testbed.wire import request

ONE, TWO = "1", "2"
# The cache has room for a small part of the million keys that a run goes through.
CACHE_BYTES = 4 << 20
CACHE_KEYS = 50_000_000

Circumstance = Callable[[Server], AbstractContextManager[Any]]


@contextmanager
def _append_only(server: Server) -> Iterator[None]:
    server.call("CONFIG", "SET", "auto-aof-rewrite-percentage", 0, "appendonly", "yes")
    wait_for("the first rewrite", lambda: _has(server, "aof_rewrites", "1"))
    wait_for("the rewrite to end", lambda: _has(server, "aof_rewrite_in_progress", "0"))
    yield
    server.call("CONFIG", "SET", "appendonly", "no")


def _has(server: Server, field: str, text: str) -> bool:
    return text in server.info().get(field, "")


@contextmanager
def _bystander(server: Server, field: str, text: str, *requests: bytes) -> Iterator[None]:
    """A connection that sends `requests`, after which `INFO` has `text`, and drops what it gets."""
    with socket.create_connection(("127.0.0.1", server.port)) as link:

        def drain(buffer: bytearray) -> None:
            while link.recv_into(buffer):
                pass

        reader = threading.Thread(target=drain, args=[bytearray(1 << 20)], daemon=True)
        reader.start()
        link.sendall(b"".join(requests))
        wait_for(f"{field} to be {text}", partial(_has, server, field, text))
        yield
        expect(_has(server, field, text), f"{field} to stay {text}")
        link.shutdown(socket.SHUT_WR)
        reader.join()


def _replica(server: Server) -> AbstractContextManager[None]:
    """It only takes the stream, since one that applied it would need a core."""
    return _bystander(server, "slave0", "online", request(b"SYNC"))


def _tracker(server: Server) -> AbstractContextManager[None]:
    reads = (request(b"GET", b"cached:%d" % number) for number in range(1000))
    start = request(b"CLIENT", b"TRACKING", b"ON")
    return _bystander(server, "tracking_total_keys", "1000", start, *reads)


def _worker(server: Server) -> AbstractContextManager[None]:
    return _bystander(server, "blocked_clients", "1", request(b"BLPOP", b"jobs", b"0"))


@contextmanager
def _full_cache(server: Server) -> Iterator[None]:
    limit = int(server.info()["used_memory"]) + CACHE_BYTES
    server.call("CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", limit)
    yield


def _flood(setup: Setup, options: dict[str, Any], server: Server) -> Figures:
    before = server.info()
    options = {"table": setup.speed_table, "seconds": setup.seconds / 2, **options}
    figures = setup.drive("flood", port=server.port, seed=time.monotonic_ns(), **options)
    after = server.info()

    def growth(*fields: str) -> float:
        return sum(float(after[field]) - float(before[field]) for field in fields)

    expect(growth("total_error_replies") == 0, "no request to fail")
    server.settle()
    return figures | {
        "cpu_us": 1e6 * growth("used_cpu_user", "used_cpu_sys") / figures["operations"],
        "evictions": growth("evicted_keys") / figures["operations"],
    }


def threads(setup: Setup) -> Section:
    lines: list[list[str | float]] = []

    def start(stack: ExitStack) -> dict[str, Server]:
        flags = ("--save", "", "--io-threads")
        return {it: stack.enter_context(setup.server(BLITZKV, *flags, it)) for it in (ONE, TWO)}

    def compare(label: str, circumstance: Circumstance, **options: Any) -> None:
        measure, must_evict = partial(_flood, setup, options), circumstance is _full_cache
        with ExitStack() as stack:
            for server in servers.values():
                stack.enter_context(circumstance(server))
                measure(server)
                if must_evict:
                    expect(any(measure(server)["evictions"] > 0.5 for _ in range(50)), "evictions")
            runs = setup.interleave(servers, measure)
        gain = spread(ratios(runs[TWO].of(RATE), runs[ONE].of(RATE)))
        figures = (runs[count].median(it) for it in (RATE, "cpu_us") for count in (ONE, TWO))
        lines.append([label, gain, *figures])

    with ExitStack() as stack:
        servers = start(stack)
        for server in servers.values():
            rows = setup.load(server, setup.speed_table)
            setup.load(server, **COUNTERS)
            server.call("SCRIPT", "LOAD", RATE_LIMITER)
        digest = sha1(RATE_LIMITER.encode()).hexdigest()
        hset = partial(compare, operation="hset", rows=rows)
        compare("HGET", nullcontext, operation="hget", rows=rows)
        compare("A one-key script", nullcontext, operation="rate-limit", script=digest, **COUNTERS)
        hset("HSET", nullcontext)
        hset("HSET with a tracking client", _tracker)
        hset("HSET with a blocked client", _worker)
        hset("HSET with the append-only file", _append_only)
        # Last, because the backlog outlives the replica.
        hset("HSET with a replica attached", _replica)
    with ExitStack() as stack:
        servers = start(stack)
        compare("HSET of new keys in a full cache", _full_cache, operation="hset", rows=CACHE_KEYS)
    header = ["Work", "Two threads over one", "Operations/s, one", "Two", "CPU µs, one", "Two"]
    return Section(table(header, lines))
