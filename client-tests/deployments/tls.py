"""TLS with redis-py and redis-cli: versions, kinds of certificates, renewal and bad files."""

import shutil
import socket
import ssl
import tempfile
from pathlib import Path
from typing import Any

import redis

from testbed import (
    Context,
    Failure,
    Server,
    expect,
    expect_equal,
    free_port,
    run_command,
    tool,
    wait_for,
)

EC_KEY = "ec -pkeyopt ec_paramgen_curve:P-256"
VERSIONS = (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3)


def openssl(folder: Path, words: str) -> str:
    return run_command(tool("openssl"), *words.split(), cwd=folder)


def issue(folder: Path, name: str, authority: str | None, curve: str = "P-256") -> None:
    """Writes NAME.crt and NAME.key: an authority, or a certificate for 127.0.0.1 signed by one."""
    options = f"-x509 -newkey ec -pkeyopt ec_paramgen_curve:{curve} -noenc -days 2"
    options += f" -subj /CN={name} -keyout {name}.key -out {name}.crt"
    if authority:
        options += f" -CA {authority}.crt -CAkey {authority}.key"
        options += f" -addext subjectAltName=IP:127.0.0.1,URI:urn:any,URI:urn:{name}"
        options += " -addext basicConstraints=CA:FALSE"
    else:
        options += " -addext keyUsage=keyCertSign"
    openssl(folder, f"req {options}")


def issue_version_1(
    folder: Path, name: str, authority: str, days: int = 2, key: str = EC_KEY
) -> None:
    """From OpenSSL 3.2 on, a certificate without extensions is of version 1 only on request."""
    openssl(folder, f"req -newkey {key} -noenc -subj /CN={name} -keyout {name}.key -out csr")
    signer = f"-CA {authority}.crt -CAkey {authority}.key -set_serial 171 -out {name}.crt"
    if "-x509v1" in openssl(folder, "req -help"):
        period = (
            f"-days {days}" if days > 0 else "-not_after 200101000000Z -not_before 190101000000Z"
        )
        openssl(folder, f"req -x509v1 -config /dev/null -in csr {period} {signer}")
    else:
        openssl(folder, f"x509 -req -in csr -days {days} {signer}")
    expect("Version: 1" in openssl(folder, f"x509 -text -in {name}.crt"), "version 1")


def spoil_secret(folder: Path, name: str) -> None:
    """Keeps the key's public half, so that a client loads it and then signs wrongly."""
    openssl(folder, f"ec -in {name}.key -outform DER -out der")
    key = bytearray((folder / "der").read_bytes())
    key[20] ^= 1
    (folder / "der").write_bytes(key)
    openssl(folder, f"ec -inform DER -in der -out {name}.key")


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

    def files(self, name: str) -> tuple[str | Path, ...]:
        path = self.folder / name
        return ("--tls-cert-file", f"{path}.crt", "--tls-key-file", f"{path}.key")

    def ask(self, name: str, version: ssl.TLSVersion, request: bytes = b"PING") -> bytes:
        """The reply to a client that shows a certificate and takes any, or nothing if refused."""
        options = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        options.check_hostname, options.verify_mode = False, ssl.CERT_NONE
        options.minimum_version = options.maximum_version = version
        options.load_cert_chain(self.folder / f"{name}.crt", self.folder / f"{name}.key")
        try:
            with (
                socket.create_connection(("127.0.0.1", self.port), 60) as plain,
                options.wrap_socket(plain) as secured,
            ):
                secured.sendall(request + b"\r\n")
                return secured.recv(1000)
        except (ssl.SSLError, ConnectionError):
            return b""

    def admits(self, name: str) -> list[bool]:
        return [self.ask(name, version) == b"+PONG\r\n" for version in VERSIONS]

    def complaint(self, *flags: str | Path) -> str:
        server = self.server(*flags)
        try:
            run_command(*server.command, seconds=60)
        except Failure as failure:
            return str(failure).split("exited with 1:")[-1]
        raise Failure(f"{flags} were accepted")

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


def check_version_1(setup: Setup) -> None:
    issue_version_1(setup.folder, "plain", "ca", key="rsa:2048")
    issue_version_1(setup.folder, "copied", "ca")
    issue_version_1(setup.folder, "expired", "ca", days=-1)
    issue_version_1(setup.folder, "of-a-client", "client")
    # An authority with the real one's name and another key.
    (elsewhere := setup.folder / "elsewhere").mkdir()
    issue(elsewhere, "ca", None)
    issue_version_1(setup.folder, "impostor", "elsewhere/ca")
    trusted = [(setup.folder / f"{name}.crt").read_text() for name in ("ca", "client")]
    (setup.folder / "both.crt").write_text("".join(trusted))
    authorities = ("--tls-ca-cert-file", setup.folder / "both.crt")
    with setup.server(*setup.files("plain"), *authorities) as server:
        expect_equal(setup.admits("plain"), [True, True], "version 1 on both sides")
        expect_equal(setup.admits("copied"), [True, True], "version 1 with a curve's key")
        spoil_secret(setup.folder, "copied")
        for name in ("copied", "expired", "impostor", "of-a-client"):
            expect_equal(setup.admits(name), [False, False], f"the certificate {name}")
        causes = ("has expired", "must be signed directly")
        wait_for("the causes in the log", lambda: all(it in server.log() for it in causes))
        expect_equal(server.info("tls")["tls_server_cert_serial"], "AB", "the serial number")


