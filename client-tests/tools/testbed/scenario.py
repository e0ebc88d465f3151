"""The scenario that every client library is put through, on the table of `orders`.

A library's program is started as `PROGRAM single|cluster PORT ROWS STEP...`, with any password in
REDISCLI_AUTH, and prints `ok STEP` after each step. It is started twice, first for the step `load`.
Between the two the servers compress the rows, so every check meets rows held under a model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import redis

from testbed import orders
from testbed.checks import expect_equal
from testbed.context import Context
from testbed.process import Word, run_command
from testbed.server import Server

STEPS = ("hashes", "scan", "transaction", "watch", "expiry", "pubsub")


@dataclass(frozen=True)
class Target:
    """Where a client connects, and the primaries that then hold the rows."""

    port: int
    primaries: Sequence[Server]
    rows: int = orders.ROWS
    is_cluster: bool = False


def play(program: list[Word], target: Target, steps: Sequence[str], **env: str) -> None:
    kind = "cluster" if target.is_cluster else "single"
    output = run_command(
        *(*program, kind, target.port, target.rows, *steps),
        env={"REDISCLI_AUTH": target.primaries[0].password or "", **env},
    )
    passed = [line[3:] for line in output.splitlines() if line.startswith("ok ")]
    expect_equal(passed, list(steps), "steps passed")


def expect_loaded(target: Target, reader: redis.Redis) -> None:
    """Checks through another client, so that one cannot vouch for its own writes."""
    counts = [server.call("DBSIZE") for server in target.primaries]
    expect_equal(sum(counts), target.rows, "keys")
    for server, count in zip(target.primaries, counts, strict=True):
        server.expect_compressed(count)
    orders.expect_rows(reader, range(0, target.rows, 97))


def run_on_one_server(context: Context, program: list[Word], *more_steps: str) -> None:
    with context.server() as server:
        target = Target(server.port, [server])
        play(program, target, ["load"])
        expect_loaded(target, server.client())
        play(program, target, [*STEPS, *more_steps])
    print(", ".join([*STEPS, *more_steps]))
