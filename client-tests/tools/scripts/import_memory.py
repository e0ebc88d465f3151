"""Imports a table from a cluster of three primaries, and compares the resident memory."""

import argparse
import time
from pathlib import Path

from redis.crc import key_slot

from testbed import Process, Server, build_blitzkv, expect, tool, wait_for
from testbed.bulk import Table
from testbed.cluster import PRIMARIES, cluster, slots_of

# The server gives freed memory back within about a second.
REST_SECONDS = 3
IMPORT_SECONDS_MAX = 3600


def show(what: str, size: int) -> None:
    print(f"{what:32} {size / (1 << 20):8.1f} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="a CSV or JSON Lines file, perhaps under xz")
    parser.add_argument("--server", type=Path, help="default: a release build")
    parser.add_argument("--importer", type=Path, help="default: the same program")
    parser.add_argument("--peer", choices=["redis-server", "valkey-server"], default="redis-server")
    arguments = parser.parse_args()
    binary, table = (arguments.server or build_blitzkv()).absolute(), Table(arguments.table)
    with cluster(tool(arguments.peer)) as nodes, Server(binary) as target:
        idle = sum(node.resident_bytes() for node in nodes), target.resident_bytes()
        slots = [key_slot(table.key(row)) for row in range(len(table))]
        for number in range(PRIMARIES):
            own = slots_of(number)
            table.load_rows(nodes[number], (row for row, slot in enumerate(slots) if slot in own))
        time.sleep(REST_SECONDS)
        before = sum(node.resident_bytes() for node in nodes)

        source, to = (f"redis://127.0.0.1:{it.port}" for it in (nodes[0], target))
        program = (arguments.importer or binary).absolute()
        with Process(program, "import", source, "--to", to, "--verify") as mover:

            def has_caught_up() -> bool:
                mover.expect_running()
                return mover.log().count("caught up") == PRIMARIES

            wait_for("the import to catch up", has_caught_up, IMPORT_SECONDS_MAX)
            for _ in range(2):
                target.settle()
                time.sleep(REST_SECONDS)
            after, peak = target.resident_bytes(), target.resident_bytes("VmHWM")
            mover_peak = mover.resident_bytes("VmHWM")
            mover.child.terminate()
            expect(mover.child.wait(IMPORT_SECONDS_MAX) == 0, "the import to succeed")
            print(mover.log().splitlines()[-1])
    show("the primaries, idle", idle[0])
    show("the primaries, with the table", before)
    show("BlitzKV, idle", idle[1])
    show("BlitzKV, with the table", after)
    show("BlitzKV, at its peak", peak)
    show("the import, at its peak", mover_peak)


if __name__ == "__main__":
    main()
