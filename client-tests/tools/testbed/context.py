"""What a part is given."""

from dataclasses import dataclass
from pathlib import Path

from testbed.process import Word
from testbed.server import Server


@dataclass(frozen=True)
class Context:
    binary: Path
    """The server under test."""

    quick: bool
    """Whether to do the same checks on fewer rows and rounds, as CI does."""

    def server(self, *flags: Word, config: str | None = None) -> Server:
        """The server under test, to be used in a `with` block."""
        return Server(self.binary, *flags, config=config)
