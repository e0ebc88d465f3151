"""promtool accepts /metrics and the alert rules, and the figures that these watch follow faults."""

import re
from http.client import HTTPConnection
from pathlib import Path

from testbed import (
    REPOSITORY,
    Context,
    expect_equal,
    free_port,
    orders,
    run_command,
    tool,
    wait_for,
)
from testbed.checks import PATIENCE_SECONDS

RULES = REPOSITORY / "docker" / "alerts.yaml"
FAULTS = ("save_failing", "aof_failing", "primary_link_down", "evicted_keys_total")


def install() -> None:
    tool("promtool")


def scrape(port: int) -> str:
    connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)
    connection.request("GET", "/metrics")
    return connection.getresponse().read().decode()


def faults(port: int) -> set[str]:
    lines = scrape(port).splitlines()
    return {name for name in FAULTS if f"blitzkv_{name} 0" not in lines}


def run(context: Context) -> None:
    promtool, port = tool("promtool"), free_port()
    run_command(promtool, "check", "rules", "--lint-fatal", RULES)
    run_command(promtool, "test", "rules", Path(__file__).with_suffix(".test.yaml"))
    with context.server("--metrics-port", port) as server, context.server() as primary:

        def expect_faults(*names: str) -> None:
            wait_for(f"the faults to be {names}", lambda: faults(port) == set(names))

        run_command(promtool, "check", "metrics", stdin=scrape(port).encode())
        server.call("REPLICAOF", "127.0.0.1", primary.port)
        wait_for("the link", lambda: server.info()["master_link_status"] == "up")
        expect_faults()
        primary.kill()
        expect_faults("primary_link_down")
        server.call("REPLICAOF", "NO", "ONE")
        expect_faults()

        orders.load(server.client(), 500)
        server.call("SET", b'a"\\\n\xff:1', "odd")
        metrics = scrape(port)
        run_command(promtool, "check", "metrics", stdin=metrics.encode())
        watched = set(re.findall(r"blitzkv_\w+", RULES.read_text()))
        expect_equal(watched - set(re.findall(r"(?m)^\w+", metrics)), set(), "unknown metrics")

        server.call("CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", 1)
        expect_faults("evicted_keys_total")
        server.call("CONFIG", "SET", "maxmemory", 0)
        server.call("CONFIG", "RESETSTAT")

        # A folder stands where the snapshot belongs, and then a file where the log's folder does.
        snapshot = server.folder / "dump.bkv"
        snapshot.unlink(missing_ok=True)
        snapshot.mkdir()
        server.call("BGSAVE")
        expect_faults("save_failing")
        snapshot.rmdir()
        server.call("SAVE")
        expect_faults()
        (server.folder / "appendonlydir").touch()
        server.call("CONFIG", "SET", "appendonly", "yes")
        expect_faults("aof_failing")
    print(f"{len(watched)} metrics watched; {', '.join(FAULTS)} follow real faults")
