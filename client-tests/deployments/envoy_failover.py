"""YCSB's workload A through Envoy while a primary is killed and Sentinel promotes its replica."""

import os
import stat
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import redis

from testbed import Context, Server, envoy, expect, expect_equal, wait_for, ycsb
from testbed.checks import PATIENCE_SECONDS

WRITES_MAX = 200_000


def install() -> None:
    envoy.install()
    ycsb.install()


class Ledger:
    """Writes a new key at a time. YCSB could not show a lost update, as its values never change."""

    def __init__(self, client: redis.Redis) -> None:
        self.client = client
        self.acknowledged: list[bytes] = []
        self.failures = 0
        self.done = threading.Event()

    def write(self) -> None:
        for number in range(WRITES_MAX):
            key = b"ledger:%d" % number
            try:
                self.client.set(key, key)
                self.acknowledged.append(key)
            except redis.ResponseError:
                self.failures += 1
            if self.done.wait(0.002):
                return


def ledger_keys(server: Server) -> set[bytes]:
    return set(server.call("KEYS", "ledger:*"))


def calls(server: Server, command: str) -> int:
    counts = server.info("commandstats").get(f"cmdstat_{command}", "calls=0")
    return int(counts.split(",")[0].removeprefix("calls="))


def is_primary(server: Server) -> bool:
    with suppress(redis.ConnectionError):
        return bool(server.call("ROLE")[0] == b"master")
    return False


def can_write(client: redis.Redis, key: bytes) -> bool:
    with suppress(redis.ResponseError):
        return bool(client.set(key, key))
    return False


def routed_while_unhealthy(deployment: envoy.Deployment) -> int:
    """The requests that Envoy has routed while a shard failed its health checks."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    stats = f"http://127.0.0.1:{deployment.admin_port}/stats?filter=shards.lb_healthy_panic"
    with direct.open(stats) as page:
        return int(page.read().split(b":")[1])


def check_kill(deployment: envoy.Deployment, benchmark: ycsb.Ycsb) -> None:
    (old, *others), new = deployment.primaries, deployment.replicas[0]
    client, ledger = deployment.client(), Ledger(deployment.client())
    with ThreadPoolExecutor() as pool:
        writing, workload = pool.submit(ledger.write), pool.submit(benchmark.run, "a")
        try:
            wait_for("both loads", lambda: calls(old, "hmget") > 100 and ledger_keys(new))
            probe, routed = min(ledger_keys(new)), routed_while_unhealthy(deployment)
            old.kill()
            killed_at = time.monotonic()
            wait_for("the replica to lose its link", lambda: not envoy.is_linked(new))
            replicated, before_kill = ledger_keys(new), len(ledger.acknowledged)
            wait_for("a write to the shard", lambda: can_write(client, probe))
            pause = time.monotonic() - killed_at
            workload.result()
        finally:
            ledger.done.set()
        writing.result()
    # Sentinel has disconnected every client of the new primary.
    wait_for("a new connection", lambda: is_primary(new))
    expect(calls(new, "hmget") > 0, "YCSB to have gone on with the new primary")
    expect(routed_while_unhealthy(deployment) > routed, "the health check to have failed")
    mode = (deployment.volumes / "shards" / "shards.yaml").stat().st_mode
    expect(mode & stat.S_IROTH, "Envoy's user to be able to read the new list of shards")
    expect(ledger.failures > 0, "writes to have failed meanwhile")

    # A key that went to another shard while its own was down would now be out of reach.
    stored = sorted(key for server in (new, *others) for key in ledger_keys(server))
    expect_equal(client.mget(stored), stored, "the stored keys, through Envoy")
    expect_equal(replicated - set(stored), set(), "lost writes that had reached the replica")
    lost = set(ledger.acknowledged) - set(stored)
    expect_equal(lost - set(ledger.acknowledged[: before_kill + 1]), set(), "later writes lost")
    expect_equal(len(client.keys("user*")), benchmark.records, "YCSB's records")
    print(
        f"writes resumed {pause:.1f} s after the kill; all {len(replicated)} that had reached the "
        f"replica are there, and {len(lost)} acknowledged ones had not reached it"
    )


def check_planned_switch(deployment: envoy.Deployment) -> None:
    """The old primary still answers, and must get no more requests."""
    old, new = deployment.primaries[1], deployment.replicas[1]
    client, keys = deployment.client(), sorted(ledger_keys(old))
    old.call("WAIT", 1, 0)
    deployment.watchers()[0].execute_command("SENTINEL", "FAILOVER", "shard-2")

    def reads_from_new() -> bool:
        with suppress(redis.ResponseError, redis.ConnectionError):
            before = calls(new, "strlen")
            return all(map(client.strlen, keys)) and calls(new, "strlen") - before == len(keys)
        return False

    wait_for("every key of the shard to be read from the new primary", reads_from_new)


def check_restart(deployment: envoy.Deployment) -> None:
    """Everything stops and starts again, as with `docker compose down` and `up`."""
    old, new = deployment.primaries[0], deployment.replicas[0]
    keys = sorted(ledger_keys(new))
    processes = [
        *deployment.sentinels,
        deployment.envoy,
        *deployment.primaries,
        *deployment.replicas,
    ]
    for process in processes:
        if process is not old:
            process.stop()
    deployment.prepare()
    for process in reversed(processes):
        process.start()
    deployment.wait_for_envoy()
    wait_for("the old primary to follow the new one", lambda: envoy.is_linked(old))
    expect_equal(deployment.client().mget(keys), keys, "the shard's keys after a restart")
    expect_equal(sorted(ledger_keys(old)), keys, "the old primary's keys")


def run(context: Context) -> None:
    records, operations = (3000, 6000) if context.quick else (240_000, 100_000)
    os.environ["REDISCLI_AUTH"] = envoy.PASSWORD
    # As the entry point of Redis's image may set it.
    os.umask(0o077)
    with envoy.sharded(context, train_threshold=records // 4, failover=True) as deployment:
        benchmark = ycsb.Ycsb("127.0.0.1", deployment.resp2_port, records, operations).verifying()
        benchmark.load()
        for primary in deployment.primaries:
            primary.expect_compressed(records // 4)
        # At this rate the workload cannot end before the kill, and then it waits for the shard.
        patient = replace(benchmark, rate=operations // 6, retry_seconds=int(PATIENCE_SECONDS))
        check_kill(deployment, patient)
        check_planned_switch(deployment)
        if not context.quick:
            check_restart(deployment)
