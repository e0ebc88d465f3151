"""Runs the commands of docs/backups.md as they are written: backup, restore, upgrade, going back.

BLITZKV_PREVIOUS can name the binary of an earlier release to upgrade from.
"""

import os
import re
import tempfile
from pathlib import Path

from deployments._folders import PEERS, finish_saving, server_in
from testbed import REPOSITORY, Context, Server, expect_equal, orders, run_command, tool
from testbed.checks import PATIENCE_SECONDS
from testbed.contents import contents
from testbed.process import Word

ROWS = 1000
LOGGING = ("--appendonly", "yes")


def install() -> None:
    for name in (*PEERS, "redis-cli"):
        tool(name)


def follow(context: Context, heading: str, step: int = 0, **variables: Word) -> None:
    """Runs one block of the section under `heading`."""
    manual = (REPOSITORY / "docs" / "backups.md").read_text()
    section = manual.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    script = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)[step]
    with tempfile.TemporaryDirectory(prefix="blitzkv-path-") as programs:
        Path(programs, "blitzkv").symlink_to(context.binary)
        Path(programs, "redis-cli").write_text(f'#!/bin/sh\nexec "{tool("redis-cli")}" "$@"\n')
        Path(programs, "redis-cli").chmod(0o755)
        env = {name: str(value) for name, value in variables.items()}
        env["PATH"] = programs + os.pathsep + os.environ["PATH"]
        run_command("sh", "-euc", script, env=env)


def fill(server: Server) -> None:
    orders.load(server.client(), ROWS)
    server.call("BLITZ.TRAIN")
    server.expect_compressed(ROWS)
    server.call("RPUSH", "list", "a", "b")
    server.call("SET", "expiring", 1, "EX", 100_000)


def back_up_and_restore(context: Context, root: Path) -> None:
    backup = root / "backup.bkv"
    with context.server(*LOGGING) as server:
        fill(server)
        data = contents(server, False)
        follow(context, "Backup", PORT=server.port, DATA=server.folder, BACKUP=backup)
    for appendonly in ("yes", "no"):
        folder = root / f"restored {appendonly}"
        follow(context, "Restore", BACKUP=backup, NEW=folder)
        with server_in(folder, context.binary, "--appendonly", appendonly) as server:
            expect_equal(contents(server, False), data, "the restored data")
            server.expect_compressed(ROWS)


def upgrade(context: Context, root: Path) -> None:
    previous, kept = Path(os.environ.get("BLITZKV_PREVIOUS", context.binary)), root / "kept"
    with Server(previous, *LOGGING) as old:
        fill(old)
        data = contents(old, False)
        follow(context, "Upgrade", PORT=old.port, DATA=old.folder, KEPT=kept)
        expect_equal(old.child.wait(PATIENCE_SECONDS), 0, "the exit status")
        for folder, binary in ((old.folder, context.binary), (kept, previous)):
            with server_in(folder, binary, *LOGGING) as server:
                expect_equal(contents(server, False), data, f"the data in {folder}")


def go_back(context: Context, root: Path) -> None:
    with context.server(*LOGGING) as server:
        fill(server)
        data = contents(server, False)
        for name in PEERS:
            follow(context, "Going back", PORT=server.port, DATA=server.folder, NEW=root / name)
            expect_equal(server.child.wait(PATIENCE_SECONDS), 0, "the exit status")
            with server_in(root / name, tool(name)) as peer:
                follow(context, "Going back", step=1, PORT=peer.port)
                finish_saving(peer)
            with server_in(root / name, tool(name), *LOGGING) as peer:
                expect_equal(contents(peer, False), data, f"the data in {name}")
            server.start()


def run(context: Context) -> None:
    with tempfile.TemporaryDirectory(prefix="blitzkv-backups-") as root:
        for procedure in (back_up_and_restore, upgrade, go_back):
            procedure(context, Path(root))
