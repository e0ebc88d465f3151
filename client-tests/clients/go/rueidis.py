"""rueidis through the common scenario, and its client-side cache."""

from testbed import Context, scenario
from testbed.process import Word
from testbed.toolchains import go_program


def install() -> list[Word]:
    return [*go_program(), "rueidis"]


def run(context: Context) -> None:
    scenario.run_on_one_server(context, install(), "tracking")
