"""A bare RESP2 connection, for loads on which redis-py would be the bottleneck."""

import socket
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from testbed.checks import PATIENCE_SECONDS, Failure

BATCH_REQUESTS = 500


def bulks(*words: bytes) -> bytes:
    return b"".join(b"$%d\r\n%b\r\n" % (len(word), word) for word in words)


def request(*words: bytes) -> bytes:
    return b"*%d\r\n" % len(words) + bulks(*words)


class Wire:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.replies = self.socket.makefile("rb")

    def read(self) -> Any:
        """The next reply. An error fails the check."""
        line = self.replies.readline()
        kind, rest = line[:1], line[1:-2]
        if kind in (b"", b"-"):
            raise Failure(rest.decode(errors="replace") or "the server closed the connection")
        if kind == b"*":
            return None if rest == b"-1" else [self.read() for _ in range(int(rest))]
        if kind == b"$":
            return None if rest == b"-1" else self.replies.read(int(rest) + 2)[:-2]
        return int(rest) if kind == b":" else rest

    def call(self, *words: bytes) -> Any:
        self.socket.sendall(request(*words))
        return self.read()

    def pipeline(self, requests: Iterable[bytes]) -> Iterator[Any]:
        pending = iter(requests)
        while batch := list(islice(pending, BATCH_REQUESTS)):
            self.socket.sendall(b"".join(batch))
            yield from [self.read() for _ in batch]

    def load(self, requests: Iterable[bytes]) -> None:
        for _ in self.pipeline(requests):
            pass

    def scan(self) -> Iterator[list[bytes]]:
        """Every key, a page at a time."""
        cursor = b"0"
        while True:
            cursor, keys = self.call(b"SCAN", cursor, b"COUNT", b"%d" % BATCH_REQUESTS)
            yield keys
            if cursor == b"0":
                return
