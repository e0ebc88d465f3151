"""Servers that take turns in one data folder."""

import os
import random
import shutil
from pathlib import Path

from testbed import Failure, Server, wait_for
from testbed.process import Word

PEERS = ("valkey-server", "redis-server")
# Under `everysec` a peer may reply before it writes, so a copy or a kill could lose writes.
WRITES_BEFORE_REPLYING = ("--appendfsync", "no")


def server_in(folder: Path, binary: Path, *flags: Word) -> Server:
    return Server(binary, "--dir", folder, *flags)


def refusal(server: Server) -> str:
    """Starts a server that must not start, and returns its last words."""
    try:
        server.start()
    except Failure:
        if server.child.poll() == 1:
            return server.log().splitlines()[-1]
        raise
    finally:
        server.kill()
    raise Failure(f"expected a refusal to start:\n{server.log()}")


def finish_saving(server: Server) -> None:
    def is_idle() -> bool:
        info = server.info("persistence")
        busy = ("rdb_bgsave_in_progress", "aof_rewrite_in_progress", "aof_rewrite_scheduled")
        return all(info[name] == "0" for name in busy)

    wait_for("saves and rewrites to end", is_idle)


def copy_with_other_times(folder: Path, target: Path, chance: random.Random) -> Path:
    shutil.copytree(folder, target)
    for path in sorted(target.rglob("*")):
        os.utime(path, (0, chance.randrange(1 << 31)))
    return target
