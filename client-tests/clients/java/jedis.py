"""Jedis through the common scenario."""

from testbed import Context, scenario
from testbed.process import Word
from testbed.toolchains import java_program


def install() -> list[Word]:
    return java_program("java", "JedisScenario")


def run(context: Context) -> None:
    scenario.run_on_one_server(context, install())
