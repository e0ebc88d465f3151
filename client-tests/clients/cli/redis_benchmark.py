"""A default run of redis-benchmark: every test ends and no reply is an error."""

import csv

from testbed import Context, expect, run_command, tool

# What version 7.0 runs when it is given no list. It exits at the first error reply.
DEFAULT_TESTS = {
    *("PING_INLINE", "PING_MBULK", "SET", "GET", "INCR", "LPUSH", "RPUSH", "LPOP", "RPOP", "SADD"),
    *("HSET", "SPOP", "ZADD", "ZPOPMIN", "LRANGE_100", "LRANGE_300", "LRANGE_500", "LRANGE_600"),
    "MSET",
}
# Later versions, and Valkey's, also run this by default.
XADD = ("XADD", "mystream", "*", "myfield", "xxx")
ENTRIES = 2000


def install() -> None:
    tool("redis-benchmark")


def run(context: Context) -> None:
    fewer = ["-n", "2000"] if context.quick else []
    with context.server() as server:
        output = run_command(tool("redis-benchmark"), "-p", server.port, "--csv", *fewer)
        run_command(tool("redis-benchmark"), "-p", server.port, "--csv", "-n", ENTRIES, *XADD)
        expect(server.call("XLEN", "mystream") == ENTRIES, "an entry for each XADD")
    expect("WARNING" not in output and "rror" not in output, f"no complaint in:\n{output}")
    finished = {row[0].split()[0] for row in csv.reader(output.splitlines())}
    expect(finished >= DEFAULT_TESTS, f"results for {DEFAULT_TESTS - finished}")
    print(f"{len(finished) - 1} tests ran")
