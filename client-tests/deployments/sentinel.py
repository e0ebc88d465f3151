"""Sentinels fail over from a killed primary, and never to a replica that could not follow it."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from testbed import (
    REPOSITORY,
    Context,
    Process,
    Server,
    expect,
    expect_equal,
    free_port,
    orders,
    tool,
    wait_for,
)
from testbed.checks import PATIENCE_SECONDS, substitute
from testbed.contents import expect_same_contents

SERVICE = "blitzkv"
PASSWORD = "sentinel-test"
ROWS = 3000


def install() -> None:
    tool("redis-sentinel")


def server(binary: Path, *flags: str | int) -> Server:
    config = f"masterauth {PASSWORD}\nrepl-diskless-sync-delay 0\n"
    return Server(binary, "--requirepass", PASSWORD, *flags, config=config).training_at(ROWS // 2)


def sentinel(port: int, primary: Server, quorum: int = 2) -> Process:
    """Runs on the configuration that the Compose file uses, with local addresses."""
    shipped = (REPOSITORY / "docker" / "sentinel.conf").read_text()
    local = {
        "172.30.63.11 6379 2": f"127.0.0.1 {primary.port} {quorum}",
        # A split vote is repeated after twice this time.
        f"failover-timeout {SERVICE} 30000": f"failover-timeout {SERVICE} 10000",
    }
    process = Process(
        tool("redis-sentinel"), "sentinel.conf", "--port", port, "--bind", "127.0.0.1"
    )
    passwords = f"sentinel auth-pass {SERVICE} {PASSWORD}\nrequirepass {PASSWORD}\n"
    (process.folder / "sentinel.conf").write_text(substitute(shipped, local) + passwords)
    return process


def follows(replica: Server, primary: Server) -> bool:
    # Sentinel disconnects every client of a server that it reconfigures.
    with suppress(redis.ConnectionError):
        info = replica.info("replication")
        return (info.get("master_port"), info.get("master_link_status")) == (
            str(primary.port),
            "up",
        )
    return False


def count_healthy_replicas(watcher: redis.Redis) -> int:
    replicas = watcher.sentinel_slaves(SERVICE)
    return sum(one["master-link-status"] == "ok" and not one["is_sdown"] for one in replicas)


def knows_everyone(watcher: redis.Redis) -> bool:
    others = watcher.sentinel_sentinels(SERVICE)
    return isinstance(others, list) and len(others) == 2 and count_healthy_replicas(watcher) == 2


def add_one(client: redis.Redis) -> int | None:
    with suppress(redis.ConnectionError, redis.TimeoutError):
        return client.hincrby("order:0", "items", 1)
    return None


def check_failover(context: Context) -> None:
    with ExitStack() as stack:
        old, *replicas = [stack.enter_context(server(context.binary)) for _ in range(3)]
        orders.load(old.client(), ROWS)
        for replica in replicas:
            replica.call("REPLICAOF", "127.0.0.1", old.port)
        wait_for("the replicas", lambda: all(follows(replica, old) for replica in replicas))

        ports = [free_port() for _ in range(3)]
        for port in ports:
            stack.enter_context(sentinel(port, old)).wait_for_port(port)
        # Without retries, every failed write shows.
        sentinels = redis.Sentinel(
            [("127.0.0.1", port) for port in ports],
            sentinel_kwargs={"password": PASSWORD},
            password=PASSWORD,
            socket_timeout=PATIENCE_SECONDS,
        )
        wait_for("Sentinels to meet", lambda: all(map(knows_everyone, sentinels.sentinels)))

        client = sentinels.master_for(SERVICE, retry=Retry(NoBackoff(), 0))
        expect_equal([add_one(client) for _ in range(100)], [*range(1, 101)], "counts")
        expect_equal(client.wait(2, 0), 2, "replicas that have the writes")
        old.kill()
        killed_at = time.monotonic()
        expect_equal(wait_for("a write", lambda: add_one(client)), 101, "the count")
        pause = time.monotonic() - killed_at

        _, new_port = sentinels.discover_master(SERVICE)
        new, other = sorted(replicas, key=lambda replica: replica.port != new_port)
        wait_for("the other replica to follow", lambda: follows(other, new))
        expect_equal(new.info("stats")["sync_full"], "0", "full syncs after the failover")
        new.expect_compressed(ROWS // 2)
        rewritten = (other.folder / "server.conf").read_text()
        expect(f"replicaof 127.0.0.1 {new.port}" in rewritten, f"the new primary in:\n{rewritten}")

        # Sentinel waits several seconds before it demotes a primary that has come back.
        followers = [other] if context.quick else [other, old]
        if old in followers:
            old.start()
            wait_for("the old primary to follow", lambda: follows(old, new))
        expect_equal([add_one(client) for _ in range(100)], [*range(102, 202)], "counts")
        expect(client.wait(len(followers), 0) >= len(followers), "the replicas to have the writes")
        for follower in followers:
            expect_equal(expect_same_contents(new, follower), ROWS, "keys")
    print(f"writes resumed {pause:.1f} s after the kill, and none was lost")


def check_unfit_replica(context: Context, peer: Path) -> None:
    """A key in a database that BlitzKV is not set up for stops both the stream and a full copy."""
    port, wide = free_port(), ("--databases", 32)
    with (
        server(peer, *wide) as primary,
        server(peer, *wide) as sound,
        # Sentinel would choose this one for its priority.
        server(context.binary, "--appendonly", "yes", "--replica-priority", 1) as unfit,
    ):
        orders.load(primary.client(), ROWS)
        for replica in (sound, unfit):
            replica.call("REPLICAOF", "127.0.0.1", primary.port)
        wait_for("the links", lambda: follows(sound, primary) and follows(unfit, primary))
        unfit.call("CONFIG", "REWRITE")
        with sentinel(port, primary, quorum=1) as watcher:
            watcher.wait_for_port(port)
            client = redis.Redis("127.0.0.1", port, password=PASSWORD)
            wait_for("both replicas", lambda: count_healthy_replicas(client) == 2)
            wait_for("the copy to be on the disk", lambda: unfit.info()["aof_rewrites"] == "2")
            primary.client(db=20).set("out of", "reach")
            wait_for("a failed copy", lambda: unfit.info()["replica_data_status"] == "load_failed")
            expect_equal(unfit.call("DBSIZE"), ROWS, "keys in memory")
            primary.kill()
            unfit.kill()
            unfit.start()
            expect_equal(unfit.call("DBSIZE"), ROWS, "keys on the disk")
            wait_for("a failover", lambda: "+promoted-slave" in watcher.log())
            chosen = re.findall(r"\+selected-slave slave 127.0.0.1:(\d+)", watcher.log())
            expect_equal(set(chosen), {str(sound.port)}, "the replicas that Sentinel chose")


def check_compose_file(context: Context) -> None:
    """Each server, with the image's defaults and its own flags, refuses writes when it is full."""
    docker = REPOSITORY / "docker"
    commands = re.findall(r"command: \[(.*)\]", (docker / "compose.sentinel.yaml").read_text())
    expect_equal(len(commands), 3, "servers in the Compose file")
    for command in commands:
        # Their primary's address is on the Compose network, so it is left out.
        flags = command.split(", --replicaof")[0].replace('"', "").split(", ")
        env = {"BLITZKV_DEFAULTS": str(docker / "defaults.conf")}
        with Server(context.binary, *flags, env=env) as full:
            full.call("SET", "kept", "value")
            full.call("CONFIG", "SET", "maxmemory", 1)
            with suppress(redis.OutOfMemoryError):
                full.call("SET", "refused", "value")
            expect_equal(full.call("KEYS", "*"), [b"kept"], f"keys under {flags}")


def run(context: Context) -> None:
    # Each mostly waits for Sentinel's timers.
    with ThreadPoolExecutor() as pool:
        outcomes = [pool.submit(check, context) for check in (check_failover, check_compose_file)]
        for peer in ("redis-server", "valkey-server"):
            outcomes.append(pool.submit(check_unfit_replica, context, tool(peer)))
    for outcome in outcomes:
        outcome.result()
