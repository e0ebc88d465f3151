"""What the parts about `blitzkv import` share."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from testbed import Context, Failure, Process, Server, expect, expect_equal, wait_for
from testbed.checks import PATIENCE_SECONDS
from testbed.contents import contents
from testbed.process import Word
from testbed.writer import Writer

MORE_COMMANDS = """
XADD {X} * f {w} | XADD {X} MAXLEN ~ 2 LIMIT 500 * f {w} | XTRIM {X} MAXLEN 9
XADD work * f {w};XREADGROUP GROUP all {m} COUNT 2 STREAMS work > | XAUTOCLAIM work all {m} 0 0
SORT {L} ALPHA STORE {L} | GEOADD {G} {f} {f} {m} | PFADD {P} {m} {w} | PFCOUNT {P}
MULTI;INCR {N};PEXPIRE {N} {short};EXEC | MULTI;SET brief 1 PX {short};INCR brief;PERSIST brief;EXEC
"""
NAMED_KEYS = ("queue", "ranks", "moving", "work", "brief")


def url(server: Server) -> str:
    return f"redis://127.0.0.1:{server.port}"


class Import(Process):
    def __init__(
        self, context: Context, *arguments: Word, env: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(context.binary, "import", *arguments, env=env)

    def wait_until_it_says(self, text: str, times: int = 1) -> None:
        def has_said() -> bool:
            self.expect_running()
            return self.log().count(text) >= times

        wait_for(f"the import to say {text!r}", has_said)

    def expect_end(self, status: int, text: str) -> None:
        expect_equal(self.child.wait(PATIENCE_SECONDS), status, "the import's exit status")
        expect(text in self.log(), f"the import to say {text!r}")

    def stop_and_expect_equality(self) -> None:
        self.stop()
        self.expect_end(0, "all are equal")


class ShardWriter(Writer):
    """Writes to keys that start with `prefix`, so that several servers can share one target."""

    def __init__(
        self, server: Server, prefix: str, field_expiries: bool = False, databases: bool = False
    ) -> None:
        super().__init__(
            server, orders=50, field_expiries=field_expiries, seed=sum(prefix.encode())
        )
        self._prefix = prefix
        self._templates += filter(str.strip, MORE_COMMANDS.replace("\n", "|").split("|"))
        # The consumer group is in database 0 only.
        elsewhere = {"work"} if databases else {"SELECT", "MOVE", "DB"}
        self._templates = [
            it for it in self._templates if not elsewhere & set(it.replace(";", " ").split())
        ]
        if not server.call("EXISTS", f"{prefix}work"):
            server.call("XGROUP", "CREATE", f"{prefix}work", "all", "$", "MKSTREAM")

    def _fill(self, word: str) -> str | bytes:
        filled = super()._fill(word)
        is_key = word in NAMED_KEYS or (word[0] == "{" and word.isupper() and word != "{K}")
        return f"{self._prefix}{filled!s}" if is_key else filled


@contextmanager
def writing(writers: list[ShardWriter], commands: int) -> Iterator[None]:
    """Each sends that many commands before the block, and as many again after it."""
    with ExitStack() as stack:
        for writer in writers:
            stack.enter_context(writer.running())
        for writer in writers:
            writer.wait_for_commands(commands)
        yield
        for writer in writers:
            writer.wait_for_commands(commands)


def joined(servers: Iterable[Server], field_expiries: bool) -> dict[tuple[int, bytes], Any]:
    found: dict[tuple[int, bytes], Any] = {}
    for server in servers:
        held = contents(server, field_expiries)
        expect_equal(held.keys() & found.keys(), set(), "keys on two servers")
        found |= held
    return found


def expect_moved(sources: list[Server], targets: list[Server], field_expiries: bool = False) -> int:
    """Compares apart from `--verify`, and returns the number of keys."""
    ours, theirs = joined(sources, field_expiries), joined(targets, field_expiries)
    for key in ours.keys() | theirs.keys():
        if ours.get(key) != theirs.get(key):
            raise Failure(f"{key} differs:\n{ours.get(key)!r:.900}\n{theirs.get(key)!r:.900}")
    return len(ours)
