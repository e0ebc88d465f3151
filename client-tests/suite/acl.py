"""Restricted users get Valkey's answer to every command, and commands declare Valkey's rights.

The requests are made from Valkey's own description of each command, so a new one is tried unasked.
"""

import random
from collections.abc import Iterator, Sequence
from typing import Any

from testbed import Context, Failure, Server, expect, tool
from testbed.wire import BATCH_REQUESTS, Wire, request

Words = list[bytes]

SLOT = b"<name>"
"""Stands for a key or channel until it is given one of `NAMES`."""

NAMES = [b"both:1", b"read:1", b"write:1", b"other"]
SAMPLES = {b"host": b"127.0.0.1", b"port": b"0", b"numkeys": b"1"}
FAULTS_SHOWN_MAX = 40
SCRIPT = b"return redis.pcall(unpack(ARGV))"

RESTRICTIONS = [
    "",
    "+@all",
    "+@all ~both:* %R~read:* %W~write:* &both:* &read:?",
    "+@all %R~* &*",
    "+@all %W~* &both:1",
    "+@all ~* &* db=0",
    "+@all ~* &* db=1",
    "+@all ~* &* db=0,1",
    "+@all ~* &* resetdbs",
    "+@read ~both:* (+@write ~write:* ~both:*) (+@pubsub &other) (+@all ~read:* db=1)",
]


def install() -> None:
    tool("valkey-server")


def fields(pairs: list[Any]) -> dict[bytes, Any]:
    return dict(zip(pairs[::2], pairs[1::2], strict=True))


def replies(wire: Wire, requests: Sequence[Words]) -> list[Any]:
    """An error is a `str`, which no other reply is."""
    found: list[Any] = []
    for start in range(0, len(requests), BATCH_REQUESTS):
        batch = requests[start : start + BATCH_REQUESTS]
        wire.socket.sendall(b"".join(request(*words) for words in batch))
        for _ in batch:
            try:
                found.append(wire.read())
            except Failure as error:
                found.append(str(error))
    return found


def declarations(wire: Wire) -> dict[bytes, dict[str, Any]]:
    """What `COMMAND` says of each command and subcommand."""
    found = {}
    pending = wire.call(b"COMMAND")
    while pending:
        name, arity, flags, first, last, step, categories, _, specs, subcommands = pending.pop()
        pending += subcommands
        specs = [fields(spec) for spec in specs]
        # Valkey lists shard channels as keys that are none, for cluster clients.
        specs = [spec for spec in specs if b"not_key" not in spec[b"flags"]]
        found[name] = {
            "arity": arity,
            "categories": categories,
            "key positions": specs and (first, last, step, b"movablekeys" in flags),
            "key flags": [spec[b"flags"] for spec in specs],
            "key searches": [(spec[b"begin_search"], spec[b"find_keys"]) for spec in specs],
        }
    return found


def spellings(argument: dict[bytes, Any]) -> list[Words]:
    """Ways to give an argument, the plainest first."""
    name, kind = argument[b"name"], argument[b"type"]
    parts = argument.get(b"arguments", [])
    if kind == b"oneof":
        forms = [form for part in parts for form in spellings(fields(part))]
    elif kind == b"block":
        forms = sequences(parts)
    elif kind == b"pure-token":
        forms = [[]]
    elif kind in (b"key", b"pattern") or name.endswith(b"channel"):
        forms = [[SLOT]]
    else:
        forms = [[SAMPLES.get(name, b"1")]]
    token = argument.get(b"token")
    return [[token.strip(b'"'), *form] if token else form for form in forms]


def sequences(arguments: list[Any]) -> list[Words]:
    """The plainest form, and each that differs from it in one argument."""
    choices: list[list[Words]] = []
    for argument in map(fields, arguments):
        flags, forms = argument.get(b"flags", []), spellings(argument)
        repeated = [forms[0] * 2] if b"multiple" in flags and b"token" not in argument else []
        choices.append([[]] * (b"optional" in flags) + forms + repeated)
    plainest = [forms[0] for forms in choices]
    variants = [plainest] + [
        [*plainest[:at], form, *plainest[at + 1 :]]
        for at, forms in enumerate(choices)
        for form in forms[1:]
    ]
    return [[word for form in variant for word in form] for variant in variants]


def requests_of(name: bytes, documentation: list[Any]) -> Iterator[Words]:
    """The plainest request first, then each form with each name in each place."""
    for form in sequences(fields(documentation).get(b"arguments", [])):
        words = name.split(b"|") + form
        usual = [NAMES[0] if word == SLOT else word for word in words]
        yield usual
        for at in (at for at, word in enumerate(words) if word == SLOT):
            yield from ([*usual[:at], other, *usual[at + 1 :]] for other in NAMES[1:])


