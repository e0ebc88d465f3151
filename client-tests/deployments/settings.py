"""Every setting of Redis and Valkey, through CONFIG, and the files that they rewrite."""

from pathlib import Path

import redis

from testbed import Context, Server, expect, expect_equal, tool

PEERS = ("valkey-server", "redis-server")

OWN_DEFAULTS = {"client-output-buffer-limit", "io-threads", "maxmemory-clients", "syslog-ident"}
"""Where BlitzKV has the default of neither peer, as docs/configuration.md lists."""

OF_THE_RUN = {"dir", "port"}

NOT_COMPARED = {"io-threads", "rdma-bind"}
"""Valkey changes the first at run time, and refuses any value of the second in this build."""

WRONG_VALUES = ("-77777777777777", "x", "99999999999")

HOSTS = {"bind", "bind-source-addr"}
"""A server would look a wrong value up."""

CHECKED_OTHERWISE = {
    *("cluster-announce-client-ipv4", "cluster-announce-client-ipv6", "cluster-blacklist-ttl"),
    *("locale-collate", "proc-title-template", "repl-backlog-ttl"),
}
"""Here these take any text, having no effect, or a smaller range of seconds."""

PASSWORDS = {"requirepass"}

CHANGES = {
    "activerehashing": "no",
    "appendonly": "yes",
    "client-output-buffer-limit": "normal 5mb 0 0 slave 9mb 2mb 7 pubsub 1mb 0 0",
    "hash-max-ziplist-entries": "7",
    "hz": "50",
    "latency-monitor-threshold": "100",
    "latency-tracking-info-percentiles": "50.5 100",
    "maxmemory": "1gb",
    "maxmemory-policy": "allkeys-lfu",
    "min-replicas-to-write": "1",
    "notify-keyspace-events": "Ex",
    "oom-score-adj-values": "1 2 3",
    "proc-title-template": "{title} {port}",
    "replica-read-only": "no",
    "shutdown-on-sigterm": "nosave now",
    "slowlog-max-len": "5",
    "stream-node-max-entries": "9",
    "tls-protocols": "TLSv1.2 TLSv1.3",
}
PASSWORD = 'a "quoted" \\ word'


def install() -> None:
    for peer in PEERS:
        tool(peer)


def settings(server: Server) -> dict[str, str]:
    flat = [word.decode() for word in server.call("CONFIG", "GET", "*")]
    expect_equal(len(set(flat[::2])), len(flat) // 2, "the count of different names")
    return dict(zip(flat[::2], flat[1::2], strict=True))


def answer(server: Server, name: str, value: str) -> str:
    """Without the name in an error, since a peer may give an alias."""
    try:
        server.call("CONFIG", "SET", name, value)
    except redis.ResponseError as error:
        return str(error).split("') - ")[-1]
    return "OK"


def check_names(context: Context) -> None:
    with Server(tool(PEERS[0])) as valkey, Server(tool(PEERS[1])) as old, context.server() as ours:
        new_values, old_values, own = settings(valkey), settings(old), settings(ours)
        names = new_values.keys() | old_values.keys()
        expect(len(names) > 200, "the peers to list their settings")
        expect_equal(names - own.keys(), set(), "the names that CONFIG GET lacks")
        differing = {n for n in names if own[n] not in (new_values.get(n), old_values.get(n))}
        expect_equal(differing - OF_THE_RUN, OWN_DEFAULTS, "the settings with other defaults")

        faults, probes = [], 0
        for name in sorted(names - NOT_COMPARED):
            peer, values = (valkey, new_values) if name in new_values else (old, old_values)
            answers = [(answer(ours, name, own[name]), answer(peer, name, values[name]))]
            for value in () if name in HOSTS | CHECKED_OTHERWISE | PASSWORDS else WRONG_VALUES:
                answers.append((answer(ours, name, value), answer(peer, name, value)))
                answer(ours, name, own[name])
                answer(peer, name, values[name])
            probes += len(answers)
            faults += [f"{name}: {a!r}, not {b!r}" for a, b in answers if a != b]
        expect(not faults, "CONFIG SET to answer as the peer does:\n" + "\n".join(faults))
        expect_equal(settings(ours), own, "the settings after each was set to itself")
        print(f"{len(names)} names, {probes} answers of CONFIG SET")


def started_from(binary: Path, text: str) -> Server:
    server = Server(binary, config=text)
    server.password = PASSWORD
    return server


def rewritten(server: Server) -> str:
    """Without the data folder, which goes when the server does."""
    server.call("CONFIG", "REWRITE")
    lines = (server.folder / "server.conf").read_text().splitlines(keepends=True)
    return "".join(line for line in lines if not line.startswith("dir "))


def check_rewritten_files(context: Context, peer: Path) -> None:
    with Server(peer, config="databases 32\n") as source:
        for name, value in {**CHANGES, "requirepass": PASSWORD}.items():
            source.call("CONFIG", "SET", name, value)
        source.call("ACL", "SETUSER", "reader", "on", ">secret", "~app:*", "+get")
        wanted, text = settings(source), rewritten(source)

    def expect_settings(server: Server) -> None:
        found = settings(server)
        for name in (*CHANGES, "databases", "requirepass"):
            expect_equal(found[name], wanted[name], f"{name} from a file of {peer.name}")
        reader = server.client(username="reader", password="secret", protocol=2)
        expect_equal(reader.get("app:1"), None, "what the file's user reads")
        for client in (reader, server.client(password=None, protocol=2)):
            try:
                client.get("other")
            except (redis.exceptions.NoPermissionError, redis.AuthenticationError):
                continue
            expect(False, "a key to be closed to those whom the file does not allow")

    with started_from(context.binary, text) as ours:
        expect_settings(ours)
        wanted |= {"hz": "20", "maxmemory": "0"}
        ours.call("CONFIG", "SET", "hz", "20", "maxmemory", "0")
        text = rewritten(ours)
    for binary in (context.binary, peer):
        with started_from(binary, text) as server:
            expect_settings(server)


def check_a_file_of_every_setting(context: Context, peer: Path) -> None:
    with Server(peer) as source:
        values = settings(source)
    many_words = {"bind", "client-output-buffer-limit", "oom-score-adj-values"}
    many_words.add("latency-tracking-info-percentiles")
    # No line can say that there is no primary.
    names = values.keys() - {"replicaof", "slaveof", "dir"}
    lines = [f"{n} {values[n]}" if n in many_words else f'{n} "{values[n]}"' for n in sorted(names)]
    with context.server(config="\n".join(lines)) as ours:
        found = settings(ours)
        differing = {name for name in names - OF_THE_RUN if found[name] != values[name]}
        expect_equal(differing, set(), f"the settings of {peer.name} that were not kept")
        expect(not ours.is_blitzkv or "activedefrag" in ours.log(), "a warning of those ignored")


def run(context: Context) -> None:
    check_names(context)
    for peer in map(tool, PEERS):
        check_a_file_of_every_setting(context, peer)
        check_rewritten_files(context, peer)
