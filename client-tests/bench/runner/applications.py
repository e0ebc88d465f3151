"""Memory and CPU on applications' data, with every item read back and compared with Valkey's."""

import random
from collections.abc import Sequence

from bench.runner.application_data import (
    NOT_SHRINKING,
    SHRINKING,
    Applications,
    Item,
    Words,
    mixture,
)
from bench.runner.report import Section, bar_chart, table
from bench.runner.setup import BLITZKV, VALKEY, Setup, settled_resident_bytes
from testbed import Server, expect, tool
from testbed.wire import Wire, request

TIMED_ITEMS_MAX = 20_000
TURNS = 5
PREFER_SPEED = ("--blitz-prefer", "speed")


def _cpu_ratio(servers: Sequence[Server], commands: Sequence[Words]) -> float:
    spent, share = [0.0, 0.0], len(commands) // TURNS // 2 * 2
    for start in range(0, share * TURNS, share):
        requests = [request(*words) for words in commands[start : start + share]]
        for number, server in enumerate(servers):
            wire, before = Wire(server.port), server.cpu_seconds()
            wire.load(requests)
            spent[number] += server.cpu_seconds() - before
    return spent[0] / spent[1]


def _measure(setup: Setup, items: Sequence[Item], *flags: str) -> list[float]:
    """Both servers' megabytes, then the saving, the peak and the CPU as ratios."""
    with setup.server(BLITZKV, *flags) as ours, Server(tool("valkey-server")) as peer:
        settled, peaks, replies = [], [], []
        for server in (ours, peer):
            wire, empty = Wire(server.port), server.resident_bytes()
            wire.load(request(*item.write) for item in items)
            settled.append((settled_resident_bytes(server) - empty) / 1e6)
            peaks.append(server.resident_bytes("VmHWM") - empty)
            lists = {item.write[1] for item in items if item.write[0] == b"RPUSH"}
            reads = [request(b"LRANGE", key, b"0", b"-1") for key in sorted(lists)]
            reads += [request(*item.read) for item in items if item.write[1] not in lists]
            replies.append(list(wire.pipeline(reads)))
        expect(replies[0] == replies[1], "both servers to return the same data")
        timed = random.Random(1).sample(items, min(len(items), TIMED_ITEMS_MAX))
        read = _cpu_ratio((ours, peer), [item.read for item in timed])
        write = _cpu_ratio((ours, peer), [words for item in timed for words in item.rewrite])
    return [*settled, settled[1] / settled[0], peaks[0] / peaks[1], read, write]


def compare(setup: Setup) -> Section:
    applications = Applications(setup.tables)
    results = {"A third of each of the next ten": _measure(setup, mixture(applications))}
    for label, (workload, count) in (SHRINKING | NOT_SHRINKING).items():
        items = list(workload(applications, count))
        results[label] = _measure(setup, items)
        if workload is Applications.api_responses:
            results["The same, preferring speed"] = _measure(setup, items, *PREFER_SPEED)
    header = [
        "Generated data",
        "BlitzKV MB",
        "Valkey MB",
        "Saving",
        "Peak",
        "Read CPU",
        "Write CPU",
    ]
    sizes = {label: {BLITZKV: row[0], VALKEY: row[1]} for label, row in results.items()}
    return Section(
        table(header, [[label, *row] for label, row in results.items()]),
        bar_chart("Resident megabytes for applications' data", sizes),
    )
