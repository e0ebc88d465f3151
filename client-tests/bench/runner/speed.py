"""Single commands: throughput, server CPU and latency."""

import time
from contextlib import ExitStack
from functools import partial
from hashlib import sha1
from typing import Any

from bench.runner.report import Section, bar_chart, number, ratios, spread, table
from bench.runner.setup import ALL, BLITZKV, PEERS, VALKEY, Figures, Runs, Setup
from testbed import Server, wait_for

RATE = "operations_per_second"
STRINGS: dict[str, Any] = {"table": "small-strings", "rows": 300_000}
COUNTERS: dict[str, Any] = {"table": "tiny-strings", "rows": 300_000}
RATE_LIMITER = """
local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return count <= tonumber(ARGV[2]) and 1 or 0
"""
# Writes come last, because they change the rows that the others read.
WORK: dict[str, dict[str, Any]] = {
    "HGETALL, pipeline 16": {"operation": "hgetall", "pipeline": 16},
    "HGET, pipeline 16": {"operation": "hget", "pipeline": 16},
    "HGETALL, unpipelined": {"operation": "hgetall", "pipeline": 1},
    "HGET, unpipelined": {"operation": "hget", "pipeline": 1},
    "GET, pipeline 16": {"operation": "get", "pipeline": 16, **STRINGS},
    "MGET of ten, pipeline 16": {"operation": "mget", "pipeline": 16, **STRINGS},
    "INCR, pipeline 16": {"operation": "incr", "pipeline": 16, **COUNTERS},
    "A rate-limiting script, pipeline 16": {
        "operation": "rate-limit",
        "script": sha1(RATE_LIMITER.encode()).hexdigest(),
        "pipeline": 16,
        **COUNTERS,
    },
    "SET, pipeline 16": {"operation": "set", "pipeline": 16, **STRINGS},
    "HSET, pipeline 16, Zipfian": {"operation": "hset", "pipeline": 16, "zipf": True},
    "HSET, pipeline 16": {"operation": "hset", "pipeline": 16},
    "HSET, unpipelined": {"operation": "hset", "pipeline": 1},
    "HSET of any field, pipeline 16": {"operation": "hset-any", "pipeline": 16},
}
# Runs of such writes are this many times as long, so that the rows are written again and again.
WRITE_RUNS = 2
REST_SECONDS_MAX = 300
CACHE_SIZES = ["0", "auto", "256kb", "4mb", "64mb"]


def _with_deferred_work(
    setup: Setup, servers: dict[str, Server], options: dict[str, Any]
) -> dict[str, Runs]:
    """After writes to hashes, all that BlitzKV does until it is at rest is spread over the runs."""
    if not options["operation"].startswith("hset"):
        return setup.repeat(partial(setup.work, servers, **options))
    ours, seconds = servers[BLITZKV], WRITE_RUNS * setup.seconds
    before = ours.cpu_seconds()
    runs = setup.repeat(partial(setup.work, servers, seconds=seconds, **options))

    def is_at_rest() -> bool:
        time.sleep(1)
        state = ours.info("everything")
        return state["mem_patches"] == state["cache_bytes"] == state["background_jobs"] == "0"

    wait_for("deferred work to end", is_at_rest, REST_SECONDS_MAX)
    counts = [run[RATE] * seconds for run in runs[BLITZKV]]
    counted_us = sum(
        count * run["cpu_us"] for count, run in zip(counts, runs[BLITZKV], strict=True)
    )
    for run in runs[BLITZKV]:
        run["cpu_us"] += ((ours.cpu_seconds() - before) * 1e6 - counted_us) / sum(counts)
    return runs


def commands(setup: Setup) -> Section:
    summary: list[list[str | float]] = []
    details: list[list[str | float]] = []
    bars = {}
    with setup.servers() as servers:
        for server in servers.values():
            rows = setup.load(server, setup.speed_table)
            setup.load(server, **STRINGS)
            setup.load(server, **COUNTERS)
            server.call("SCRIPT", "LOAD", RATE_LIMITER)
        for label, options in WORK.items():
            runs = _with_deferred_work(setup, servers, {"rows": rows, **options})
            ours, peers = runs[BLITZKV], [runs[name] for name in PEERS]
            cheapest = min(peers, key=lambda peer: peer.median("cpu_us"))
            fastest = max(peers, key=lambda peer: peer.median(RATE))
            steadiest = min(peers, key=lambda peer: peer.median("p99_us"))
            summary.append(
                [
                    label,
                    spread(ratios(cheapest.of("cpu_us"), ours.of("cpu_us"))),
                    spread(ratios(ours.of(RATE), fastest.of(RATE))),
                    spread(ratios(ours.of("p99_us"), steadiest.of("p99_us"))),
                ]
            )
            for name in ALL:
                figures = (RATE, "cpu_us", "p50_us", "p99_us", "p999_us")
                details.append([f"{label}: {name}", *map(runs[name].median, figures)])
            bars[label] = {name: runs[name].median("cpu_us") for name in ALL}
    relative = ["Work", "Operations a CPU second", "Throughput", "p99 (lower is better)"]
    absolute = ["Work", "Operations/s", "CPU µs", "p50 µs", "p99 µs", "p99.9 µs"]
    text = f"{table(relative, summary)}\n\n{table(absolute, details)}"
    return Section(text, bar_chart("Server CPU an operation, µs", bars))


