"""Runs a program on a pseudo-terminal, as a person would."""

import os
import re
import select
import subprocess
import termios
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from testbed.checks import PATIENCE_SECONDS, Failure
from testbed.process import Word


class Terminal:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._unread = b""

    def type(self, keys: str) -> None:
        os.write(self._descriptor, keys.encode())

    def read_past(self, pattern: str) -> None:
        """Waits for output that matches a regular expression, and drops it and what came before."""
        while not (match := re.search(pattern.encode(), self._unread)):
            try:
                ready, _, _ = select.select([self._descriptor], [], [], PATIENCE_SECONDS)
                more = os.read(self._descriptor, 1 << 16) if ready else b""
            except OSError:
                more = b""
            if not more or len(self._unread) > 1 << 16:
                raise Failure(f"no {pattern!r} on the terminal, only {self._unread[-1500:]!r}")
            self._unread += more
        self._unread = self._unread[match.end() :]


@contextmanager
def on_terminal(*command: Word, env: Mapping[str, str] | None = None) -> Iterator[Terminal]:
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (50, 200))
    child = subprocess.Popen(
        [str(word) for word in command],
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        env={**os.environ, "TERM": "xterm", **(env or {})},
    )
    os.close(theirs)
    try:
        yield Terminal(ours)
    finally:
        child.kill()
        child.wait()
        os.close(ours)
