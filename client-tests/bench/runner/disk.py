"""More data than memory: what the disk tier holds, and how fast it is."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path

from bench.runner.report import Section, bar_chart, ratios, spread, table
from bench.runner.setup import BLITZKV, Figures, Setup
from bench.runner.speed import RATE
from testbed import Server, expect, expect_equal, wait_for

MB = 1 << 20
LOAD_SECONDS_MAX = 3600
# The server collects all garbage once no key has moved for two seconds.
REST_SECONDS = 4
DROP_SECONDS = 0.02
ON, OFF = "compressed", "plain"


def _tiered(setup: Setup, megabytes: int, *flags: str) -> Server:
    limits = ["--maxmemory", f"{megabytes}mb", "--blitz-disk-size", "20gb"]
    return setup.server(BLITZKV, *limits, *flags)


def _figure(server: Server, name: str) -> int:
    return int(server.info("everything")[name])


def _files(server: Server) -> list[Path]:
    folders = os.walk(server.folder / "blitz-disk")
    return [Path(folder, name) for folder, _, names in folders for name in names]


def _settle(server: Server) -> None:
    def is_at_rest() -> bool:
        before = [_figure(server, name) for name in ("disk_bytes", "disk_spills")]
        time.sleep(REST_SECONDS)
        return before == [_figure(server, name) for name in ("disk_bytes", "disk_spills")]

    server.settle()
    wait_for("the disk tier to come to rest", is_at_rest, LOAD_SECONDS_MAX)


@contextmanager
def _repeating(work: Callable[[], object]) -> Iterator[None]:
    done = threading.Event()

    def repeat() -> None:
        while not done.is_set():
            work()

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(repeat)
        try:
            yield
        finally:
            done.set()
        running.result()


def _on_each(servers: dict[str, Server], work: Callable[[Server], object]) -> None:
    """At the same time, for work that is not measured."""
    with ThreadPoolExecutor() as pool:
        list(pool.map(work, servers.values()))


def _drop_pages(servers: Iterable[Server]) -> None:
    """Takes the tier's files out of the page cache, which would otherwise hide the disk."""
    for path in (path for server in servers for path in _files(server)):
        with suppress(FileNotFoundError), path.open("rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    time.sleep(DROP_SECONDS)


def _table_rows(setup: Setup) -> int:
    with setup.speed_table.open("rb") as file:
        return sum(1 for _ in file) - (setup.speed_table.suffix == ".csv")


def capacity(setup: Setup) -> Section:
    """Many copies of a table in little memory, then after a restart, then on a replica."""
    rows, megabytes = setup.disk_copies * _table_rows(setup), 96
    lines: list[list[str | float]] = []

    def measure(label: str, server: Server, empty: int) -> None:
        _settle(server)
        seconds = server.cpu_seconds()
        expect_equal(server.call("DBSIZE"), rows, "keys")
        cold = _figure(server, "cold_keys")
        expect(cold > 0, "more rows than fit in memory")
        disk = sum(path.stat().st_size for path in _files(server))
        # All that is not the table or a model is put down to the cold keys.
        known = ("table_bytes", "slack_bytes", "cache_bytes", "model_bytes")
        known_bytes = sum(_figure(server, name) for name in known)
        wholes = (server.resident_bytes() - empty, _figure(server, "used_memory"))
        memory = [(whole - known_bytes) / cold for whole in wholes]
        setup.drive("verify-by-scan", port=server.port, table=setup.speed_table, rows=rows)
        peak = (server.resident_bytes("VmHWM") - empty) / (megabytes * MB)
        lines.append([label, seconds, f"{cold:,}", f"{peak:.0%}", *memory, disk / cold])
        print(*lines[-1], flush=True)

    with _tiered(setup, megabytes) as server:
        empty = server.resident_bytes()
        setup.load(server, setup.speed_table, rows)
        measure("Written by a client", server, empty)
        server.client(socket_timeout=LOAD_SECONDS_MAX).save()
        server.stop()
        server.start(LOAD_SECONDS_MAX)
        measure("After a restart", server, empty)
        with _tiered(setup, megabytes) as replica:
            replica.call("REPLICAOF", "127.0.0.1", server.port)
            wait_for(
                "the full copy",
                lambda: replica.info("replication")["master_link_status"] == "up",
                LOAD_SECONDS_MAX,
            )
            measure("On a replica", replica, empty)
    header = [f"{rows:,} rows in {megabytes} MiB", "CPU seconds to load", "Cold keys"]
    header += ["Peak resident, of the limit", "Bytes a cold key: resident", "allocated", "on disk"]
    return Section(table(header, lines))


def compression(setup: Setup) -> Section:
    """The paper's experiment: one memory limit, with compression and without."""
    lines: list[list[str | float]] = []
    bars: dict[str, dict[str, float]] = {}
    seeds, table_rows = count(), _table_rows(setup)

    @contextmanager
    def pair(megabytes: int) -> Iterator[dict[str, Server]]:
        with ExitStack() as stack:
            yield {
                name: stack.enter_context(_tiered(setup, megabytes, "--blitz-compression", word))
                for name, word in [(ON, "yes"), (OFF, "no")]
            }

    def report(label: str, servers: dict[str, Server], run: Callable[[Server], float]) -> None:
        def measure(server: Server) -> Figures:
            with _repeating(partial(_drop_pages, [server])):
                return {RATE: run(server)}

        _on_each(servers, _settle)
        for server in servers.values():
            # Brings the working set into memory, as far as it fits.
            measure(server)
        runs = setup.interleave(servers, measure)
        cold = (_figure(it, "cold_keys") / it.call("DBSIZE") for it in servers.values())
        bars[label] = {name: it.median(RATE) / 1000 for name, it in runs.items()}
        rates = (it.median(RATE) for it in runs.values())
        gain = spread(ratios(runs[ON].of(RATE), runs[OFF].of(RATE)))
        lines.append([label, " / ".join(f"{share:.0%}" for share in cold), *rates, gain])
        print(*lines[-1], flush=True)

    def read(rows: int, zipf: bool, server: Server) -> float:
        figures = setup.work({ON: server}, operation="hgetall", pipeline=16, rows=rows, zipf=zipf)
        return figures[ON][RATE]

    def transact(warehouses: int, server: Server) -> float:
        options = {"warehouses": warehouses, "seed": next(seeds), "seconds": 2 * setup.seconds}
        return setup.drive("tpcc-run", port=server.port, **options)["transactions_per_second"]

    def drive(task: str, warehouses: int, server: Server) -> None:
        setup.drive(task, port=server.port, warehouses=warehouses)

    def check(warehouses: int, server: Server) -> None:
        # The check asks for replies that the limit has no room for.
        server.call("CONFIG", "SET", "maxmemory", 0)
        drive("tpcc-check", warehouses, server)

    for rows in (table_rows // 5, table_rows, 3 * table_rows, 6 * table_rows):
        with pair(32) as servers:
            _on_each(servers, partial(setup.load, table=setup.speed_table, rows=rows))
            for name, zipf in [("Zipfian", True), ("Uniform", False)]:
                report(f"{name}, {rows:,} rows", servers, partial(read, rows, zipf))
    for warehouses in (1, 2, 4):
        with pair(64) as servers:
            _on_each(servers, partial(drive, "tpcc-load", warehouses))
            report(f"TPC-C, warehouses: {warehouses}", servers, partial(transact, warehouses))
            _on_each(servers, partial(check, warehouses))
    header = ["Operations a second", "Keys on disk", "Compressed", "Plain", "Ratio"]
    return Section(table(header, lines), bar_chart("Thousands of operations a second", bars))


def hot_keys(setup: Setup) -> Section:
    """What the keys in memory lose by the tier, and by another client's use of the disk."""
    rows = 12 * _table_rows(setup)
    hot_rows = rows // 50
    with _tiered(setup, 20) as tiered, setup.server(BLITZKV) as whole:
        servers = {"tier": tiered, "none": whole}
        for server in servers.values():
            setup.load(server, setup.speed_table, rows)
            setup.drive("verify", port=server.port, table=setup.speed_table, rows=hot_rows)
        _settle(tiered)
        cold_share = _figure(tiered, "cold_keys") / rows
        lines = []
        for operation, pipeline in [("hgetall", 16), ("hgetall", 1), ("hset", 16)]:
            work = partial(setup.work, rows=hot_rows, operation=operation, pipeline=pipeline)
            runs = setup.repeat(partial(work, servers))
            ratio = spread(ratios(runs["tier"].of(RATE), runs["none"].of(RATE)))
            lines.append(
                [f"{operation.upper()}, pipeline {pipeline}: throughput to no tier", ratio]
            )

        client, cursor, numbers = tiered.client(), [0], count(hot_rows)

        def scan() -> None:
            cursor[0] = client.scan(cursor[0], count=100)[0]

        def read_cold() -> None:
            client.hgetall(f"{setup.speed_table.stem}:{next(numbers) % rows}")

        def measure(beside: Callable[[], None]) -> Figures:
            with _repeating(partial(_drop_pages, [tiered])), _repeating(beside):
                alone = {"tier": tiered}
                return setup.work(alone, rows=hot_rows, operation="hgetall", pipeline=1)["tier"]

        others: dict[str, Callable[[], None]]
        others = {"": partial(time.sleep, 0.1), "`SCAN`": scan, "reads of cold keys": read_cold}
        runs = setup.interleave(others, measure)
        for name in filter(None, others):
            ratio = spread(ratios(runs[name].of("p99_us"), runs[""].of("p99_us")))
            lines.append([f"HGETALL, pipeline 1: p99 beside {name} to p99 alone", ratio])
    header = [f"{hot_rows:,} hot rows of {rows:,}, with {cold_share:.0%} on disk", "Ratio"]
    return Section(table(header, lines))
