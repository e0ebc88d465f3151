"""The processes of docker/compose.envoy.yaml, on its own files with local addresses."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from testbed.checks import PATIENCE_SECONDS, expect, substitute, wait_for
from testbed.context import Context
from testbed.process import Process, free_port, run_command
from testbed.server import DEFAULT_TRAIN_THRESHOLD, Server
from testbed.tools import REPOSITORY, tool

SHIPPED = REPOSITORY / "docker" / "envoy"
PASSWORD = "envoy-test"
SHARDS = ("shard-1", "shard-2", "shard-3")


def install() -> None:
    tool("envoy")
    tool("redis-sentinel")


def is_linked(replica: Server) -> bool:
    # Sentinel disconnects every client of a server that it reconfigures.
    with suppress(redis.ConnectionError):
        return replica.info("replication").get("master_link_status") == "up"
    return False


class Deployment:
    """Nothing runs until it is started. `primaries` and `replicas` are the first roles."""

    def __init__(self, context: Context, root: Path, train_threshold: int) -> None:
        self.resp3_port, self.resp2_port, self.admin_port = (free_port() for _ in range(3))
        self.sentinel_ports = [free_port() for _ in range(3)]
        self.volumes, self._config = root / "volumes", root / "config"
        self._addresses = self._compose_addresses()

        def server(name: str) -> Server:
            flags = ("--requirepass", PASSWORD, "--masterauth", PASSWORD)
            server = context.server(*flags, config="").training_at(train_threshold)
            (self.volumes / name).symlink_to(server.folder)
            (server.folder / "server.conf").unlink()
            return server

        (self.volumes / "shards").mkdir(parents=True)
        self.primaries = [server(f"server-{number}a") for number in (1, 2, 3)]
        self.replicas = [server(f"server-{number}b") for number in (1, 2, 3)]
        self.sentinels = []
        for number, port in enumerate(self.sentinel_ports, 1):
            flags = ("--port", str(port), "--bind", "127.0.0.1")
            self.sentinels.append(Process(tool("redis-sentinel"), "sentinel.conf", *flags))
            (self.volumes / f"sentinel-{number}").symlink_to(self.sentinels[-1].folder)
        self.envoy = Process(
            *(tool("envoy"), "--config-path", self._config / "envoy.yaml", "--disable-hot-restart"),
            *("--concurrency", 2, "--log-level", "warn"),
            env={"BLITZKV_PASSWORD": PASSWORD},
        )
        self._localize()
        self.prepare()

    @staticmethod
    def _compose_addresses() -> list[str]:
        """Those of the first primaries, which the other files must name too."""
        compose = (SHIPPED.parent / "compose.envoy.yaml").read_text()
        return re.findall(r"^  server-\da:\n.*?ipv4_address: (\S+)", compose, re.M | re.S)

    def _localize(self) -> None:
        shards = self.volumes / "shards"
        ports = dict(zip(self._addresses, (one.port for one in self.primaries), strict=True))
        local = {
            "envoy.yaml": {
                "0.0.0.0, port_value: 6379": f"127.0.0.1, port_value: {self.resp3_port}",
                "0.0.0.0, port_value: 6380": f"127.0.0.1, port_value: {self.resp2_port}",
                "port_value: 9901 ": f"port_value: {self.admin_port} ",
                "/shards/shards.yaml": f"{shards}/shards.yaml",
            },
            "shards.yaml": {
                f'"{ip}", port_value: 6379': f'"127.0.0.1", port_value: {port}'
                for ip, port in ports.items()
            },
            "sentinel.conf": {
                "/config/": f"{self._config}/",
                **{f"{ip} 6379": f"127.0.0.1 {port}" for ip, port in ports.items()},
            },
            "switch-primary.sh": {"cd /shards": f"cd {shards}"},
            "prepare.sh": {"999:999": f"{os.getuid()}:{os.getgid()}"},
        }
        shutil.copytree(SHIPPED, self._config)
        for name, replacements in local.items():
            (self._config / name).write_text(substitute((SHIPPED / name).read_text(), replacements))

    def prepare(self) -> None:
        script = self._config / "prepare.sh"
        run_command("sh", script, self.volumes, env={"BLITZKV_PASSWORD": PASSWORD})

    def client(self) -> redis.Redis:
        """Through Envoy. It never retries, so that no fault is hidden."""
        return redis.Redis(
            "127.0.0.1",
            self.resp3_port,
            password=PASSWORD,
            socket_timeout=PATIENCE_SECONDS,
            retry=Retry(NoBackoff(), 0),
        )

    def wait_for_envoy(self) -> None:
        self.envoy.wait_for_port(self.resp3_port)
        self.envoy.wait_for_port(self.resp2_port)
        expect(self.client().ping(), "Envoy to answer")

    def watchers(self) -> list[redis.Redis]:
        return [redis.Redis("127.0.0.1", port, password=PASSWORD) for port in self.sentinel_ports]

    def wait_for_sentinels(self) -> None:
        def knows(watcher: redis.Redis, shard: str) -> bool:
            replicas, others = watcher.sentinel_slaves(shard), watcher.sentinel_sentinels(shard)
            links = [replica["master-link-status"] for replica in replicas]
            return links == ["ok"] and isinstance(others, list) and len(others) == 2

        watchers = self.watchers()
        wait_for(
            "the Sentinels to know each other and the replicas",
            lambda: all(knows(watcher, shard) for watcher in watchers for shard in SHARDS),
        )


@contextmanager
def sharded(
    context: Context, train_threshold: int = DEFAULT_TRAIN_THRESHOLD, failover: bool = False
) -> Iterator[Deployment]:
    """Envoy and three primaries; with `failover`, their replicas and the Sentinels too."""
    with tempfile.TemporaryDirectory() as root, ExitStack() as stack:
        deployment = Deployment(context, Path(root), train_threshold)
        for primary in deployment.primaries:
            stack.enter_context(primary)
        stack.enter_context(deployment.envoy)
        if failover:
            for replica in deployment.replicas:
                stack.enter_context(replica)
            wait_for("the replicas' links", lambda: all(map(is_linked, deployment.replicas)))
            for sentinel, port in zip(deployment.sentinels, deployment.sentinel_ports, strict=True):
                stack.enter_context(sentinel).wait_for_port(port)
            deployment.wait_for_sentinels()
        deployment.wait_for_envoy()
        yield deployment