def row_cache(setup: Setup) -> Section:
    cells: dict[str, list[str | float]] = {size: [size] for size in CACHE_SIZES}
    with ExitStack() as stack:
        servers = {
            size: stack.enter_context(setup.server(BLITZKV, "--blitz-row-cache-bytes", size))
            for size in CACHE_SIZES
        }
        for server in servers.values():
            rows = setup.load(server, setup.speed_table)
        work = partial(setup.work, servers, rows=rows, operation="read-modify-write", pipeline=8)

        def measure(zipf: bool) -> dict[str, Figures]:
            before = {size: server.stats() for size, server in servers.items()}
            figures = work(zipf=zipf)
            for size, server in servers.items():
                after = server.stats()
                hits, misses = (
                    after[it] - before[size][it] for it in ("cache_hits", "cache_misses")
                )
                figures[size]["hit_percent"] = 100 * hits / (hits + misses)
            return figures

        for zipf in (True, False):
            # The first run fills the caches, and is not counted.
            measure(zipf)
            runs = setup.repeat(partial(measure, zipf))
            for size, line in cells.items():
                line.append(spread(ratios(runs[size].of(RATE), runs["0"].of(RATE))))
                line.append(f"{runs[size].median('hit_percent'):.0f}%")
    header = ["`blitz-row-cache-bytes`", "Zipfian", "Hits", "Uniform", "Hits"]
    return Section(table(header, cells.values()))


def scale(setup: Setup) -> Section:
    lines: list[list[str | float]] = []
    with setup.server(BLITZKV) as small, setup.server(BLITZKV) as large:
        rows = setup.load(small, setup.speed_table)
        setup.load(large, setup.speed_table, 10 * rows)
        servers = {"small": small, "large": large}
        work = partial(setup.work, servers, "--rows", str(rows), "--rows", str(10 * rows))
        for operation in ("hgetall", "hget", "hset"):
            runs = setup.repeat(partial(work, operation=operation, pipeline=16))
            growth = spread(ratios(runs["large"].of("cpu_us"), runs["small"].of("cpu_us")))
            lines.append(
                [operation.upper(), *(it.median("cpu_us") for it in runs.values()), growth]
            )
    header = ["Pipeline 16", f"CPU µs, {rows:,} rows", f"{10 * rows:,} rows", "Ratio"]
    return Section(table(header, lines))


def pauses(setup: Setup) -> Section:
    """One unpipelined client's longest wait while the server does its own work."""
    rows = 300_000
    results: dict[str, Runs] = {}

    def measure(label: str, server: Server, **options: Any) -> None:
        figures = setup.work({label: server}, rows=rows, connections=1, pipeline=1, **options)
        results.setdefault(label, Runs()).append(figures[label])

    for _ in range(min(setup.repeats, 3)):
        for name in (BLITZKV, VALKEY):
            with setup.server(name) as server:
                growth = {"operation": "insert", "operations": rows, "seconds": 600}
                measure(f"{name}: inserting {rows:,} rows", server, **growth)
                for trigger in [None, "BGSAVE", *(["BLITZ.TRAIN"] if name == BLITZKV else [])]:
                    label = f"{name}: HSET" + (f" during {trigger}" if trigger else "")
                    measure(label, server, operation="hset", trigger=trigger, seconds=4)
    lines = [
        [
            label,
            number(runs.median("p999_us") / 1000),
            spread([us / 1000 for us in runs.of("max_us")]),
            f"{sum(runs.of('waits_over_10_ms')):.0f} of {sum(runs.of('waits')):,.0f}",
        ]
        for label, runs in results.items()
    ]
    return Section(table(["Work", "p99.9 ms", "Longest wait, ms", "Waits over 10 ms"], lines))
