"""Makes the README's picture of the status page, from a server that holds generated data."""

import argparse
from pathlib import Path

from testbed import REPOSITORY, Server, build_blitzkv, free_port, mixed
from testbed.browser import browser

WIDTH = 1120
ORDERS = """[...document.querySelectorAll('summary')].find(
    it => it.querySelector('code').textContent == 'order:*')"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", type=Path, help="default: a release build")
    parser.add_argument("--orders", type=int, default=200_000)
    parser.add_argument("--output", type=Path, default=REPOSITORY / "docs/charts/status-page.png")
    arguments = parser.parse_args()
    binary, port = (arguments.server or build_blitzkv()).absolute(), free_port()
    flags = ["--maxmemory", "128mb", "--maxmemory-policy", "allkeys-lru"]
    with Server(binary, "--metrics-port", port, *flags) as server:
        mixed.load(server, arguments.orders)
        with browser() as tab:
            tab.emulate(WIDTH, 800)
            tab.visit(f"http://127.0.0.1:{port}/")
            tab.click(ORDERS)
            tab.wait_until("!!document.querySelector('table')")
            tab.emulate(WIDTH, tab.evaluate("document.body.scrollHeight"), scale=1.5)
            tab.screenshot(arguments.output)


if __name__ == "__main__":
    main()
