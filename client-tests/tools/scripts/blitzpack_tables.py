"""Measures blitzpack on a folder of tables, and prints the tables of docs/blitzpack.md.

The folder holds .csv and .jsonl files, which may end in .xz too. Every archive is unpacked and
compared with its file. Times are the user and system CPU time of the process. Needs zstd, gzip
and xz.
"""

import argparse
import filecmp
import lzma
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[3]
PAGE = REPOSITORY / "docs" / "blitzpack.md"
PEERS = {"zstd -9": ["zstd", "-9", "-T1"], "gzip -9": ["gzip", "-9"], "xz -6": ["xz", "-6", "-T1"]}
BLOCK_ROWS = [1, 2, 4, 8, 16, 32, 64, 128, 4096]
RUNS = 3

Word = str | Path
Table = list[list[str]]


@dataclass
class Usage:
    cpu_seconds: float
    resident_bytes: int


@dataclass
class Trip:
    """A file packed and unpacked again."""

    packed_bytes: int
    packing: Usage
    unpacking: Usage


def measure(command: Sequence[Word], output: Path) -> Usage:
    with output.open("wb") as sink:
        process = subprocess.Popen(command, stdout=sink)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command[0]} {command[1]} ended with status {process.returncode}")
    resident_unit = 1 if sys.platform == "darwin" else 1024
    return Usage(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * resident_unit)


class Bench:
    def __init__(self, binary: Path, tables: Path, scratch: Path) -> None:
        self.binary, self.scratch = binary, scratch
        self.archive, self.output = scratch / "archive", scratch / "output"
        self.files: dict[str, Path] = {}
        for path in sorted(tables.iterdir()):
            if match := re.fullmatch(r"(.+)\.(csv|jsonl)(\.xz)?", path.name):
                self.files[match[1]] = self.expand(path) if match[3] else path

    def expand(self, path: Path) -> Path:
        with lzma.open(path) as source, (self.scratch / path.stem).open("wb") as sink:
            shutil.copyfileobj(source, sink)
        return self.scratch / path.stem

    def file(self, name: str) -> Path:
        return self.files.get(name) or sys.exit(f"the folder has no table called {name}")

    def trip(self, file: Path, pack: Sequence[Word], unpack: Sequence[Word]) -> Trip:
        packing = measure([*pack, file], self.archive)
        unpacking = measure([*unpack, self.archive], self.output)
        if not filecmp.cmp(file, self.output, shallow=False):
            sys.exit(f"{file.name} came back changed from {pack}")
        filecmp.clear_cache()
        return Trip(self.archive.stat().st_size, packing, unpacking)

    def blitzpack(self, file: Path, *options: str) -> Trip:
        pack: list[Word] = [self.binary, "pack", "-qo-", *options]
        return self.trip(file, pack, [self.binary, "unpack", "-qo-"])

    def access_microseconds(self, lines: list[bytes], count: int) -> float:
        """The time for one more random row of the last archive, once it is open."""
        rows = random.Random(1).choices(range(len(lines)), k=count)

        def seconds(rows: list[int]) -> float:
            command: list[Word] = [self.binary, "get", self.archive, *(str(r + 1) for r in rows)]
            best = min(measure(command, self.output).cpu_seconds for _ in range(RUNS))
            if self.output.read_bytes() != b"".join(lines[row] for row in rows):
                sys.exit("get printed other rows")
            return best

        return (seconds(rows) - seconds(rows[:1])) / (count - 1) * 1e6


def archives(bench: Bench) -> list[Table]:
    tools = ["blitzpack", *(f"`{peer}`" for peer in PEERS)]
    sizes, speeds = [["Table", "Bytes", *tools]], [["Table", *tools]]
    for name, file in bench.files.items():
        trips = [bench.blitzpack(file)]
        trips += [bench.trip(file, [*peer, "-c"], [peer[0], "-dc"]) for peer in PEERS.values()]
        size = file.stat().st_size
        packed = (f"{trip.packed_bytes:,} ({size / trip.packed_bytes:.1f})" for trip in trips)
        sizes.append([name, f"{size:,}", *packed])
        rates = (
            f"{size / 1e6 / trip.packing.cpu_seconds:.1f} / "
            f"{size / 1e6 / trip.unpacking.cpu_seconds:.0f}"
            for trip in trips
        )
        speeds.append([name, *rates])
    return [sizes, speeds]


