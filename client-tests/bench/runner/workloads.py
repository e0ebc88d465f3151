"""Whole applications: real YCSB, and a load in the shape of TPC-C."""

from functools import partial
from itertools import count

from bench.runner.report import Section, ratios, spread, table
from bench.runner.setup import ALL, BLITZKV, PEERS, Figures, Runs, Setup, settled_resident_bytes
from testbed import Server
from testbed.ycsb import Ycsb

WAREHOUSES = 2
LONG_REPEATS_MAX = 3
PER_CPU = "per_cpu_second"


def _against_better_peer(runs: dict[str, Runs], figure: str) -> str:
    better = max((runs[name] for name in PEERS), key=lambda peer: peer.median(figure))
    return spread(ratios(runs[BLITZKV].of(figure), better.of(figure)))


def _line(label: str, runs: dict[str, Runs], figure: str) -> list[str | float]:
    medians = (runs[name].median(figure) for name in ALL)
    return [label, *medians, _against_better_peer(runs, figure)]


def ycsb(setup: Setup) -> Section:
    def measure(workload: str, server: Server) -> Figures:
        client, before = Ycsb("127.0.0.1", server.port), server.cpu_seconds()
        client.run(workload)
        server.settle()
        return {PER_CPU: client.operations / (server.cpu_seconds() - before)}

    lines: list[list[str | float]] = []
    with setup.servers() as servers:
        for server in servers.values():
            Ycsb("127.0.0.1", server.port).load()
            server.settle()
        for workload in "abcf":
            repeats = min(setup.repeats, LONG_REPEATS_MAX)
            runs = setup.interleave(servers, partial(measure, workload), repeats)
            lines.append(_line(workload.upper(), runs, PER_CPU))
    return Section(table(["Operations a CPU second", *ALL, "Ratio to the better peer"], lines))


def tpcc(setup: Setup) -> Section:
    seeds, rate = count(), "transactions_per_second"

    def drive(task: str, server: Server, **options: float) -> Figures:
        figures = setup.drive(task, port=server.port, warehouses=WAREHOUSES, **options)
        server.settle()
        return figures

    def measure(server: Server) -> Figures:
        seconds, before = 2 * setup.seconds, server.cpu_seconds()
        figures = drive("tpcc-run", server, seed=next(seeds), seconds=seconds)
        return {**figures, PER_CPU: figures[rate] * seconds / (server.cpu_seconds() - before)}

    with setup.servers() as servers:
        megabytes = {}
        for name, server in servers.items():
            empty = server.resident_bytes()
            drive("tpcc-load", server)
            megabytes[name] = (settled_resident_bytes(server) - empty) / 1e6
        runs = setup.interleave(servers, measure)
        for server in servers.values():
            drive("tpcc-check", server)
    share = megabytes[BLITZKV] / min(megabytes[name] for name in PEERS)
    lines: list[list[str | float]] = [
        ["Resident MB after loading", *megabytes.values(), f"{1 - share:.1%} less"],
        _line("Transactions a second", runs, rate),
        _line("Transactions a CPU second", runs, PER_CPU),
    ]
    return Section(table([f"{WAREHOUSES} warehouses", *ALL, "Against the better peer"], lines))
