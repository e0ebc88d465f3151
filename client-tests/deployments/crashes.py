"""kill -9 at random moments loses no acknowledged write, or none before the last snapshot.

Each writer runs numbered transactions that touch three shards and ends each by storing its number.
So the number that survives says exactly what all the writer's other keys must hold.
"""

import random
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import count

import redis

from testbed import Context, Server, expect, expect_equal, wait_for

WRITERS = 2
ROWS = 1500
# Few enough to stay changed in the row cache.
HOT_ROWS = 4
BATCH = 10
CITIES = [b"Lagos", b"Lima", b"London"]


def row(number: int) -> list[bytes]:
    return [b"number", b"%d" % number, b"city", CITIES[number % 3], b"note", b"left at the door"]


def write(client: redis.Redis, writer: int, numbers: range) -> None:
    pipeline = client.pipeline(transaction=False)
    for number in numbers:
        pipeline.execute_command("MULTI")
        pipeline.execute_command("HSET", f"row:{writer}:{number % ROWS}", *row(number))
        pipeline.execute_command("HINCRBY", f"row:{writer}:{ROWS + number % HOT_ROWS}", "number", 1)
        pipeline.execute_command("SET", f"done:{writer}", number + 1)
        pipeline.execute_command("EXEC")
    pipeline.execute()


def connect(server: Server) -> redis.Redis:
    client = server.client(protocol=2)
    client.response_callbacks.clear()
    return client


def check(server: Server, writer: int, promised: int) -> int:
    """Returns how many of the writer's transactions are there."""
    done = int(server.call("GET", f"done:{writer}"))
    expect(done >= promised, f"{promised} transactions of writer {writer}, not {done}")
    wanted = {number % ROWS: row(number) for number in range(done - ROWS, done)}
    for hot in range(HOT_ROWS):
        wanted[ROWS + hot] = [b"number", b"%d" % len(range(hot, done, HOT_ROWS)), *row(0)[2:]]
    pipeline = connect(server).pipeline(transaction=False)
    for key in wanted:
        pipeline.execute_command("HGETALL", f"row:{writer}:{key}")
    for key, found in zip(wanted, pipeline.execute(), strict=True):
        expect_equal(found, wanted[key], f"row:{writer}:{key} after {done} transactions")
    return done


class Round:
    """Writes, trains and saves all at once until the server is killed."""

    def __init__(self, server: Server, done: list[int], logs: bool) -> None:
        self.server, self.logs = server, logs
        self.acknowledged, self.saved = list(done), list(done)
        self.stats: dict[str, float] = {}
        self.killed = threading.Event()

    def keep_writing(self, writer: int) -> None:
        client = connect(self.server)
        for start in count(self.acknowledged[writer], BATCH):
            write(client, writer, range(start, start + BATCH))
            self.acknowledged[writer] = start + BATCH

    def keep_saving(self) -> None:
        client = connect(self.server)
        for turn in count():
            before = list(self.acknowledged)
            with suppress(redis.ResponseError):
                if self.logs and turn % 2 == 0:
                    client.execute_command("BGREWRITEAOF")
                else:
                    client.execute_command("SAVE")
                    self.saved = before

    def keep_training(self, trains: bool) -> None:
        while True:
            self.stats = self.server.stats()
            if trains and not self.stats["background_jobs"]:
                self.server.call("BLITZ.TRAIN")
            time.sleep(0.005)

    def until_killed(self, work: Callable[[], None]) -> None:
        try:
            work()
        except redis.ConnectionError:
            if not self.killed.is_set():
                raise

    def run(self, draw: random.Random) -> list[str]:
        """Returns what the server was doing when it was killed."""
        trains, start = draw.random() < 0.5, sum(self.acknowledged)
        works = [self.keep_saving, lambda: self.keep_training(trains)]
        works += [partial(self.keep_writing, writer) for writer in range(WRITERS)]
        with ThreadPoolExecutor(len(works)) as pool:
            running = [pool.submit(self.until_killed, work) for work in works]
            try:
                wait_for(
                    "writes", lambda: self.stats and sum(self.acknowledged) > start + 4 * BATCH
                )
                time.sleep(draw.uniform(0, 0.25))
            finally:
                self.killed.set()
                self.server.kill()
        for work in running:
            work.result()
        states = {
            "training": self.stats["background_jobs"] > 0,
            "changed rows in the cache": self.stats["cache_hits"] > 0,
            "saving": (self.server.folder / "dump.bkv.tmp").exists(),
            "rewriting": len(list(self.server.folder.glob("appendonlydir/*.bkv"))) > 2,
        }
        return [name for name, holds in states.items() if holds]


def crash_repeatedly(server: Server, rounds: int, logs: bool, is_cold: bool = False) -> None:
    for writer in range(WRITERS):
        for hot in range(HOT_ROWS):
            server.call("HSET", f"row:{writer}:{ROWS + hot}", *row(0))
        write(connect(server), writer, range(ROWS))
    server.call("BLITZ.TRAIN")
    server.settle()
    server.call("SAVE")
    done, draw = [ROWS] * WRITERS, random.Random(1)
    caught: Counter[str] = Counter()
    for _ in range(rounds):
        if is_cold:
            server.call("CONFIG", "SET", "blitz-disk-eager", "yes")
            wait_for("keys to go cold", lambda: int(server.info("blitz")["cold_keys"]) > ROWS)
        attempt = Round(server, done, logs)
        caught.update(attempt.run(draw))
        server.start()
        promised = attempt.acknowledged if logs else attempt.saved
        done = [check(server, writer, promised[writer]) for writer in range(WRITERS)]
        expect_equal(server.call("DBSIZE"), WRITERS * (ROWS + HOT_ROWS + 1), "keys")
    mode = "appendfsync always" if logs else "snapshots alone"
    mode += ", keys on disk" if is_cold else ""
    print(f"{mode}: {rounds} kills, {sum(done)} transactions, killed during {dict(caught)}")
    if rounds >= 100:
        expect_equal(len(caught), 4 if logs else 3, "kinds of activity that a kill interrupted")


def run(context: Context) -> None:
    rounds = 5 if context.quick else 100
    for logs in (True, False):
        flags = ["--appendonly", "yes", "--appendfsync", "always"] if logs else []
        with context.server(*flags) as server:
            crash_repeatedly(server, rounds, logs)
        with context.server(*flags, "--blitz-disk-size", "1gb") as server:
            crash_repeatedly(server, rounds // 2, logs, is_cold=True)