def random_rules(names: list[bytes], categories: list[bytes], seed: int) -> Words:
    draw = random.Random(seed)
    families = [name.split(b"|")[0] for name in names]
    kinds = [[b"@" + name for name in categories], names, families]
    rules = [draw.choice([b"+", b"-"]) + draw.choice(draw.choice(kinds)) for _ in range(30)]
    return [b"~*", b"&*", draw.choice([b"+@all", b"-@all"]), *rules]


class Comparison:
    """Ours and Valkey, in that order."""

    def __init__(self, servers: Sequence[Server]) -> None:
        self.admins = [Wire(server.port) for server in servers]
        self.users = [Wire(server.port) for server in servers]
        self.faults: dict[bytes, str] = {}
        self.tried = self.refused = 0
        self.rules: Words = []
        self.digest = self.administer(b"SCRIPT", b"LOAD", SCRIPT)

    def administer(self, *words: bytes) -> Any:
        ours, theirs = (wire.call(*words) for wire in self.admins)
        expect(ours == theirs, f"{words} gives {ours!r}, and on Valkey {theirs!r}")
        return ours

    def compare(
        self, wires: list[Wire], prefix: Words, requests: list[Words], whole: bool = True
    ) -> list[Any]:
        """Gives Valkey's replies. Unless `whole`, only refusals have to be equal."""
        both = [replies(wire, [prefix + words for words in requests]) for wire in wires]
        for words, ours, theirs in zip(requests, *both, strict=True):
            self.tried += 1
            self.refused += "ermissions" in str(theirs)
            if ours != theirs and (whole or "ermissions" in f"{ours} {theirs}"):
                fault = f"{prefix + words} as {self.rules} gives {ours!r}, not {theirs!r}"
                self.faults.setdefault(words[0], fault)
        return both[1]

    def try_as(self, rules: Words, requests: list[Words], harmless: set[bytes]) -> None:
        """Asks about each request, and sends those that are refused or may safely run."""
        self.rules = rules
        self.administer(b"ACL", b"SETUSER", b"ada", b"reset", b"on", b"nopass", *rules)
        self.administer(b"ACL", b"GETUSER", b"ada")
        self.compare(self.users, [], [[b"AUTH", b"ada", b"x"]])
        answers = self.compare(self.admins, [b"ACL", b"DRYRUN", b"ada"], requests)
        sent = [
            words
            for words, answer in zip(requests, answers, strict=True)
            if "ermissions" in str(answer) or words[0] in harmless
        ]
        self.compare(self.users, [], sent, whole=False)
        self.administer(b"ACL", b"SETUSER", b"ada", b"(+evalsha|%b)" % self.digest)
        self.compare(self.users, [b"EVALSHA", self.digest, b"0"], sent, whole=False)


def run(context: Context) -> None:
    with context.server() as server, Server(tool("valkey-server")) as valkey:
        both = Comparison([server, valkey])
        ours, theirs = map(declarations, both.admins)
        names = sorted(ours.keys() & theirs.keys())
        faults = [
            f"{name.decode()} has the {what} {ours[name][what]}, not {expected}"
            for name in names
            for what, expected in theirs[name].items()
            if ours[name][what] != expected
        ]

        documentation = fields(both.admins[1].call(b"COMMAND", b"DOCS", *names))
        forms = {name: list(requests_of(name, documentation[name])) for name in names}
        # Valkey finds no key at all in a `PFMERGE` without sources, and so checks none.
        forms[b"pfmerge"] = [words for words in forms[b"pfmerge"] if len(words) > 2]
        every = [words for requests in forms.values() for words in requests]
        plainest = [requests[0] for requests in forms.values()]
        harmless = {
            name.split(b"|")[0]
            for name in names
            if {b"@read", b"@write"} & set(theirs[name]["categories"])
            and not {b"@blocking", b"@admin", b"@scripting"} & set(theirs[name]["categories"])
        }
        both.compare(both.admins, [b"COMMAND", b"GETKEYSANDFLAGS"], every)
        for rules in RESTRICTIONS:
            both.try_as(rules.encode().split(), every, harmless)

        categories = both.administer(b"ACL", b"CAT")
        for category in categories:
            for start, rule in [(b"-@all", b"+@"), (b"+@all", b"-@")]:
                both.try_as([b"~*", b"&*", start, rule + category], plainest, harmless)
        for seed in range(5 if context.quick else 100):
            both.try_as(random_rules(names, categories, seed), plainest, harmless)

    faults += both.faults.values()
    expect(not faults, "\n".join([f"{len(faults)} differences:", *faults[:FAULTS_SHOWN_MAX]]))
    expect(both.refused > both.tried // 10, f"only {both.refused} of {both.tried} were refused")
    print(f"{len(names)} commands, {both.tried} replies compared, {both.refused} of them refusals")
