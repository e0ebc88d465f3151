"""go-redis through the common scenario."""

from testbed import Context, orders
from testbed.process import Word
from testbed.toolchains import go_program


def install() -> list[Word]:
    return [*go_program(), "go-redis"]


def run(context: Context) -> None:
    orders.run_scenario(context, install())
