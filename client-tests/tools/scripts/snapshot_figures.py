"""Compares snapshot size and restart time with Valkey's, and measures a BGSAVE under write load."""

import argparse
import random
import shutil
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from testbed import Server, build_blitzkv, expect, expect_equal, run_command, tool, wait_for
from testbed.bulk import Table

MIB = 2**20
BATCH_WRITES = 50
WRITES_MAX = 50_000_000
SLOW_LOG = ("--slowlog-log-slower-than", "200", "--slowlog-max-len", "2000")


def restart(server: Server, label: str, keys: int) -> float:
    """From the start of the process until it answers. The file is in the page cache."""
    server.kill()
    started = time.monotonic()
    server.start()
    seconds = time.monotonic() - started
    expect_equal(server.call("DBSIZE"), keys, "keys")
    peak = server.resident_bytes("VmHWM") / MIB
    print(f"{label}: {seconds:.2f} s, {server.cpu_seconds():.2f} s of CPU, peak {peak:.0f} MiB")
    return seconds


@contextmanager
def write_load(server: Server, table: Table, keys: int) -> Iterator[list[int]]:
    """Overwrites random keys with random rows. Yields a list that holds the count so far."""
    written, done, draw = [0], threading.Event(), random.Random(1)

    def write() -> None:
        with socket.create_connection(("127.0.0.1", server.port)) as link:
            replies = link.makefile("rb")
            while not done.is_set() and written[0] < WRITES_MAX:
                numbers = (
                    (draw.randrange(keys), draw.randrange(keys)) for _ in range(BATCH_WRITES)
                )
                link.sendall(b"".join(table.write(*pair) for pair in numbers))
                if any(replies.readline()[:1] not in (b":", b"+") for _ in range(BATCH_WRITES)):
                    return
                written[0] += BATCH_WRITES

    thread = threading.Thread(target=write)
    thread.start()
    try:
        yield written
        expect(thread.is_alive(), "the writes to succeed throughout")
    finally:
        done.set()
        thread.join()


def take_slowest_ms(server: Server) -> float:
    """A request's time in the slow log includes its wait for a shard."""
    entries = server.call("SLOWLOG", "GET", -1)
    server.call("SLOWLOG", "RESET")
    return float(max((entry[2] for entry in entries), default=0)) / 1000


def save_under_load(server: Server, table: Table, keys: int) -> None:
    with write_load(server, table, keys) as written:
        wait_for("the load to warm up", lambda: written[0] >= 100_000)
        slowest_before, before = take_slowest_ms(server), server.resident_bytes()
        # Resets the peak.
        Path(f"/proc/{server.child.pid}/clear_refs").write_text("5")
        started, writes_before = time.monotonic(), written[0]
        server.call("BGSAVE")
        wait_for("the save", lambda: server.info("persistence")["rdb_bgsave_in_progress"] == "0")
        seconds, writes = time.monotonic() - started, written[0] - writes_before
        peak, slowest = server.resident_bytes("VmHWM"), take_slowest_ms(server)
    expect_equal(server.info("persistence")["rdb_last_bgsave_status"], "ok", "the save")
    print(
        f"BGSAVE: {seconds:.2f} s beside {writes} writes; resident {before / MIB:.1f} MiB before, "
        f"peak {peak / MIB:.1f} MiB ({peak / before - 1:+.1%}); "
        f"slowest request {slowest:.1f} ms, {slowest_before:.1f} ms without a save"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="a CSV or JSON Lines file, perhaps under xz")
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("--server", type=Path, help="default: a release build")
    arguments = parser.parse_args()
    table = Table(arguments.table)
    keys = len(table) * arguments.copies
    with Server((arguments.server or build_blitzkv()).absolute(), *SLOW_LOG) as server:
        table.load(server, arguments.copies)
        server.settle()
        server.call("SAVE")
        ours = (server.folder / "dump.bkv").stat().st_size
        print(f"snapshot: {ours} bytes for {keys} keys")
        seconds = restart(server, "BlitzKV restarts", keys)
        server.settle()
        expect_equal(server.stats()["trainings"], 0, "trainings after a restart")
        rdb = server.folder / "dump.rdb"
        run_command(tool("redis-cli"), "-p", server.port, "--rdb", rdb, seconds=3600)
        save_under_load(server, table, keys)

        # Valkey takes a file much faster than commands, and then saves in its own compact form.
        with Server(tool("valkey-server"), "--hash-max-listpack-value", 256) as valkey:
            shutil.move(rdb, valkey.folder)
            restart(valkey, "Valkey imports BlitzKV's RDB", keys)
            valkey.call("SAVE")
            valkey_seconds = restart(valkey, "Valkey restarts", keys)
            shutil.move(valkey.folder / "dump.rdb", rdb)
        print(f"snapshot: {ours / rdb.stat().st_size:.3f} of Valkey's {rdb.stat().st_size} bytes")
        print(f"restart: {seconds / valkey_seconds:.2f} of Valkey's time")
        (server.folder / "dump.bkv").unlink()
        restart(server, "BlitzKV imports Valkey's RDB", keys)


if __name__ == "__main__":
    main()
