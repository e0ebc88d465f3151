"""Child processes and ports."""

import os
import shlex
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Self

from testbed.checks import PATIENCE_SECONDS, Failure, wait_for

Word = str | int | Path

LOG_TAIL_CHARACTERS = 3000

# Keeps the ports handed out from being handed out again, to this or any other process.
_reservations: list[socket.socket] = []


def free_port() -> int:
    """A loopback port that stays ours until this process ends, across a server's restarts.

    Linux never picks a bound port for another socket, yet lets a server that also sets
    SO_REUSEADDR listen on it.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    _reservations.append(holder)
    return int(holder.getsockname()[1])


def run_command(
    *command: Word,
    stdin: bytes = b"",
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    seconds: float = 1200,
) -> str:
    """Runs a command to its end and returns its output and errors. Fails unless it exits 0."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(
            words,
            input=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=cwd,
            env={**os.environ, **(env or {})},
            timeout=seconds,
            check=False,
        )
    except FileNotFoundError as error:
        raise Failure(f"missing tool: {words[0]}") from error
    except subprocess.TimeoutExpired as error:
        raise Failure(f"`{shlex.join(words):.300}` did not end in {seconds:.0f} s") from error
    output = done.stdout.decode(errors="replace")
    if done.returncode != 0:
        tail = output[-LOG_TAIL_CHARACTERS:]
        raise Failure(f"`{shlex.join(words):.300}` exited with {done.returncode}:\n{tail}")
    return output


class Process:
    """A program that runs for the length of a `with` block, in a temporary folder.

    If the block raises, the end of the program's output is added to the exception.
    """

    def __init__(self, *command: Word, env: Mapping[str, str] | None = None) -> None:
        self.command = [str(word) for word in command]
        self._env = {**os.environ, **(env or {})}
        self._scratch = tempfile.TemporaryDirectory(prefix="blitzkv-test-")
        self._log_path = Path(self._scratch.name, "output.log")
        self._log_path.touch()
        self._child: subprocess.Popen[bytes] | None = None
        self.folder = Path(self._scratch.name, "data")
        self.folder.mkdir()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        if isinstance(error, Exception):
            tail = self.log()[-LOG_TAIL_CHARACTERS:]
            error.add_note(f"--- output of {shlex.join(self.command):.200}\n{tail}")
        self.kill()
        self._scratch.cleanup()

    @property
    def child(self) -> subprocess.Popen[bytes]:
        if self._child is None:
            raise Failure(f"{self.command[0]} was never started")
        return self._child

    def start(self) -> None:
        """Starts the program; after `stop` or `kill`, starts it again in the same folder."""
        with self._log_path.open("ab") as log:
            try:
                self._child = subprocess.Popen(
                    self.command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    cwd=self.folder,
                    env=self._env,
                )
            except FileNotFoundError as error:
                raise Failure(f"missing tool: {self.command[0]}") from error

    def stop(self) -> int:
        """Sends SIGTERM and returns the exit status."""
        self.child.send_signal(signal.SIGTERM)
        return self.child.wait(PATIENCE_SECONDS)

    def kill(self) -> None:
        if self._child is not None:
            self._child.kill()
            self._child.wait()

    def log(self) -> str:
        """Everything the program has printed."""
        return self._log_path.read_text(errors="replace")

    def expect_running(self) -> None:
        if (status := self.child.poll()) is not None:
            raise Failure(f"{self.command[0]} exited with {status}")

    def wait_for_port(self, port: int) -> None:
        def accepts() -> bool:
            self.expect_running()
            with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=5):
                return True
            return False

        wait_for(f"{self.command[0]} to listen on port {port}", accepts)

    def resident_bytes(self, field: str = "VmRSS") -> int:
        """Resident memory now, or its peak with `VmHWM`."""
        status = Path(f"/proc/{self.child.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024

    def cpu_seconds(self) -> float:
        """Of all its threads, those that have ended too."""
        # Linux's number for the CPU clock of another process; Python lacks clock_getcpuclockid.
        return time.clock_gettime(~self.child.pid << 3 | 2)
