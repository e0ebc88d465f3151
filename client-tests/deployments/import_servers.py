"""Valkey and Redis, with all their databases and under writes, are imported together over TLS."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from deployments._imports import Import, ShardWriter, expect_moved, url, writing
from deployments.tls import issue
from testbed import Context, Server, expect, free_port, run_command, tool
from testbed.process import Word

LIBRARY = "#!lua name=one\nredis.register_function('one', function() return 1 end)"


def install() -> None:
    tool("redis-server")


def tls_flags(folder: Path, name: str) -> tuple[Word, ...]:
    identity = ("--tls-cert-file", folder / f"{name}.crt", "--tls-key-file", folder / f"{name}.key")
    return (*identity, "--tls-ca-cert-file", folder / "authority.crt")


def expect_checked_certificates(context: Context, folder: Path, port: int, to: Server) -> None:
    """The authority stands for a public one here, and has signed for 127.0.0.1 only."""
    identity = tls_flags(folder, "client")[:4]
    public = {"SSL_CERT_FILE": str(folder / "authority.crt")}
    source = f"rediss://127.0.0.1:{port}"
    report = run_command(context.binary, "estimate", source, *identity, env=public)
    expect("Estimate: " in report, f"an estimate over TLS, not {report}")
    for arguments, cause in (
        ([f"rediss://localhost:{port}"], "not valid for name"),
        ([source, "--tls-ca-cert-file", str(folder / "stranger.crt")], "no authority in"),
    ):
        with Import(context, *arguments, *identity, "--to", url(to), env=public) as mover:
            mover.expect_end(1, cause)


def run(context: Context) -> None:
    commands = 1000 if context.quick else 20_000
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for name in ("authority", "stranger"):
            issue(folder, name, None)
        for name in ("server", "client"):
            issue(folder, name, "authority")
        secure, ports = tls_flags(folder, "server"), [free_port(), free_port()]
        # One sends its copy from a file and the other from memory, which are framed differently.
        from_file, at_once = ("--repl-diskless-sync", "no"), ("--repl-diskless-sync-delay", 0)
        valkey = stack.enter_context(Server(tool("valkey-server"), *at_once))
        redis = Server(tool("redis-server"), *from_file, "--tls-port", ports[0], *secure)
        stack.enter_context(redis).call("FUNCTION", "LOAD", LIBRARY)
        target = stack.enter_context(context.server("--tls-port", ports[1], *secure))

        source, to = (f"rediss://127.0.0.1:{port}" for port in ports)
        arguments = (url(valkey), source, "--to", to, *tls_flags(folder, "client"), "--verify")
        writers = [
            ShardWriter(valkey, "valkey:", field_expiries=True, databases=True),
            ShardWriter(redis, "redis:", databases=True),
        ]
        with writing(writers, commands):
            mover = stack.enter_context(Import(context, *arguments))
            mover.wait_until_it_says("copy is complete", 2)
            redis.client(db=7).flushdb()
        mover.stop_and_expect_equality()
        print(*mover.log().splitlines()[-2:], sep="\n")
        expect("refuses a write" not in mover.log(), "the target to take every write as it came")
        expect_moved([valkey, redis], [target])
        expect(target.call("FCALL", "one", 0) == 1, "the function on the target")
        expect_checked_certificates(context, folder, ports[0], target)
