"""Three Sentinels fail over from a killed primary, and redis-py's Sentinel client carries on."""

import time
from contextlib import ExitStack, suppress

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


def server(context: Context) -> Server:
    config = f"masterauth {PASSWORD}\nrepl-diskless-sync-delay 0\n"
    return context.server("--requirepass", PASSWORD, config=config).training_at(ROWS // 2)


def sentinel(port: int, primary: Server) -> Process:
    """Runs on the configuration that the Compose file uses, with local addresses."""
    shipped = (REPOSITORY / "docker" / "sentinel.conf").read_text()
    local = {
        "172.30.63.11 6379": f"127.0.0.1 {primary.port}",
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


def knows_everyone(watcher: redis.Redis) -> bool:
    replicas = watcher.sentinel_slaves(SERVICE)
    others = watcher.sentinel_sentinels(SERVICE)
    if not isinstance(others, list):
        return False
    healthy = [one for one in replicas if one["master-link-status"] == "ok" and not one["is_sdown"]]
    return len(healthy) == 2 and len(others) == 2


def add_one(client: redis.Redis) -> int | None:
    with suppress(redis.ConnectionError, redis.TimeoutError):
        return client.hincrby("order:0", "items", 1)
    return None


def run(context: Context) -> None:
    with ExitStack() as stack:
        old, *replicas = [stack.enter_context(server(context)) for _ in range(3)]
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