def blocks(bench: Bench) -> list[Table]:
    file = bench.file("weather")
    lines, size = file.read_bytes().splitlines(keepends=True), file.stat().st_size
    table = [["Rows a block", "Bytes", "Factor", "Factor without", "Gain", "µs a row"]]
    for rows in BLOCK_ROWS:
        without = bench.blitzpack(file, f"-b{rows}", "--no-sequential").packed_bytes
        packed = bench.blitzpack(file, f"-b{rows}").packed_bytes
        access = bench.access_microseconds(lines, min(20_000, 1_000_000 // rows))
        factors = [f"{size / packed:.2f}", f"{size / without:.2f}", f"{without / packed - 1:.0%}"]
        table.append([f"{rows:,}", f"{packed:,}", *factors, f"{access:,.1f}"])
    return [table]


def dialects(bench: Bench) -> list[Table]:
    text = bench.file("weather").read_text()
    quoted = re.sub(r"[^,\n]+", r'"\g<0>"', text)
    saved = {
        "Commas and LF": text.encode(),
        "Byte-order mark and CRLF": text.replace("\n", "\r\n").encode("utf-8-sig"),
        "CR": text.replace("\n", "\r").encode(),
        "Semicolons": text.replace(",", ";").encode(),
        "Semicolons and decimal commas": text.replace(",", ";").replace(".", ",").encode(),
        "Tabs, CRLF and UTF-16": text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "Every cell quoted": quoted.encode(),
        "A Latin-1 title, no last newline": f"Météo\n\n{text[:-1]}".encode("latin-1"),
    }
    file, sizes = bench.scratch / "dialect", []
    for content in saved.values():
        file.write_bytes(content)
        sizes.append(bench.blitzpack(file).packed_bytes)
    rows = [[name, f"{size / sizes[0]:.3f}"] for name, size in zip(saved, sizes, strict=True)]
    return [[["Saved with", "Relative size"], *rows]]


def memory(bench: Bench) -> list[Table]:
    table, file = [["Input", "Packing", "Unpacking"]], bench.scratch / "copies"
    for copies in (1, 10):
        with file.open("wb") as sink:
            for _ in range(copies):
                with bench.file("flights").open("rb") as source:
                    shutil.copyfileobj(source, sink)
        trip = bench.blitzpack(file)
        peaks = [f"{use.resident_bytes / 1e6:.0f} MB" for use in (trip.packing, trip.unpacking)]
        table.append([f"{file.stat().st_size / 1e6:.0f} MB", *peaks])
    return [table]


# Memory is first, since a child's peak is never below that of its parent when it started.
SECTIONS: dict[str, Callable[[Bench], list[Table]]] = {
    section.__name__: section for section in (memory, archives, blocks, dialects)
}


def markdown(table: Table) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |\n"

    rule = "|---|" + "---:|" * (len(table[0]) - 1) + "\n"
    return line(table[0]) + rule + "".join(map(line, table[1:]))


def replace_in_page(table: Table) -> None:
    """Replaces the table that has the same heading row."""
    text = markdown(table)
    pattern = f"^{re.escape(text.splitlines()[0])}\n(\\|.*\n)*"
    page, count = re.subn(pattern, lambda _: text, PAGE.read_text(), flags=re.MULTILINE)
    if count != 1:
        sys.exit(f"{PAGE.name} has {count} tables headed {table[0]}")
    PAGE.write_text(page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path, help="the folder of tables")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS, help="sections")
    parser.add_argument("--binary", type=Path, help="a blitzpack to use instead of building one")
    parser.add_argument("--write", action="store_true", help="update docs/blitzpack.md")
    options = parser.parse_args()
    if not options.tables.is_dir():
        parser.error(f"{options.tables} is not a folder")
    if missing := [peer[0] for peer in PEERS.values() if not shutil.which(peer[0])]:
        sys.exit(f"missing tools: {', '.join(missing)}")
    if not options.binary:
        target = REPOSITORY / "target"
        build: list[Word] = ["cargo", "build", "--release", "-pblitzpack", "--target-dir", target]
        subprocess.run(build, cwd=REPOSITORY, check=True)
        options.binary = target / "release" / "blitzpack"
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(options.binary.resolve(), options.tables, Path(scratch))
        for name in (name for name in SECTIONS if name in options.only):
            for table in SECTIONS[name](bench):
                print(markdown(table), flush=True)
                if options.write:
                    replace_in_page(table)


if __name__ == "__main__":
    main()