def check_self_signed(setup: Setup) -> None:
    for name in ("alone", "twin"):
        key = f"-newkey ed25519 -noenc -keyout {name}.key"
        openssl(setup.folder, f"req -x509 {key} -subj /CN=alone -out {name}.crt")
    with setup.server(*setup.files("alone"), "--tls-ca-cert-file", setup.folder / "alone.crt"):
        expect_equal(setup.admits("alone"), [True, True], "one certificate for everything")
        expect_equal(setup.admits("twin"), [False, False], "another of the same name")


def check_unsupported_curve(setup: Setup) -> None:
    issue(setup.folder, "wide", "ca", "P-521")
    complaint = setup.complaint(*setup.files("wide"))
    expect("P-521" in complaint and "P-256" in complaint, f"cause and remedy in: {complaint}")
    with setup.server() as server:
        expect_equal(setup.admits("wide"), [False, False], "a client with such a key")
        wait_for("both causes in the log", lambda: server.log().count("P-384") == 2)


def check_encrypted_keys(setup: Setup) -> None:
    key = ("--tls-key-file", setup.folder / "locked.key")
    files = "-in server.key -passout pass:secret -out locked.key"
    for cipher in ("aes-256-cbc", "des3"):
        openssl(setup.folder, f"pkcs8 -topk8 -v2 {cipher} {files}")
        with setup.server(*key, "--tls-key-file-pass", "secret"):
            expect(setup.is_served("client"), f"a key under {cipher} to work")
    expect("tls-key-file-pass: needed" in setup.complaint(*key), "the missing password's name")
    wrong = setup.complaint(*key, "--tls-key-file-pass", "wrong")
    expect("not the key's password" in wrong, f"the cause in: {wrong}")
    openssl(setup.folder, f"ec -aes256 {files}")
    expect("openssl pkcs8" in setup.complaint(*key), "a remedy for the older encryption")


def check_folder_of_authorities(setup: Setup) -> None:
    (folder := setup.folder / "authorities").mkdir()
    shutil.copy(setup.folder / "other-ca.crt", folder)
    flags = ("--tls-ca-cert-file", "", "--tls-ca-cert-dir", folder)
    expect("openssl rehash" in setup.complaint(*flags), "a remedy for a folder without hashes")
    openssl(folder, "rehash .")
    shutil.copy(setup.folder / "ca.crt", folder)
    with setup.server(*flags):
        found = [setup.is_served(name) for name in ("stranger", "client")]
        expect_equal(found, [True, False], "clients of the hashed authority and of the other")


def check_changes_at_run_time(setup: Setup) -> None:
    old, new = VERSIONS

    def put_in_place(name: str) -> None:
        for ending in ("crt", "key"):
            shutil.copy(setup.folder / f"{name}.{ending}", setup.folder / f"live.{ending}")

    put_in_place("server")
    with setup.server(
        *setup.files("live"), "--tls-auth-clients", "no", "--tls-port", "0"
    ) as server:
        server.call("CONFIG", "SET", "tls-port", setup.port, "tls-auto-reload-interval", 1)
        expect_equal(setup.handshake(old), "server", "the certificate on the new port")
        put_in_place("renewed")
        wait_for("the renewed certificate", lambda: setup.handshake(new) == "renewed")
        server.call("CONFIG", "SET", "tls-ciphers", "HIGH:!ECDSA")
        found = [setup.handshake(old), setup.handshake(new)]
        expect_equal(found, [None, "renewed"], "handshakes with no suite of TLS 1.2 for the key")


def check_users(setup: Setup) -> None:
    with setup.server("--requirepass", "secret") as server:
        for user, state in (("client", "on"), ("urn:client", "on"), ("server", "off")):
            server.call("ACL", "SETUSER", user, state, "+@all")
        for field, name, wanted in [
            ("off", "client", b"-NOAUTH"),
            ("CN", "client", b" user=client "),
            ("URI", "client", b" user=urn:client "),
            ("CN", "server", b"-NOAUTH"),
            ("CN", "renewed", b"-NOAUTH"),
        ]:
            server.call("CONFIG", "SET", "tls-auth-clients-user", field)
            reply = setup.ask(name, ssl.TLSVersion.TLSv1_3, b"CLIENT INFO")
            expect(wanted in reply, f"{wanted!r} for {name} under {field}, not {reply!r}")


def check_bad_files(setup: Setup) -> None:
    for flag, file in [("tls-cert-file", "missing"), ("tls-key-file", "server.crt")]:
        complaint = setup.complaint(f"--{flag}", setup.folder / file)
        expect(flag in complaint, f"{flag} to be named in: {complaint}")


def run(context: Context) -> None:
    with tempfile.TemporaryDirectory() as folder:
        setup = Setup(context, Path(folder))
        for check in (
            check_client_certificates,
            check_traffic,
            check_renewal,
            check_bad_files,
            check_version_1,
            check_self_signed,
            check_unsupported_curve,
            check_encrypted_keys,
            check_folder_of_authorities,
            check_changes_at_run_time,
            check_users,
        ):
            check(setup)
