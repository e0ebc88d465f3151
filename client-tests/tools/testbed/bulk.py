"""Loads a table file into a server as fast as the server takes it."""

import csv
import lzma
import subprocess
from collections.abc import Iterable
from pathlib import Path

from testbed.checks import expect
from testbed.server import Server
from testbed.tools import tool


def bulks(*words: bytes) -> bytes:
    return b"".join(b"$%d\r\n%b\r\n" % (len(word), word) for word in words)


class Table:
    """A CSV file with a header, a hash a row, or JSON Lines, a string a line; perhaps under xz."""

    def __init__(self, path: Path) -> None:
        self.name = path.name.split(".")[0].encode()
        opener = lzma.open if path.suffix == ".xz" else open
        with opener(path, "rt", encoding="utf-8", newline="") as lines:
            if ".jsonl" in path.suffixes:
                self._head = b"*3\r\n" + bulks(b"SET")
                self._rows = [bulks(line.rstrip("\n").encode()) for line in lines]
                return
            records = csv.reader(lines)
            names = [bulks(name.encode()) for name in next(records)]
            self._head = b"*%d\r\n" % (2 + 2 * len(names)) + bulks(b"HSET")
            self._rows = [
                b"".join(
                    name + bulks(value.encode()) for name, value in zip(names, record, strict=True)
                )
                for record in records
            ]

    def __len__(self) -> int:
        return len(self._rows)

    def key(self, number: int) -> bytes:
        return b"%b:%d" % (self.name, number)

    def write(self, key_number: int, row_number: int) -> bytes:
        """The request that stores a row, counted round the table, under `<name>:<key_number>`."""
        return self._head + bulks(self.key(key_number)) + self._rows[row_number % len(self._rows)]

    def load(self, server: Server, copies: int = 1) -> None:
        self.load_rows(server, range(len(self) * copies))

    def load_rows(self, server: Server, numbers: Iterable[int]) -> None:
        command = [str(tool("redis-cli")), "-p", str(server.port), "--pipe", "--pipe-timeout", "0"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as pipe:
            assert pipe.stdin is not None
            pipe.stdin.writelines(self.write(n, n) for n in numbers)
        expect(pipe.returncode == 0, "redis-cli --pipe to succeed")
