"""The programs of the image that stands in for `redis`, run as Compose would run them."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from testbed import (
    REPOSITORY,
    Context,
    Process,
    expect,
    expect_equal,
    free_port,
    run_command,
    tool,
    wait_for,
)

PASSWORD = "two words"
TOOLS = {
    "redis-cli": "redis-cli",
    "redis-benchmark": "redis-benchmark",
    "redis-check-rdb": "redis-sentinel",
}


def install() -> None:
    for name in TOOLS.values():
        tool(name)


class Image:
    """Its defaults are the image's, but for a free port on loopback."""

    def __init__(self, context: Context, root: Path) -> None:
        self.root, self.port = root, free_port()
        root.chmod(0o755)
        (root / "tools").mkdir()
        for name, source in TOOLS.items():
            script = root / "tools" / name
            script.write_text(f'#!/bin/sh\nexec "{tool(source)}" "$@"\n')
            script.chmod(0o755)
        installer = REPOSITORY / "docker/redis/install.sh"
        run_command("sh", installer, root, context.binary, root / "tools")
        defaults = f"include {root}/etc/blitzkv-defaults.conf\nbind 127.0.0.1\nport {self.port}\n"
        self.env = {
            "PATH": f"{root}/bin:{os.environ['PATH']}",
            "BLITZKV_DEFAULTS": str(self.file("defaults.conf", defaults)),
        }

    def file(self, name: str, text: str) -> Path:
        (self.root / name).write_text(text)
        (self.root / name).chmod(0o644)
        return self.root / name

    @contextmanager
    def service(self, *command: str | Path, env: Mapping[str, str]) -> Iterator[Process]:
        process = Process("docker-entrypoint.sh", *command, env={**self.env, **env})
        process.folder.parent.chmod(0o755)
        (process.folder / "earlier").write_text("left by root")
        with process:
            process.wait_for_port(self.port)
            yield process

    def cli(self, *words: str, env: Mapping[str, str]) -> str:
        return run_command("redis-cli", "-p", self.port, *words, env={**self.env, **env}).strip()


def check_commands(image: Image) -> None:
    env = {"BLITZKV_PASSWORD": PASSWORD}
    config = image.file("redis.conf", "timeout 77\nhash-max-ziplist-entries 5\n")
    commands: list[list[str | Path]] = [
        [],
        ["redis-server", "--timeout", "77", "--appendonly", "yes"],
        ["--timeout", "77"],
        [config],
        ["valkey-server", config, "--save", "60", "1"],
        ["sh", "-c", 'exec redis-server --timeout 77 --requirepass "$BLITZKV_PASSWORD"'],
    ]
    for command in commands:
        with image.service(*command, env=env) as service:
            wait_for("a health check to pass", lambda: image.cli("ping", env=env) == "PONG")
            in_shell = f"redis-cli -h localhost -p {image.port} ping | grep PONG"
            run_command("sh", "-c", in_shell, env={**image.env, **env})
            expect("NOAUTH" in image.cli("ping", env={}), "others to need the password")
            expect("blitzkv_version" in image.cli("info", env=env), "the server to be BlitzKV")
            for name, value in [
                ("timeout", "77" if command else "0"),
                ("maxmemory-policy", "noeviction"),
            ]:
                found = image.cli("config", "get", name, env=env)
                expect_equal(found, f"{name}\n{value}", f"the setting under {command}")
            name = Path(f"/proc/{service.child.pid}/comm").read_text()
            expect_equal(name, "redis-server\n", "the process that gets the signals")
            expect_equal(service.stop(), 0, "the exit status")


def check_volume(image: Image) -> None:
    user = os.getuid() or 999
    if os.getuid():
        print("not root, so this is a container with `user:`, and no file changes its owner")
    env = {"BLITZKV_PASSWORD_FILE": str(image.file("secret", f"{PASSWORD}\r\n"))}
    with image.service("redis-server", env=env) as service:
        wait_for("a write", lambda: image.cli("--raw", "set", "k", "kept", env=env) == "OK")
        expect_equal(Path(f"/proc/{service.child.pid}").stat().st_uid, user, "the server's user")
        service.stop()
        owners = {path.stat().st_uid for path in [service.folder, *service.folder.iterdir()]}
        expect_equal(owners, {user}, "the owners of the volume's files")
        service.start()
        service.wait_for_port(image.port)
        wait_for("the saved key", lambda: image.cli("get", "k", env=env) == "kept")


def check_other_hosts(image: Image) -> None:
    env = {"BLITZKV_PASSWORD": PASSWORD}
    with image.service("--bind", "127.0.0.1", "127.0.0.2", env=env):
        wait_for("a health check to pass", lambda: image.cli("ping", env=env) == "PONG")
        for host in (["-h", "127.0.0.2"], ["-u", f"redis://127.0.0.2:{image.port}"]):
            expect("NOAUTH" in image.cli(*host, "ping", env=env), f"no password under {host}")


def check_sentinel(image: Image) -> None:
    (folder := image.root / "sentinel").mkdir()
    config = folder / "sentinel.conf"
    config.write_text(f"bind 127.0.0.1\nport {image.port}\n")
    with image.service("sh", "-c", f"exec redis-server {config} --sentinel", env={}):
        expect("redis_mode:sentinel" in image.cli("info", env={}), "Redis's Sentinel to run")


def run(context: Context) -> None:
    # The server's user must reach these folders, which it could not inside a private one.
    tempfile.tempdir = "/tmp"
    with tempfile.TemporaryDirectory() as root:
        image = Image(context, Path(root))
        for check in (check_commands, check_volume, check_other_hosts, check_sentinel):
            check(image)
