"""Jedis through the common scenario."""

from testbed import Context, orders
from testbed.process import Word
from testbed.toolchains import java_program


def install() -> list[Word]:
    return java_program("java", "JedisScenario")


def run(context: Context) -> None:
    orders.run_scenario(context, install())
