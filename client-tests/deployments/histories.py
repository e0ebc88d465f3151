"""Redis, Valkey and BlitzKV take random turns in one folder; no start of BlitzKV loses a write.

A model follows what each of the four kinds of file has been promised to hold. BLITZKV_HISTORIES
names the seeds to run, as `7` or `0-499`.
"""

import os
import random
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from deployments._folders import (
    PEERS,
    WRITES_BEFORE_REPLYING,
    copy_with_other_times,
    finish_saving,
    refusal,
    server_in,
)
from testbed import Context, Server, expect, expect_equal, tool
from testbed.contents import contents

Data = dict[tuple[int, bytes], list[object]]

TURNS = 6
ACTIONS = ["write"] * 6 + ["SAVE", "BGSAVE", "BGREWRITEAOF", "FLUSHALL", "FLUSHDB", "turn log on"]


@dataclass
class Seen:
    """The bytes of Redis's files at some time."""

    dump: bytes | None
    log: set[bytes]
    has_unread_log: bool = False

    @staticmethod
    def now(folder: Path) -> "Seen":
        dump = folder / "dump.rdb"
        log = [path for path in folder.glob("appendonlydir/append*") if ".bkv" not in path.name]
        return Seen(dump.read_bytes() if dump.exists() else None, {it.read_bytes() for it in log})


@dataclass
class Settings:
    logs: bool
    saves: bool
    writes_rdb: bool

    def flags(self) -> list[str]:
        rules = ["--save", "3600 1000"] if self.saves else []
        return ["--appendonly", "yes" if self.logs else "no", *rules]


