"""ioredis through the common scenario."""

from testbed import Context, scenario
from testbed.process import Word
from testbed.toolchains import node_program


def install() -> list[Word]:
    return node_program("ioredis.js")


def run(context: Context) -> None:
    scenario.run_on_one_server(context, install())
