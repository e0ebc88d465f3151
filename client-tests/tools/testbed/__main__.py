"""Runs the parts: the Python files in `PART_FOLDERS` and in the folders directly below them.

A part has a one-line docstring and `run(context)`, which raises on failure. It may have
`install()`, which fetches and builds what it needs and is cheap the second time.
"""

import argparse
import importlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

from testbed.checks import Failure
from testbed.context import Context
from testbed.tools import CLIENT_TESTS, build_blitzkv, tool

PART_FOLDERS = ("suite", "clients", "deployments")
PART_SECONDS_MAX = {"quick": 900, "full": 7200}
PEERS = ("valkey-server", "redis-server")


@cache
def part_modules() -> dict[str, str]:
    """The module of each part, by the part's name. A file that starts with `_` is no part."""
    modules: dict[str, str] = {}
    for folder in PART_FOLDERS:
        for pattern in ("[!_.]*.py", "*/[!_.]*.py"):
            for path in (CLIENT_TESTS / folder).glob(pattern):
                name = path.stem.replace("_", "-")
                module = ".".join(path.relative_to(CLIENT_TESTS).with_suffix("").parts)
                if name in modules:
                    sys.exit(f"two parts are named {name}: {modules[name]} and {module}")
                modules[name] = module
    return modules


def part_names() -> list[str]:
    return sorted(part_modules())


def load_part(name: str) -> ModuleType:
    return importlib.import_module(part_modules()[name])


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="client-tests/run", description="Tests a server through real clients and tools."
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"default: all of {', '.join(part_names())}")
    add(
        "--server",
        metavar="BINARY",
        help=f"a path, {' or '.join(PEERS)} (default: a release build)",
    )
    add("--quick", action="store_true", help="the same checks on fewer rows and rounds")
    add("--jobs", type=int, default=1, metavar="N", help="parts to run at once (default: 1)")
    add("--install", action="store_true", help="only install what the parts need")
    add("--list", action="store_true", help="say what each part checks")
    add("--in-process", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.parts) - set(part_names()):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    arguments.parts = arguments.parts or part_names()
    return arguments


def find_server(name: str | None) -> Path:
    if name is None:
        print("building the release binary", flush=True)
        return build_blitzkv()
    if name in PEERS:
        return tool(name)
    if not Path(name).is_file():
        raise Failure(f"missing server: {name}")
    return Path(name).absolute()


def run_in_process(arguments: argparse.Namespace) -> None:
    part = load_part(arguments.parts[0])
    if hasattr(part, "install"):
        part.install()
    if not arguments.install:
        part.run(Context(Path(arguments.server), arguments.quick))


class Runner:
    """Gives each part a process group of its own, so that nothing it started outlives it."""

    def __init__(self, flags: list[str], seconds_max: int) -> None:
        self.flags, self.seconds_max = flags, seconds_max
        self.groups: set[int] = set()

    def run(self, name: str) -> bool:
        start = time.monotonic()
        with tempfile.TemporaryDirectory(prefix="blitzkv-") as scratch:
            log_path = Path(scratch, "part.log")
            with log_path.open("ab") as log:
                child = subprocess.Popen(
                    [sys.executable, "-u", "-m", "testbed", "--in-process", *self.flags, name],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env={**os.environ, "TMPDIR": scratch},
                    process_group=0,
                )
                self.groups.add(child.pid)
                try:
                    child.wait(self.seconds_max)
                except subprocess.TimeoutExpired:
                    log.write(b"did not end in %d s\n" % self.seconds_max)
                self.end_group(child.pid)
            passed = child.wait() == 0
            lines = log_path.read_text(errors="replace").splitlines()
        heading = f"{'ok    ' if passed else 'FAILED'} {name} ({time.monotonic() - start:.0f} s)"
        print("\n    ".join([heading, *lines]), flush=True)
        return passed

    def end_group(self, group: int) -> None:
        self.groups.discard(group)
        with suppress(ProcessLookupError):
            os.killpg(group, signal.SIGKILL)


def run_parts(arguments: argparse.Namespace) -> bool:
    flags = ["--install"] if arguments.install else ["--server", str(find_server(arguments.server))]
    flags += ["--quick"] if arguments.quick else []
    runner = Runner(flags, PART_SECONDS_MAX["quick" if arguments.quick else "full"])
    pool = ThreadPoolExecutor(arguments.jobs)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        results = list(pool.map(runner.run, arguments.parts))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for group in list(runner.groups):
            runner.end_group(group)
    if not arguments.install:
        print(f"{results.count(True)} passed, {results.count(False)} failed")
    return all(results)


def main() -> int:
    arguments = parse_arguments()
    try:
        if arguments.list:
            for name in arguments.parts:
                print(f"{name:18} {(load_part(name).__doc__ or '').splitlines()[0]}")
        elif arguments.in_process:
            run_in_process(arguments)
        elif not run_parts(arguments):
            return 1
    except Failure as failure:
        print(failure, *getattr(failure, "__notes__", []), sep="\n", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


sys.exit(main())