@dataclass
class History:
    context: Context
    peer: Path
    chance: random.Random
    folder: Path
    tally: Counter[str]
    steps: list[str] = field(default_factory=list)
    # What `dump.rdb`, `redis log`, `dump.bkv` and `our log` hold, and what the last two know.
    holds: dict[str, Data] = field(default_factory=dict)
    knows: dict[str, Seen] = field(default_factory=dict)
    # What the running BlitzKV knows. None while Redis runs.
    seen: Seen | None = None

    def take_turn(self, is_ours: bool) -> None:
        logs, saves, writes_rdb = (self.chance.random() < odds for odds in (0.5, 0.6, 0.2))
        settings = Settings(logs, saves, writes_rdb and is_ours)
        self.steps.append(f"start {'BlitzKV' if is_ours else self.peer.name} with {settings}")
        if is_ours:
            self.run_blitzkv(settings)
        else:
            self.run_peer(settings)
        if self.chance.random() < 0.3:
            self.steps.append("copy the folder")
            target = self.folder.with_name(str(len(self.steps)))
            self.folder = copy_with_other_times(self.folder, target, self.chance)

    def run_peer(self, settings: Settings) -> None:
        self.seen = None
        preamble = self.chance.choice(["yes", "no"])
        flags = ["--aof-use-rdb-preamble", preamble, "--aof-timestamp-enabled", "yes"]
        flags += ["--hz", "100", *WRITES_BEFORE_REPLYING]
        with server_in(self.folder, self.peer, *settings.flags(), *flags) as server:
            # This checks the model, and that our files and RDB copies do not disturb Redis.
            if (source := "redis log" if settings.logs else "dump.rdb") in self.holds:
                expect_equal(contents(server, False), self.holds[source], "the data of Redis")
            self.use(server, settings)

    def run_blitzkv(self, settings: Settings) -> None:
        self.seen = now = Seen.now(self.folder)
        flags = [*settings.flags(), "--blitz-save-rdb", "yes" if settings.writes_rdb else "no"]
        order = ["our log", "dump.bkv", "redis log", "dump.rdb"]
        usable = (it for it in order if it in self.holds and (settings.logs or "log" not in it))
        source = next(usable, "nothing")
        choice = None
        if knows := self.knows.get(source):
            now.has_unread_log = knows.has_unread_log
            is_dump_new = now.dump != knows.dump
            is_log_new = not now.log <= knows.log or (
                knows.has_unread_log and settings.logs and source == "dump.bkv" and not is_dump_new
            )
            if is_dump_new or is_log_new:
                cause = refusal(server_in(self.folder, self.context.binary, *flags))
                theirs = "appendonly.aof" if is_log_new else "dump.rdb"
                for text in (theirs, ".bkv", "--blitz-folder-conflict"):
                    expect(text in cause, f"{text} in the refusal: {cause}")
                choice = self.chance.choice(["use-redis", "use-blitzkv"])
                self.steps.append(f"refused, so {choice}")
                self.tally[f"refusals, then {choice}"] += 1
                flags += ["--blitz-folder-conflict", choice]
                now.has_unread_log = False
            if choice == "use-redis":
                takes_log = is_log_new and (settings.logs or not is_dump_new)
                source = "redis log" if takes_log else "dump.rdb"
                for ours in self.knows:
                    del self.holds[ours]
                self.knows.clear()
        else:
            now.has_unread_log = bool(now.log) and source != "redis log"

        with server_in(self.folder, self.context.binary, *flags) as server:
            expect_equal(
                contents(server, False), self.holds.get(source, {}), f"the data of {source}"
            )
            self.tally[f"starts from {source}"] += 1
            is_stale = bool(now.log) or (now.dump is not None and not settings.writes_rdb)
            expect_equal("is stale" in server.log(), is_stale, "a warning of stale files")
            finish_saving(server)
            if settings.logs and (choice or source != "our log"):
                self.note_rewrite(server)
            elif choice:
                self.note_save(contents(server, False), settings)
            self.use(server, settings)

    def note_save(self, data: Data, settings: Settings) -> None:
        if self.seen is None or settings.writes_rdb:
            self.holds["dump.rdb"] = data
        if self.seen is None:
            return
        if settings.writes_rdb:
            for seen in (self.seen, *self.knows.values()):
                seen.dump = Seen.now(self.folder).dump
        self.holds["dump.bkv"], self.knows["dump.bkv"] = data, self.seen

    def note_rewrite(self, server: Server) -> None:
        self.holds["our log" if self.seen else "redis log"] = contents(server, False)
        if self.seen:
            self.knows["our log"] = self.seen

    def write(self, server: Server) -> None:
        chance, pipeline = (
            self.chance,
            server.client(protocol=2).pipeline(self.chance.random() < 0.5),
        )
        for _ in range(chance.randint(1, 4)):
            name, value = chance.randrange(3), chance.randrange(1000)
            commands: list[tuple[str | int, ...]] = [
                ("SET", f"string:{name}", value, "EX", 100_000 + value),
                ("INCRBY", f"number:{name}", value),
                ("HSET", f"hash:{name}", value % 3, value),
                ("RPUSH", f"list:{name}", value),
                ("SADD", f"set:{name}", value, value + 1),
                ("SPOP", f"set:{name}"),
                ("ZINCRBY", f"zset:{name}", value, name),
                ("DEL", f"string:{name}", f"list:{name}"),
                ("SELECT", name),
            ]
            pipeline.execute_command(*chance.choice(commands))
        pipeline.execute()

    def use(self, server: Server, settings: Settings) -> None:
        for action in self.chance.choices(ACTIONS, k=self.chance.randrange(6)):
            self.steps.append(action)
            if action == "write":
                self.write(server)
            elif action != "turn log on":
                server.call(action)
            elif settings.logs:
                continue
            else:
                server.call("CONFIG", "SET", "appendonly", "yes")
                settings.logs = True
            if action in ("BGSAVE", "BGREWRITEAOF", "turn log on"):
                finish_saving(server)
            if action in ("SAVE", "BGSAVE") or (action == "FLUSHALL" and settings.saves):
                self.note_save(contents(server, False), settings)
            elif action in ("BGREWRITEAOF", "turn log on"):
                self.note_rewrite(server)

        data = contents(server, False)
        if settings.logs:
            self.holds["our log" if self.seen else "redis log"] = data
        ending = self.chance.choice(["stop", "stop", "kill", "kill in a rewrite"])
        self.steps.append(ending)
        if ending == "stop":
            expect_equal(server.stop(), 0, "the exit status")
            if settings.saves:
                self.note_save(data, settings)
        elif ending == "kill in a rewrite" and self.seen and settings.logs:
            # Not with Redis, whose child would outlive it.
            server.call("BGREWRITEAOF")


def install() -> None:
    for name in PEERS:
        tool(name)


def run(context: Context) -> None:
    wanted = os.environ.get("BLITZKV_HISTORIES", "0-11" if context.quick else "0-499").split("-")
    seeds, peers = range(int(wanted[0]), int(wanted[-1]) + 1), [tool(name) for name in PEERS]
    tally: Counter[str] = Counter()
    for seed in seeds:
        with tempfile.TemporaryDirectory(prefix="blitzkv-history-") as root:
            folder, chance = Path(root, "0"), random.Random(seed)
            folder.mkdir()
            history = History(context, peers[seed % len(peers)], chance, folder, tally)
            try:
                for turn in range(1, TURNS + 1):
                    history.take_turn(is_ours=turn == TURNS or chance.random() < 0.55)
            except Exception as error:
                error.add_note(f"--- history {seed}\n" + "\n".join(history.steps))
                raise
    print(f"{len(seeds)} histories:", *(f"{n} {what};" for what, n in sorted(tally.items())))
