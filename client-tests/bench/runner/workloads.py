"""Whole applications: real YCSB, and a load in the shape of TPC-C."""

from functools import partial
from itertools import count

from bench.runner.report import Section, ratios, spread, table
from bench.runner.setup import ALL, BLITZKV, PEERS, Figures, Runs, Setup, settled_resident_bytes
from testbed import Server
from testbed.ycsb import Ycsb

WAREHOUSES = 2
LONG_REPEATS_MAX = 5


def _against_faster_peer(runs: dict[str, Runs], figure: str) -> str:
    faster = max((runs[name] for name in PEERS), key=lambda peer: peer.median(figure))
    return spread(ratios(runs[BLITZKV].of(figure), faster.of(figure)))


def ycsb(setup: Setup) -> Section:
    def measure(workload: str, server: Server) -> Figures:
        rate = Ycsb("127.0.0.1", server.port).run(workload)
        server.settle()
        return {"rate": rate}

    lines: list[list[str | float]] = []
    with setup.servers() as servers:
        for server in servers.values():
            Ycsb("127.0.0.1", server.port).load()
            server.settle()
        for workload in "abcf":
            repeats = min(setup.repeats, LONG_REPEATS_MAX)
            runs = setup.interleave(servers, partial(measure, workload), repeats)
            rates = (runs[name].median("rate") for name in ALL)
            lines.append([workload.upper(), *rates, _against_faster_peer(runs, "rate")])
    return Section(table(["Workload, operations/s", *ALL, "Ratio to the better peer"], lines))


def tpcc(setup: Setup) -> Section:
    seeds, rate = count(), "transactions_per_second"

    def drive(task: str, server: Server, **options: float) -> Figures:
        figures = setup.drive(task, port=server.port, warehouses=WAREHOUSES, **options)
        server.settle()
        return figures

    def measure(server: Server) -> Figures:
        return drive("tpcc-run", server, seed=next(seeds), seconds=2 * setup.seconds)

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
    rates = (runs[name].median(rate) for name in ALL)
    lines: list[list[str | float]] = [
        ["Resident MB after loading", *megabytes.values(), f"{1 - share:.1%} less"],
        ["Transactions a second", *rates, _against_faster_peer(runs, rate)],
    ]
    return Section(table([f"{WAREHOUSES} warehouses", *ALL, "Against the better peer"], lines))
