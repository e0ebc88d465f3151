"""A server that takes redis-server's flags: BlitzKV, Valkey or Redis."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from testbed.checks import PATIENCE_SECONDS, expect, wait_for
from testbed.process import Process, Word, free_port, run_command

DEFAULT_TRAIN_THRESHOLD = 1 << 16
TRAINING_SECONDS_MAX = 5 * PATIENCE_SECONDS


class Server(Process):
    """Listens on a free loopback port and keeps its files in `folder`.

    Snapshots are off unless the flags hold `--save`. `config` is the text of a configuration file.
    """

    def __init__(
        self,
        binary: Path,
        *flags: Word,
        config: str | None = None,
        env: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(binary, env=env)
        self.port = free_port()
        self.password = (
            str(flags[flags.index("--requirepass") + 1]) if "--requirepass" in flags else None
        )
        if config is not None:
            config_path = self.folder / "server.conf"
            config_path.write_text(config)
            self.command.append(str(config_path))
        self.command += ["--port", str(self.port), "--bind", "127.0.0.1", "--dir", str(self.folder)]
        if "--save" not in flags:
            self.command += ["--save", ""]
        self.command += map(str, flags)

    def training_at(self, rows: int) -> Self:
        """Before the start: lets BlitzKV train on a small table. A peer has no such setting."""
        if self.is_blitzkv:
            self.command += ["--blitz-train-threshold", str(min(rows, DEFAULT_TRAIN_THRESHOLD))]
        return self

    def start(self, seconds: float = PATIENCE_SECONDS) -> None:
        """Returns once the server has loaded its data and answers."""
        super().start()
        self.wait_for_port(self.port)
        wait_for("the server to answer PING", self._answers, seconds)

    def _answers(self) -> bool:
        self.expect_running()
        try:
            return bool(self.call("PING"))
        except redis.ConnectionError:
            return False

    def client(self, **options: Any) -> redis.Redis:
        """A new redis-py client that never retries, so that no fault is hidden."""
        defaults: dict[str, Any] = {
            "password": self.password,
            "socket_timeout": PATIENCE_SECONDS,
            "socket_connect_timeout": PATIENCE_SECONDS,
            "retry": Retry(NoBackoff(), 0),
        }
        return redis.Redis("127.0.0.1", self.port, **{**defaults, **options})

    @cached_property
    def _plain_client(self) -> redis.Redis:
        client = self.client(protocol=2)
        client.response_callbacks.clear()
        return client

    def call(self, *words: str | bytes | float) -> Any:
        """The RESP2 reply to one command, unconverted. An error raises `redis.RedisError`."""
        return self._plain_client.execute_command(*words)

    def info(self, section: str = "default") -> dict[str, str]:
        lines = self.call("INFO", section).decode().splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    @cached_property
    def is_blitzkv(self) -> bool:
        """Goes by the program's own word, so that a broken command cannot pass for a peer."""
        return "blitzkv" in run_command(self.command[0], "--version").lower()

    def stats(self, *keyspace: str) -> dict[str, float]:
        """The numbers in BLITZ.STATS."""
        flat = self.call("BLITZ.STATS", *keyspace)
        numbers = {}
        for name, value in zip(flat[::2], flat[1::2], strict=True):
            with suppress(TypeError, ValueError):
                numbers[name.decode()] = float(value)
        return numbers

    def settle(self) -> None:
        """Waits until BlitzKV has no training or recoding left to do."""
        if self.is_blitzkv:
            wait_for(
                "background jobs to end",
                lambda: self.stats()["background_jobs"] == 0,
                TRAINING_SECONDS_MAX,
            )

    def expect_compressed(self, rows: int, *keyspace: str) -> None:
        """Waits until BlitzKV holds that many rows under a model. A peer has no models."""
        if self.is_blitzkv:
            wait_for(
                f"{rows} compressed rows",
                lambda: self.stats(*keyspace)["compressed_rows"] >= rows,
                TRAINING_SECONDS_MAX,
            )
            expect(self.stats(*keyspace)["compression_factor"] > 1, "the rows to have shrunk")
