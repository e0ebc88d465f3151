"""The servers under comparison, and the program that drives them."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import TypeVar

from testbed import Server, run_command, tool
from testbed.process import Word

BLITZKV, VALKEY, REDIS = "BlitzKV", "Valkey", "Redis"
ALL = (BLITZKV, VALKEY, REDIS)
PEERS = (VALKEY, REDIS)
TRAIN_THRESHOLD = 1 << 16
# Freed memory goes back to the system within about a second of the last write.
SETTLE_SECONDS = 2
TASK_SECONDS_MAX = 7200

Figures = dict[str, float]
Subject = TypeVar("Subject")


class Runs(list[Figures]):
    """Repeated runs of one measurement."""

    def of(self, figure: str) -> list[float]:
        return [run[figure] for run in self]

    def median(self, figure: str) -> float:
        return median(self.of(figure))


@dataclass(frozen=True)
class Setup:
    blitzkv: Path
    driver: Path
    tables: dict[str, Path]
    speed_table: Path
    repeats: int
    seconds: float
    disk_copies: int

    def server(self, name: str, *flags: Word) -> Server:
        if name == BLITZKV:
            return Server(self.blitzkv, *flags)
        # With the default of 64, rows with a long value would take a peer's costly form.
        compact = ["--hash-max-listpack-value", "512"]
        return Server(tool(f"{name.lower()}-server"), *compact, *flags)

    @contextmanager
    def servers(self, names: Iterable[str] = ALL) -> Iterator[dict[str, Server]]:
        """Servers that run side by side, so that their runs can be interleaved."""
        with ExitStack() as stack:
            yield {name: stack.enter_context(self.server(name)) for name in names}

    def drive(self, task: str, *flags: str, **options: Word | float | None) -> Figures:
        """Runs the driver. `True` is a flag without a value; `False` and `None` are left out."""
        words: list[Word] = [*flags]
        for name, value in options.items():
            if value is not None and value is not False:
                words += ["--" + name.replace("_", "-"), *([] if value is True else [str(value)])]
        lines = run_command(self.driver, task, *words, seconds=TASK_SECONDS_MAX).splitlines()
        return {name: float(value) for name, value in map(str.split, lines)}

    def load(self, server: Server, table: Word, rows: int | None = None) -> int:
        """Loads a table in file order, waits for its training, and returns its row count."""
        loaded = int(self.drive("load", port=server.port, table=table, rows=rows)["rows"])
        if server.is_blitzkv and loaded <= TRAIN_THRESHOLD:
            server.call("BLITZ.TRAIN")
        server.settle()
        return loaded

    def work(
        self, servers: Mapping[str, Server], *flags: str, **options: Word | float | None
    ) -> dict[str, Figures]:
        """One run, in which the servers take turns of 50 ms at the same requests."""
        options = {"table": self.speed_table, "connections": 50, "seconds": self.seconds, **options}
        options["seed"] = time.monotonic_ns()
        targets = [
            str(word)
            for server in servers.values()
            for word in ("--port", server.port, "--pid", server.child.pid)
        ]
        figures = self.drive("work", *targets, *flags, **options)
        for server in servers.values():
            server.settle()
        return {
            name: {
                label.removeprefix(f"{server.port}."): value
                for label, value in figures.items()
                if label.startswith(f"{server.port}.")
            }
            for name, server in servers.items()
        }

    def repeat(self, measure: Callable[[], dict[str, Figures]]) -> dict[str, Runs]:
        runs = [measure() for _ in range(self.repeats)]
        return {name: Runs(run[name] for run in runs) for name in runs[0]}

    def interleave(
        self,
        subjects: Mapping[str, Subject],
        measure: Callable[[Subject], Figures],
        repeats: int | None = None,
    ) -> dict[str, Runs]:
        """Measures each in turn, again and again, so that noise falls on all alike."""
        runs = {name: Runs() for name in subjects}
        for _ in range(repeats or self.repeats):
            for name, subject in subjects.items():
                runs[name].append(measure(subject))
        return runs


def settled_resident_bytes(server: Server) -> int:
    if server.is_blitzkv:
        server.settle()
        time.sleep(SETTLE_SECONDS)
    return server.resident_bytes()
