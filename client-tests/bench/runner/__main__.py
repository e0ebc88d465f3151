"""Measures BlitzKV beside Valkey and Redis, and rewrites the tables of docs/benchmarks.md."""

import argparse
import os
import sys
import time
from pathlib import Path

from bench.runner import (
    applications,
    codec,
    cores,
    disk,
    memory,
    report,
    saving,
    speed,
    standard,
    tables,
    workloads,
)
from bench.runner.setup import Setup
from testbed import REPOSITORY, Failure, build_blitzkv, run_command

SECTIONS = {
    "applications": applications.compare,
    "memory": memory.of_tables,
    "shapes": memory.of_shapes,
    "change": memory.after_change,
    "speed": speed.commands,
    "redis-benchmark": standard.default_tests,
    "cache": speed.row_cache,
    "scale": speed.scale,
    "cores": cores.threads,
    "pauses": speed.pauses,
    "saving": saving.writes,
    "ycsb": workloads.ycsb,
    "tpcc": workloads.tpcc,
    "disk": disk.capacity,
    "disk-compression": disk.compression,
    "disk-hot": disk.hot_keys,
    "codec": codec.row_codecs,
    "coders": codec.coders,
}


def build_driver() -> Path:
    command = ["cargo", "build", "--release", "--locked", "--package", "blitzkv-bench"]
    run_command(*command, cwd=REPOSITORY, seconds=3600)
    return REPOSITORY / os.environ.get("CARGO_TARGET_DIR", "target") / "release" / "blitzkv-bench"


def main() -> None:
    parser = argparse.ArgumentParser(prog="client-tests/bench/run", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", help=f"default: all of {', '.join(SECTIONS)}")
    add("--table", type=Path, action="append", default=[], help="also measure this CSV or JSONL")
    add("--speed-table", default="flights", help="the table, by name, for the speed sections")
    add("--server", type=Path, help="a BlitzKV binary (default: build one)")
    add("--driver", type=Path, help="a blitzkv-bench binary (default: build one)")
    add("--repeats", type=int, default=5, help="interleaved runs of each measurement")
    add("--seconds", type=float, default=1.0, help="the length of one run")
    add("--disk-copies", type=int, default=50, help="copies of the speed table in `disk`")
    add("--print", action="store_true", help="print the tables and leave the docs as they are")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    try:
        found = tables.public() | {path.stem: path for path in map(tables.unpacked, options.table)}
        if options.speed_table not in found:
            parser.error(f"no table named {options.speed_table}")
        setup = Setup(
            blitzkv=options.server or build_blitzkv(),
            driver=options.driver or build_driver(),
            tables=found,
            speed_table=found[options.speed_table],
            repeats=options.repeats,
            seconds=options.seconds,
            disk_copies=options.disk_copies,
        )
        for name in options.sections or SECTIONS:
            started = time.monotonic()
            section = SECTIONS[name](setup)
            print(f"## {name} ({time.monotonic() - started:.0f} s)\n\n{section.text}\n", flush=True)
            if not options.print:
                report.publish(name, section)
    except Failure as failure:
        sys.exit(str(failure))


if __name__ == "__main__":
    main()
