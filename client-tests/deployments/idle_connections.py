"""5,000 idle connections take no more resident memory each than they do in Valkey."""

import resource
import time

from testbed import Context, Server, expect, expect_equal, tool
from testbed.wire import Wire

CONNECTIONS = 5000
# Valkey frees a client's buffers once it has been idle for a few seconds.
IDLE_SECONDS = 5


def bytes_each(server: Server) -> float:
    before = server.resident_bytes()
    wires = [Wire(server.port) for _ in range(CONNECTIONS)]
    for wire in wires:
        expect_equal(wire.call(b"PING"), b"PONG", "PING")
    time.sleep(IDLE_SECONDS)
    expect(int(server.info("clients")["connected_clients"]) >= CONNECTIONS, "all to be connected")
    return (server.resident_bytes() - before) / CONNECTIONS


def run(context: Context) -> None:
    _, files_max = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (files_max, files_max))
    with context.server() as server:
        ours = bytes_each(server)
    with Server(tool("valkey-server")) as server:
        theirs = bytes_each(server)
    print(f"{ours:,.0f} bytes a connection; Valkey {theirs:,.0f}")
    expect(ours <= theirs, "no more than Valkey's")
