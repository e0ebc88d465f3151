"""Writes a CSV table many times over into a small cache, on BlitzKV and on Valkey.

Fails unless BlitzKV ends with ten times Valkey's rows, all unchanged, and its resident memory
never passes the limit plus 15% plus the empty server's size.
"""

import argparse
import csv
import lzma
from pathlib import Path

from testbed import Server, build_blitzkv, expect, tool
from testbed.wire import Wire, bulks, request

MIB = 1 << 20


def read_rows(path: Path) -> tuple[int, list[bytes]]:
    """The number of words in a row, and each row's names and values as RESP."""
    opener = lzma.open if path.suffix == ".xz" else open
    with opener(path, "rt", encoding="utf-8", newline="") as lines:
        table = csv.reader(lines)
        names = next(table)
        return 2 * len(names), [
            bulks(*(word.encode() for pair in zip(names, row, strict=True) for word in pair))
            for row in table
        ]


def count_unchanged(wire: Wire, words: int, rows: list[bytes]) -> int:
    seen = set()
    for keys in wire.scan():
        wire.socket.sendall(b"".join(request(b"HGETALL", key) for key in keys))
        for key in keys:
            number = int(key.split(b":")[1])
            if (header := wire.replies.readline()) != b"*0\r\n":
                row = rows[number % len(rows)]
                is_same = header == b"*%d\r\n" % words and wire.replies.read(len(row)) == row
                expect(is_same, f"{key!r} to come back unchanged")
                seen.add(number)
    return len(seen)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="a CSV file with a header, or one under xz")
    parser.add_argument("--server", type=Path, help="default: a release build")
    parser.add_argument("--copies", type=int, default=20)
    parser.add_argument("--limit-mb", type=int, default=64)
    arguments = parser.parse_args()
    words, rows = read_rows(arguments.table)
    limit = arguments.limit_mb * MIB
    head = b"*%d\r\n$4\r\nHSET\r\n" % (words + 2)

    held = []
    for binary in (arguments.server or build_blitzkv(), tool("valkey-server")):
        flags = ("--maxmemory", str(limit), "--maxmemory-policy", "allkeys-lru")
        with Server(binary.absolute(), *flags) as server:
            empty = server.resident_bytes()
            wire = Wire(server.port)
            wire.load(
                head + bulks(b"row:%d" % number) + rows[number % len(rows)]
                for number in range(len(rows) * arguments.copies)
            )
            server.settle()
            held.append(count_unchanged(wire, words, rows))
            peak = server.resident_bytes("VmHWM")
            print(
                f"{binary.name}: {held[-1]:,} unchanged rows, peak {peak / MIB:.1f} MiB, "
                f"empty {empty / MIB:.1f} MiB, limit {(peak - empty) / limit - 1:+.1%}",
                flush=True,
            )
            expect(not server.is_blitzkv or peak <= 1.15 * limit + empty, "a lower peak")
    print(f"{held[0] / held[1]:.1f} times the rows")
    expect(held[0] >= 10 * held[1], "ten times the rows")


main()
