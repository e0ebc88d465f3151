"""Support for black-box tests: installs tools, starts servers and waits for conditions."""

from testbed.checks import Failure, expect, expect_equal, wait_for
from testbed.context import Context
from testbed.process import Process, free_port, run_command
from testbed.server import Server
from testbed.tools import CLIENT_TESTS, REPOSITORY, TOOLS, build_blitzkv, tool

__all__ = [
    "CLIENT_TESTS",
    "REPOSITORY",
    "TOOLS",
    "Context",
    "Failure",
    "Process",
    "Server",
    "build_blitzkv",
    "expect",
    "expect_equal",
    "free_port",
    "run_command",
    "tool",
    "wait_for",
]
