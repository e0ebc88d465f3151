"""Compares what `blitzkv estimate` says of a table in Valkey with what BlitzKV then takes."""

import argparse
import time
from pathlib import Path

from testbed import Server, build_blitzkv, run_command, tool
from testbed.bulk import Table

# The server gives freed memory back within about a second.
REST_SECONDS = 3


def resident_growth(binary: Path, table: Table) -> int:
    with Server(binary) as server:
        empty = server.resident_bytes()
        table.load(server)
        for _ in range(2):
            server.settle()
            time.sleep(REST_SECONDS)
        return server.resident_bytes() - empty


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="a CSV or JSON Lines file, perhaps under xz")
    parser.add_argument("--server", type=Path, help="default: a release build")
    arguments = parser.parse_args()
    binary, table = (arguments.server or build_blitzkv()).absolute(), Table(arguments.table)
    measured = resident_growth(binary, table)
    print(f"measured: {measured} bytes, {measured / len(table):.1f} a row")
    with Server(tool("valkey-server")) as valkey:
        table.load(valkey)
        valkey.call("SAVE")
        for source in (f"redis://127.0.0.1:{valkey.port}", valkey.folder / "dump.rdb"):
            report = run_command(binary, "estimate", source)
            estimated = int(report.split("Estimate: ")[1].split()[0])
            print(f"\n{source}: {estimated / measured - 1:+.1%}\n{report}", end="")


if __name__ == "__main__":
    main()
