"""redis-cli: --pipe, --scan, --bigkeys, --memkeys, --stat and the interactive prompt."""

import os
import re

from testbed import Context, Server, expect, expect_equal, orders, run_command, scenario, tool
from testbed.terminal import on_terminal

KEYS = orders.ROWS + 5


def install() -> None:
    tool("redis-cli")


def cli(server: Server, *arguments: str, stdin: bytes = b"") -> str:
    return run_command(tool("redis-cli"), "-p", server.port, *arguments, stdin=stdin)


def pipe(server: Server) -> None:
    requests = []
    for number in range(orders.ROWS):
        fields = [word for pair in orders.row(number).items() for word in pair]
        words = [b"HSET", b"order:%d" % number, *fields]
        requests.append(b"*%d\r\n" % len(words))
        requests += [b"$%d\r\n%b\r\n" % (len(word), word) for word in words]
    output = cli(server, "--pipe", stdin=b"".join(requests))
    expect(f"errors: 0, replies: {orders.ROWS}" in output, f"every reply in:\n{output}")
    scenario.expect_loaded(scenario.Target(server.port, [server]), server.client())

    inline = [
        "SET essay " + "".join(f"{n * n:x}" for n in range(2000)),
        "RPUSH queue 'lorem ipsum' \"tab\\there\" c",
        "SADD tags a b",
        "ZADD board 1 a 2 b 3 c 4 d",
        "HSET wide " + " ".join(f"field{n} {n}" for n in range(300)),
    ]
    output = cli(server, "--pipe", stdin="\n".join([*inline, ""]).encode())
    expect(f"errors: 0, replies: {len(inline)}" in output, f"every reply in:\n{output}")
    expect_equal(server.call("LRANGE", "queue", 0, 1), [b"lorem ipsum", b"tab\there"], "quoting")


def scan(server: Server) -> None:
    expect_equal(len(set(cli(server, "--scan").splitlines())), KEYS, "keys")
    found = set(cli(server, "--scan", "--pattern", "order:6999?").splitlines())
    expect_equal(found, {f"order:6999{digit}" for digit in range(10)}, "keys that match")


def expect_biggest(output: str, kind: str, key: str, size: str) -> None:
    pattern = rf"Biggest +{kind} found '?\"{key}\"'? has {size}"
    expect(re.search(pattern, output), f"{pattern!r} in:\n{output[-1500:]}")


def bigkeys(server: Server) -> None:
    output = cli(server, "--bigkeys")
    expect_biggest(output, "hash", "wide", "300 fields")
    expect_biggest(output, "list", "queue", "3 items")
    expect_biggest(output, "set", "tags", "2 members")
    expect_biggest(output, "zset", "board", "4 members")
    expect_biggest(output, "string", "essay", f"{server.call('STRLEN', 'essay')} bytes")


def memkeys(server: Server) -> None:
    output = cli(server, "--memkeys")
    expect_biggest(output, "hash", "wide", r"\d{4,} bytes")
    expect_biggest(output, "string", "essay", r"\d{4,} bytes")


def stat(server: Server) -> None:
    with on_terminal(tool("redis-cli"), "-p", server.port, "--stat", "-i", "0.1") as terminal:
        # Keys, memory, clients, blocked clients, requests and connections.
        terminal.read_past(rf"\n{KEYS} +[\d.]+[KM] +[1-9]\d* +0 +\d{{5,}} \(\+\d+\) +[1-9]")


def interactive(server: Server) -> None:
    conversation = [
        ("hgetall order:3", r'1\) "id"\s+2\) "3"\s+3\) "city"\s+4\) "Lima"'),
        ('set greeting "two words"', r"\nOK"),
        ("get greeting", r'\n"two words"'),
        ("get order:3", r"\(error\) WRONGTYPE"),
        ("help hset", r"summary:\S* \w+"),
        ("hello 3", r'"proto" => \(integer\) 3'),
        ("hgetall order:3", r'1# "id" => "3"'),
        ("select 2", r"\nOK"),
    ]
    prompt = rf"127\.0\.0\.1:{server.port}"
    no_history = {"REDISCLI_HISTFILE": os.devnull, "REDISCLI_RCFILE": os.devnull}
    with on_terminal(tool("redis-cli"), "-p", server.port, env=no_history) as terminal:
        for typed, shown in conversation:
            terminal.read_past(f"{prompt}> ")
            terminal.type(f"{typed}\r")
            terminal.read_past(shown)
        terminal.read_past(rf"{prompt}\[2\]> ")
        terminal.type("hincrbyf\t")
        terminal.read_past("HINCRBYFLOAT")


def run(context: Context) -> None:
    steps = [pipe, scan, bigkeys, memkeys, stat, interactive]
    with context.server() as server:
        for step in steps:
            step(server)
    print(", ".join(step.__name__ for step in steps))
