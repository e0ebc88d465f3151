"""Headless Chromium, driven through its DevTools protocol over a pair of pipes."""

import base64
import json
import os
import select
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from testbed.checks import PATIENCE_SECONDS, Failure, expect, wait_for
from testbed.process import Process
from testbed.tools import TOOLS, tool

SHELL = "chromium-headless-shell"
FLAGS = [
    "--headless",
    "--remote-debugging-pipe",
    "--user-data-dir=profile",
    "--no-first-run",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--hide-scrollbars",
    # It reaches nothing but loopback.
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# Adds the font that is unpacked with the browser, for a system that has none.
FONTS = f"""<fontconfig>
<dir>{TOOLS / SHELL}/root/usr/share/fonts</dir><cachedir>{TOOLS / SHELL}/font-cache</cachedir>
<alias><family>sans</family><prefer><family>Open Sans</family></prefer></alias>
<alias><family>sans-serif</family><prefer><family>Open Sans</family></prefer></alias>
<include ignore_missing="yes">/etc/fonts/fonts.conf</include>
</fontconfig>"""


def chromium() -> Path:
    return tool("chromium" if shutil.which("chromium") else SHELL)


class Tab:
    def __init__(self, commands: int, replies: int) -> None:
        self._commands, self._replies = commands, replies
        self._unread, self._calls = b"", 0
        self._session: dict[str, str] = {}
        self.events: list[dict[str, Any]] = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method: str, **parameters: object) -> Any:
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": parameters, **self._session}
        os.write(self._commands, json.dumps(request).encode() + b"\0")
        while (message := self._receive()).get("id") != self._calls:
            self.events.append(message)
        expect("result" in message, f"{method} to succeed: {message}")
        return message["result"]

    def _receive(self) -> Any:
        while b"\0" not in self._unread:
            is_ready = select.select([self._replies], [], [], PATIENCE_SECONDS)[0]
            if not (is_ready and (more := os.read(self._replies, 1 << 20))):
                raise Failure("Chromium does not answer")
            self._unread += more
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)

    def seen(self, method: str) -> list[Any]:
        """The parameters of each such event so far."""
        return [it["params"] for it in self.events if it.get("method") == method]

    def evaluate(self, script: str) -> Any:
        outcome = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        expect("exceptionDetails" not in outcome, f"{script} to run: {outcome}")
        return outcome["result"].get("value")

    def wait_until(self, script: str) -> Any:
        return wait_for(script, lambda: self.evaluate(script))

    def visit(self, address: str) -> None:
        loads = len(self.seen("Page.loadEventFired"))
        outcome = self.call("Page.navigate", url=address)
        expect("errorText" not in outcome, f"the page to load: {outcome}")

        def has_loaded() -> bool:
            self.call("Page.getFrameTree")
            return len(self.seen("Page.loadEventFired")) > loads

        wait_for("the page to load", has_loaded)

    def emulate(self, width: int, height: int, scheme: str = "light", scale: float = 1) -> None:
        size = {"width": width, "height": height, "deviceScaleFactor": scale}
        self.call("Emulation.setDeviceMetricsOverride", **size, mobile=False)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.call("Emulation.setEmulatedMedia", features=features)

    def click(self, element: str) -> None:
        """Clicks with the mouse on what that script gives, and moves the mouse away."""
        self.evaluate(f"{element}.scrollIntoView({{block: 'nearest'}})")
        box = self.evaluate(f"{element}.getBoundingClientRect().toJSON()")
        place = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)
        self.call("Input.dispatchMouseEvent", type="mouseMoved", x=0, y=0)

    def screenshot(self, path: Path) -> None:
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))


@contextmanager
def browser() -> Iterator[Tab]:
    # Chromium does not start as root with its sandbox.
    flags = [*FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else [])]
    start = 'FONTCONFIG_FILE=$PWD/fonts.conf exec "$@" 3<commands 4>replies'
    process = Process("sh", "-c", start, "sh", chromium(), *flags)
    (process.folder / "fonts.conf").write_text(FONTS)
    pipes = [process.folder / "commands", process.folder / "replies"]
    for pipe in pipes:
        os.mkfifo(pipe)
    with process:
        commands, replies = os.open(pipes[0], os.O_WRONLY), os.open(pipes[1], os.O_RDONLY)
        try:
            yield Tab(commands, replies)
        finally:
            # It then ends its own processes, and no longer writes to the folder.
            os.close(commands)
            process.child.wait(PATIENCE_SECONDS)
            os.close(replies)
