"""The tests of a default run of redis-benchmark, pipelined, by the server's CPU."""

from functools import partial

from bench.runner.report import Section, ratios, spread, table
from bench.runner.setup import ALL, BLITZKV, PEERS, Figures, Setup
from testbed import Server, run_command, tool

REQUESTS = 200_000
# In the program's own order, since a pop needs the pushes before it.
NAMED = ["PING_INLINE", "PING_MBULK", "SET", "GET", "INCR", "LPUSH", "RPUSH", "LPOP", "RPOP"]
NAMED += ["SADD", "HSET", "SPOP", "ZADD", "ZPOPMIN", "MSET"]
RANGES = [100, 300, 500, 600]


def default_tests(setup: Setup) -> Section:
    lines: list[list[str | float]] = []

    def run(requests: int, words: list[str], server: Server) -> Figures:
        before = server.cpu_seconds()
        flags = ["-p", str(server.port), "-n", str(requests), "-P", "16", "--csv"]
        run_command(tool("redis-benchmark"), *flags, *words)
        server.settle()
        return {"cpu_us": (server.cpu_seconds() - before) * 1e6 / requests}

    def measure(name: str, requests: int, *words: str) -> None:
        runs = setup.interleave(servers, partial(run, requests, list(words)))
        cheapest = min((runs[peer] for peer in PEERS), key=lambda peer: peer.median("cpu_us"))
        ratio = spread(ratios(cheapest.of("cpu_us"), runs[BLITZKV].of("cpu_us")))
        lines.append([name, *(runs[it].median("cpu_us") for it in ALL), ratio])

    with setup.servers() as servers:
        for name in NAMED:
            measure(name, REQUESTS, "-t", name.lower())
        # With `-t` the program would fill the list again within each measurement.
        for server in servers.values():
            run(REQUESTS, ["-t", "lpush"], server)
        for count in RANGES:
            words = ("LRANGE", "mylist", "0", str(count - 1))
            measure(f"LRANGE_{count}", 10 * REQUESTS // count, *words)
    return Section(
        table(["CPU µs a request", *ALL, "Requests a CPU second, to the better peer"], lines)
    )
