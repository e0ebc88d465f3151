"""YCSB's workload A through twemproxy, over three servers."""

import os
from contextlib import ExitStack

import redis

from testbed import REPOSITORY, Context, Process, expect, expect_equal, free_port, tool, ycsb
from testbed.checks import substitute
from testbed.server import DEFAULT_TRAIN_THRESHOLD

PASSWORD = "proxy-test"


def install() -> None:
    tool("nutcracker")
    ycsb.install()


def run(context: Context) -> None:
    records, operations = (9000, 5000) if context.quick else (240_000, 100_000)
    threshold = records // 6 if context.quick else DEFAULT_TRAIN_THRESHOLD
    os.environ["REDISCLI_AUTH"] = PASSWORD
    with ExitStack() as stack:
        servers = (context.server("--requirepass", PASSWORD) for _ in range(3))
        shards = [stack.enter_context(server.training_at(threshold)) for server in servers]

        # The configuration that the Compose file uses, with local addresses.
        port = free_port()
        local = {"0.0.0.0:6379": f"127.0.0.1:{port}"}
        for number, shard in enumerate(shards, 11):
            local[f"172.30.64.{number}:6379"] = f"127.0.0.1:{shard.port}"
        config = substitute((REPOSITORY / "docker" / "twemproxy.yaml").read_text(), local)
        proxy = Process(
            *(tool("nutcracker"), "--conf-file", "twemproxy.yaml", "--output", "/dev/stderr"),
            *("--stats-addr", "127.0.0.1", "--stats-port", free_port()),
        )
        (proxy.folder / "twemproxy.yaml").write_text(f'{config}  redis_auth: "{PASSWORD}"\n')
        stack.enter_context(proxy).wait_for_port(port)

        benchmark = ycsb.Ycsb("127.0.0.1", port, records, operations, data_integrity=True)
        benchmark.load()
        keys = [shard.call("DBSIZE") for shard in shards]
        expect_equal(sum(keys), records + 1, "records and their index")
        expect(min(keys) > records // 4, f"an even spread, not {keys}")
        for shard in shards:
            shard.expect_compressed(records // 4)
        benchmark.run("a")

        client = redis.Redis("127.0.0.1", port, password=PASSWORD, protocol=2, driver_info=None)
        pairs = {f"plain:{number}": b"%d" % number for number in range(50)}
        client.mset(pairs)
        expect_equal(client.mget(list(pairs)), list(pairs.values()), "keys of all shards")
        expect_equal(client.delete(*pairs), len(pairs), "keys deleted")
    print(f"keys on each server: {keys}")
