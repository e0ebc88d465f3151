"""Assertions that say what went wrong, and waiting without fixed sleeps."""

import time
from collections.abc import Callable, Mapping
from typing import TypeVar

T = TypeVar("T")

# Generous, so that only a real fault runs into it on a crowded machine.
PATIENCE_SECONDS = 180.0


class Failure(Exception):
    """A check that did not hold, or a tool that is missing. Reported without a traceback."""


def expect(holds: object, what: str) -> None:
    if not holds:
        raise Failure(f"expected {what}")


def expect_equal(actual: object, wanted: object, what: str) -> None:
    if actual != wanted:
        raise Failure(f"{what}: got {actual!r:.500}, wanted {wanted!r:.500}")


def wait_for(what: str, probe: Callable[[], T | None], seconds: float = PATIENCE_SECONDS) -> T:
    """Calls `probe` until it returns something true, and returns that."""
    deadline = time.monotonic() + seconds
    pause = 0.01
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise Failure(f"waited {seconds:.0f} s in vain for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
    return found


def substitute(text: str, replacements: Mapping[str, str]) -> str:
    """Fails if a text to replace is absent, so that a shipped address is never used by mistake."""
    for old, new in replacements.items():
        expect(old in text, f"{old!r} in the configuration")
        text = text.replace(old, new)
    return text
