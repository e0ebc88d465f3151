"""Builds the Dockerfile with podman, and runs the image as a cache under a 128 MB limit.

It pulls nothing: the builder image is one that is present, or is made from this machine.
"""

import argparse
import json
import random
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from testbed import REPOSITORY, Failure, expect, expect_equal, free_port, run_command, wait_for
from testbed.builder_image import make_builder_image
from testbed.process import Word
from testbed.wire import Wire, request

MIB = 1 << 20
LIMIT = 128 * MIB
ULIMITS = ("--ulimit", "nofile=1024:1024", "--ulimit", "nproc=1024:1024")


def podman(*words: Word, seconds: float = 600) -> str:
    return run_command("podman", "--runtime", "runc", *words, cwd=REPOSITORY, seconds=seconds)


def build(builder: str | None) -> str:
    if builder is None:
        make_builder_image(builder := "localhost/blitzkv-builder")
    image = "localhost/blitzkv"
    # The default format drops the health check.
    options = ("--format", "docker", "--pull-never", "--network", "host", *ULIMITS)
    inputs = ("--build-arg", f"BUILDER={builder}", "--file", "docker/Dockerfile", ".")
    podman("build", *options, "--tag", image, *inputs, seconds=3600)
    return image


class Container:
    def __init__(self, name: str, port: int) -> None:
        self.name, self.port = name, port

    def state(self) -> Any:
        return json.loads(podman("inspect", self.name))[0]["State"]

    def is_healthy(self) -> bool:
        expect(self.state()["Running"], "the container to be running")
        with suppress(Failure):
            podman("healthcheck", "run", self.name)
            return True
        return False

    def connect(self, password: str) -> Wire:
        wait_for("the health check to pass", self.is_healthy)
        wire = Wire(self.port)
        wire.call(b"AUTH", password.encode())
        return wire

    def status(self, field: str) -> int:
        with open(f"/proc/{self.state()['Pid']}/status") as status:
            return int(status.read().split(f"{field}:")[1].split()[0])


@contextmanager
def running(*words: Word, inner_port: int = 6379) -> Iterator[Container]:
    """With the restrictions of docker/compose.yaml, and a port published on loopback only."""
    container = Container(f"blitzkv-test-{secrets.token_hex(4)}", free_port())
    podman(
        *("run", "--detach", "--pull=never", "--name", container.name, *ULIMITS),
        *("--memory", LIMIT, "--memory-swap", LIMIT, "--cpus", 1),
        *("--read-only", "--cap-drop", "ALL", "--security-opt", "no-new-privileges"),
        *("--network", "slirp4netns", "--publish", f"127.0.0.1:{container.port}:{inner_port}"),
        *words,
    )
    try:
        yield container
    except Exception as error:
        error.add_note(podman("logs", "--tail", 30, container.name))
        raise
    finally:
        podman("rm", "--force", "--volumes", container.name)


def traffic() -> Iterator[bytes]:
    """Ten times the limit: rows that compress, then noise that does not, then large values."""
    draw = random.Random(1)
    words = [draw.randbytes(5).hex().encode() for _ in range(500)]
    texts = [b" ".join(draw.choices(words, k=20)) for _ in range(5000)]
    for phase, share in enumerate((4, 3, 3)):
        sent = 0
        while sent < share * LIMIT:
            key = b"kind%c:%d" % (ord("a") + phase, sent)
            if phase == 0:
                value = draw.choice(texts)
                yield request(b"HSET", key, b"note", value, b"total", b"%d" % draw.randrange(9999))
            else:
                value = draw.randbytes(draw.randrange(100, 2000 if phase == 1 else 200_000))
                yield request(b"SET", key, value)
            sent += len(value)


def check_cache(image: str) -> None:
    password = secrets.token_hex()
    with running("--env", f"BLITZKV_PASSWORD={password}", image) as container:
        wire = container.connect(password)
        expect_equal(wire.call(b"CONFIG", b"GET", b"maxmemory")[1], b"%d" % (96 * MIB), "maxmemory")
        expect("threads=1" in podman("logs", container.name), "one thread for one CPU")
        expect_equal(container.status("Uid"), 999, "the user")
        wire.load(traffic())
        wire.call(b"SET", b"last", b"kept")
        expect(container.is_healthy(), "the health check to pass after the load")
        peak = container.status("VmHWM") / 1024
        received = int(wire.call(b"INFO").split(b"total_net_input_bytes:")[1].split()[0])
        print(f"{received // MIB} MiB went through; peak resident memory {peak:.1f} MiB")
        expect(received >= 10 * LIMIT, "ten times the limit to go through")
        for _ in range(2):
            podman("stop", "--time", 120, container.name)
            state = container.state()
            expect_equal((state["ExitCode"], state["OOMKilled"]), (0, False), "the exit")
            podman("start", container.name)
            expect_equal(container.connect(password).call(b"GET", b"last"), b"kept", "a saved key")


def check_protected_mode(image: str) -> None:
    with running(image) as container:
        wait_for("the health check to pass", container.is_healthy)
        reply = Wire(container.port).replies.readline()
        expect(reply.startswith(b"-DENIED") and b"BLITZKV_PASSWORD" in reply, f"not {reply!r}")
    with running(image, "--protected-mode", "no", "--port", 7000, inner_port=7000) as container:
        wait_for("the health check to follow the port", container.is_healthy)
        expect_equal(Wire(container.port).call(b"PING"), b"PONG", "PING")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--builder", help="a local image with Rust (default: make one)")
    parser.add_argument("--image", help="test this local image instead of building")
    arguments = parser.parse_args()
    image = arguments.image or build(arguments.builder)
    print(f"image: {int(podman('inspect', '--format', '{{.Size}}', image)) / MIB:.1f} MiB")
    check_protected_mode(image)
    check_cache(image)
    print("the container passed")


main()
