"""redis-rs through the common scenario."""

from testbed import Context, orders
from testbed.process import Word
from testbed.toolchains import rust_program


def install() -> list[Word]:
    return rust_program()


def run(context: Context) -> None:
    orders.run_scenario(context, install())
