"""TLS with redis-py and redis-cli: versions, client certificates, renewal and bad files."""

import socket
import ssl
import tempfile
from pathlib import Path
from typing import Any

import redis

from testbed import Context, Failure, Server, expect, expect_equal, free_port, run_command, tool


def issue(folder: Path, name: str, authority: str | None) -> None:
    """Writes NAME.crt and NAME.key: an authority, or a certificate for 127.0.0.1 signed by one."""
    options = "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2"
    options += f" -subj /CN={name} -keyout {name}.key -out {name}.crt"
    if authority:
        options += f" -CA {authority}.crt -CAkey {authority}.key"
        options += " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    else:
        options += " -addext keyUsage=keyCertSign"
    run_command(tool("openssl"), "req", *options.split(), cwd=folder)


class Setup:
    def __init__(self, context: Context, folder: Path) -> None:
        self.context, self.folder, self.port = context, folder, free_port()
        for authority in ("ca", "other-ca"):
            issue(folder, authority, None)
        for name in ("server", "renewed", "client"):
            issue(folder, name, "ca")
        issue(folder, "stranger", "other-ca")

    def server(self, *flags: str | Path) -> Server:
        return self.context.server(
            *("--tls-port", self.port, "--tls-ca-cert-file", self.folder / "ca.crt"),
            *("--tls-cert-file", self.folder / "server.crt"),
            *("--tls-key-file", self.folder / "server.key", *flags),
        )

    def client(self, name: str | None) -> redis.Redis:
        options: dict[str, Any] = {"ssl_ca_certs": self.folder / "ca.crt", "retry": None}
        if name:
            options["ssl_certfile"] = self.folder / f"{name}.crt"
            options["ssl_keyfile"] = self.folder / f"{name}.key"
        return redis.Redis("127.0.0.1", self.port, ssl=True, socket_timeout=60, **options)

    def is_served(self, name: str | None) -> bool:
        try:
            return bool(self.client(name).ping())
        except redis.ConnectionError:
            return False

    def handshake(self, version: ssl.TLSVersion) -> str | None:
        """The name in the server's certificate, or None if it refuses the version."""
        options = ssl.create_default_context(cafile=self.folder / "ca.crt")
        options.minimum_version = options.maximum_version = version
        try:
            with (
                socket.create_connection(("127.0.0.1", self.port), 60) as plain,
                options.wrap_socket(plain, server_hostname="127.0.0.1") as secured,
            ):
                certificate: Any = secured.getpeercert()
                return str(certificate["subject"][0][0][1])
        except ssl.SSLError:
            return None


def check_client_certificates(setup: Setup) -> None:
    for mode, served in {
        "yes": [True, False, False],
        "optional": [True, True, False],
        "no": [True, True, True],
    }.items():
        with setup.server("--tls-auth-clients", mode):
            found = [setup.is_served(name) for name in ("client", None, "stranger")]
            expect_equal(found, served, f"known, no and foreign certificate under {mode}")


def check_traffic(setup: Setup) -> None:
    with setup.server("--tls-auth-clients", "no") as server:
        # Neither a stalled handshake nor plain text holds anybody up.
        stalled = socket.create_connection(("127.0.0.1", setup.port), 60)
        with socket.create_connection(("127.0.0.1", setup.port), 60) as plain:
            plain.sendall(b"SET plain text\r\n")
            expect(not plain.recv(100).startswith(b"+"), "plain text to be refused")
        client, large = setup.client(None), bytes(range(256)) * 20_000
        pipeline = client.pipeline(transaction=False)
        for _ in range(10):
            pipeline.set("large", large)
            pipeline.get("large")
        expect(pipeline.execute() == [True, large] * 10, "large values to come back")
        expect_equal(server.call("EXISTS", "plain"), 0, "the plain request's key")
        tls = ("--tls", "--cacert", str(setup.folder / "ca.crt"), "-p", str(setup.port))
        expect_equal(run_command(tool("redis-cli"), *tls, "PING"), "PONG\n", "redis-cli")
        stalled.close()


def check_renewal(setup: Setup) -> None:
    old, new = ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3
    with setup.server("--tls-auth-clients", "no") as server:
        expect_equal([setup.handshake(old), setup.handshake(new)], ["server"] * 2, "certificates")
        key = ("tls-key-file", str(setup.folder / "renewed.key"))
        try:
            server.call("CONFIG", "SET", *key)
            raise Failure("a key of another certificate was accepted")
        except redis.ResponseError:
            expect_equal(setup.handshake(new), "server", "the certificate after a refusal")
        certificate = ("tls-cert-file", str(setup.folder / "renewed.crt"))
        server.call("CONFIG", "SET", *key, *certificate, "tls-protocols", "TLSv1.3")
        expect_equal([setup.handshake(old), setup.handshake(new)], [None, "renewed"], "renewal")


def check_bad_files(setup: Setup) -> None:
    for flag, file in [("tls-cert-file", "missing"), ("tls-key-file", "server.crt")]:
        server = setup.server(f"--{flag}", setup.folder / file)
        try:
            run_command(*server.command, seconds=60)
        except Failure as failure:
            complaint = str(failure).split("exited with 1:")[-1]
            expect(flag in complaint, f"{flag} to be named in: {complaint}")
        else:
            raise Failure(f"a bad {flag} was accepted")


def run(context: Context) -> None:
    with tempfile.TemporaryDirectory() as folder:
        setup = Setup(context, Path(folder))
        for check in (check_client_certificates, check_traffic, check_renewal, check_bad_files):
            check(setup)
