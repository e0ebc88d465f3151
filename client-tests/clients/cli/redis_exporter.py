"""prometheus-redis-exporter scrapes the server and reports true figures."""

from http.client import HTTPConnection

from testbed import Context, Process, expect, expect_equal, free_port, orders, tool
from testbed.checks import PATIENCE_SECONDS

ROWS = 500


def install() -> None:
    tool("prometheus-redis-exporter")


def scrape(port: int) -> dict[str, float]:
    connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)
    connection.request("GET", "/metrics")
    lines = connection.getresponse().read().decode().splitlines()
    samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return {name: float(value) for name, value in samples}


def run(context: Context) -> None:
    port = free_port()
    with (
        context.server() as server,
        Process(
            tool("prometheus-redis-exporter"),
            f"--redis.addr=redis://127.0.0.1:{server.port}",
            f"--web.listen-address=127.0.0.1:{port}",
        ) as exporter,
    ):
        orders.load(server.client(), ROWS)
        server.call("EXPIRE", "order:1", 1000)
        server.call("HGET", "order:2", "city")
        server.call("GET", "absent")
        exporter.wait_for_port(port)
        metrics = scrape(port)
        exact = {
            "redis_up": 1,
            'redis_exporter_last_scrape_error{err=""}': 0,
            'redis_db_keys{db="db0"}': ROWS,
            'redis_db_keys_expiring{db="db0"}': 1,
            'redis_commands_total{cmd="hset"}': ROWS,
            "redis_keyspace_hits_total": 1,
            "redis_keyspace_misses_total": 1,
            "redis_connected_slaves": 0,
            "redis_slowlog_length": server.call("SLOWLOG", "LEN"),
        }
        for name, value in exact.items():
            expect_equal(metrics.get(name), value, name)
        for name in ("memory_used_bytes", "memory_used_rss_bytes", "connected_clients"):
            expect(metrics.get(f"redis_{name}", 0) > 0, f"redis_{name} above 0")
        expect("level=error" not in exporter.log(), "no error in the exporter's log")
    print(f"{sum(name.startswith('redis_') for name in metrics)} series")
