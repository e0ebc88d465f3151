"""redis-rs through the common scenario."""

from testbed import Context, scenario
from testbed.process import Word
from testbed.toolchains import rust_program


def install() -> list[Word]:
    return rust_program()


def run(context: Context) -> None:
    scenario.run_on_one_server(context, install())
