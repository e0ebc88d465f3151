"""A BullMQ worker runs compressed jobs, with retries and delays, and its events are read back."""

from testbed import Context, expect, run_command
from testbed.process import Word
from testbed.queues import JOBS, compress
from testbed.toolchains import node_program


def install() -> list[Word]:
    return node_program("bullmq.js")


def run(context: Context) -> None:
    with context.server() as server:

        def step(name: str) -> None:
            output = run_command(*install(), server.port, name, JOBS)
            expect(output.strip() == f"ok {name}", f"no complaint in:\n{output}")

        step("add")
        compress(server, "compressed_rows", JOBS)
        step("work")
        # Each job has been added, has waited, has been active and has ended.
        compress(server, "compressed_elements", 4 * JOBS)
        step("check")
    print(f"{JOBS} jobs, one retried twice, one failed and one delayed")
