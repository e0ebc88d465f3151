"""Writes a snapshot and an append-only file that use every type and every kind of model.

    client-tests/python client-tests/tools/scripts/format_fixture.py SERVER_BINARY NEW_FOLDER

`commands.txt` beside them makes the same data. Run this once for each new format version: the files
of an earlier one are never written again.
"""

import json
import random
import shutil
import struct
import sys
import uuid
from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import accumulate
from pathlib import Path

from testbed import Server, expect, wait_for

Command = list[str | bytes]
Row = dict[str, str | bytes] | str

TRAINED_ROWS = 3000
KEPT_ROWS = 8
MODEL_KINDS = [
    *("constant", "categorical", "integer", "decimal", "date", "timestamp", "varint"),
    *("binary number", "buckets", "difference", "markov", "phrases", "pattern", "zstd"),
    *("json", "array of", "format", "delimited", "protobuf", "(other names)"),
]
EVERY_TYPE = """
SET plain text | SET timed text PXAT 99999999999999 | HSET hash z 007 a 1.10
HSET expiring a 1 b 2 | HPEXPIREAT expiring 99999999999998 FIELDS 1 b | RPUSH list c a b a 12
XADD few 1-1 a 1 b 2 | XADD few 1-2 c 3 | XADD few 18446744073709551615-0 a 4 b 5 | XDEL few 1-2
XGROUP CREATE events workers 0 | XREADGROUP GROUP workers ann COUNT 3 STREAMS events >
SADD set x y 1 | ZADD zset -inf low 0.1 middle 1e300 high | PEXPIREAT order:1 99999999999997
"""
LOGGED = """
HSET order:2 note changed | DEL order:3 | SETRANGE large 70000 x | MULTI | LPOP list | SELECT 2
SET elsewhere 1 | EXEC | HSET expiring a 3 b 4 | HPEXPIREAT expiring 99999999999996 FIELDS 1 a
SADD set z | ZADD zset 2 two | RPUSH list d | SELECT 0
XREADGROUP GROUP workers bo COUNT 2 STREAMS events > | XACK events workers 1-1 | LPOP queue
"""

LIBRARY = "#!lua name=greeting\nredis.register_function('greet', function() return 'hello' end)"
COLLECTIONS = ["queue", "crowd", "ranking", "bucket", "events"]
KEPT_ELEMENTS = 300

draw = random.Random(1)
SYLLABLES = ["an", "ber", "co", "del", "fi", "gor", "ha", "in", "jo", "ka", "lin", "mo", "son"]
WORDS = ["".join(draw.choices(SYLLABLES, k=draw.randint(2, 4))) for _ in range(60)]
BOILERPLATE = draw.randbytes(300)


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def order() -> Row:
    placed = datetime(2025, 1, 1) + timedelta(seconds=draw.randrange(1 << 24))
    product, steps = draw.randrange(30), draw.randint(3, 20)
    return {
        "shop": "north",
        "product": WORDS[product],
        "shelf": str(product * 7 % 11),
        "count": str(int(draw.expovariate(1 / 3000))),
        "price": f"{draw.uniform(0, 900):.2f}",
        "placed": placed.isoformat(" "),
        "shipped": (placed + timedelta(seconds=draw.randrange(900))).isoformat(" "),
        "born": (datetime(1950, 1, 1) + timedelta(days=draw.randrange(20_000))).date().isoformat(),
        "phone": f"({draw.randrange(200, 232)}) 555-{draw.randrange(10_000):04}",
        "name": "".join(draw.choices("aaabcdeeefgh", k=draw.randint(4, 14))),
        "walk": bytes(97 + at % 26 for at in accumulate(draw.choices(range(1, 9), k=steps))),
        "log": f"read {draw.getrandbits(17)} rows in {draw.random():.3f} s on node {steps} of 30",
        "note": " ".join(draw.choices(WORDS, k=draw.randint(3, 12))),
        "token": str(uuid.UUID(int=draw.getrandbits(128), version=4)),
    }


def event() -> Row:
    items = [{"sku": draw.randrange(4096)} for _ in range(draw.randint(1, 4))]
    return json.dumps({"id": draw.randrange(1 << 20), "by": draw.choice(WORDS), "items": items})


def line() -> Row:
    cells = [draw.choice(WORDS), f"{draw.uniform(-9, 9):.3f}", draw.choice(["", "a b", "7", "-"])]
    return ",".join([*cells, draw.choice(["n/a", str(draw.randrange(500))]), draw.choice(WORDS)])


def feature() -> Row:
    first, second = (varint(draw.getrandbits(draw.randint(5, 30))) for _ in range(2))
    word = draw.choice(WORDS).encode()
    return {
        "visits": b"\x20" + varint(draw.randrange(100_000)),
        "score": b"\x29" + struct.pack("<d", draw.uniform(0, 100)),
        "seen": b"\x08%b\x12%c%b\x18%b" % (first, len(word), word, second),
        "created": BOILERPLATE[:40] + struct.pack(">q", 1_750_000_000_000 + draw.getrandbits(30)),
    }


def scores() -> Row:
    return {f"user:{draw.getrandbits(24)}": str(draw.randrange(9)) for _ in range(3)}


def page() -> Row:
    items = [f'<li id="{draw.getrandbits(96):x}">{draw.choice(WORDS)}</li>\n' for _ in range(3)]
    return f"<ul>{''.join(draw.choices(items, k=draw.randint(20, 40)))}</ul>"


TABLES: list[Callable[[], Row]] = [order, event, line, feature, scores, page]


def write_row(key: str, row: Row) -> Command:
    if isinstance(row, str):
        return ["SET", key, row]
    return ["HSET", key, *(word for pair in row.items() for word in pair)]


def write_elements(number: int) -> list[Command]:
    """One more element for each of `COLLECTIONS`."""
    text = f'{{"number": {number}, "by": "{draw.choice(WORDS)}", "state": "waiting"}}'
    return [
        ["RPUSH", "queue", text],
        ["SADD", "crowd", text],
        ["ZADD", "ranking", str(number / 4), text],
        ["HSET", "bucket", str(number), text],
        ["XADD", "events", f"1-{number + 1}", "by", draw.choice(WORDS), "text", text],
    ]


def remove_element(command: Command) -> Command:
    name, key, *words = command
    if name == "RPUSH":
        return ["RPOP", key]
    remove = {"SADD": "SREM", "ZADD": "ZREM", "HSET": "HDEL", "XADD": "XDEL"}[str(name)]
    return [remove, key, words[-1 if name == "ZADD" else 0]]


def fill_collections(server: Server) -> list[Command]:
    """As `fill`, for elements, rows whose fields expire, long strings and learned patterns."""
    elements = [command for number in range(TRAINED_ROWS) for command in write_elements(number)]
    rows: list[Command] = []
    for number in range(TRAINED_ROWS):
        key = f"expiring:order:{number}"
        rows.append(write_row(key, {"a": draw.choice(WORDS), "b": "waiting", "shop": "north"}))
        rows.append(["HPEXPIREAT", key, str(99999999999000 + number), "FIELDS", "1", "b"])
    run(server, elements + rows)
    server.call("BLITZ.TRAIN")
    server.settle()
    kept = len(COLLECTIONS) * KEPT_ELEMENTS
    run(server, [*map(remove_element, elements[kept:])])
    server.call("DEL", *(row[1] for row in rows[2 * KEPT_ROWS :]))
    rest: list[Command] = [
        ["XSETID", "events", f"1-{TRAINED_ROWS}", "ENTRIESADDED", str(TRAINED_ROWS)],
        ["SET", "long", " ".join(WORDS) * 300],
        ["FUNCTION", "LOAD", LIBRARY],
    ]
    rest[0] += ["MAXDELETEDID", f"1-{TRAINED_ROWS}"]
    return elements[:kept] + rows[: 2 * KEPT_ROWS] + run(server, rest)


def parse(text: str) -> list[Command]:
    return [[*part.split()] for part in text.replace("\n", "|").split("|") if part.strip()]


def spell(command: Command) -> str:
    def character(byte: int) -> str:
        return chr(byte) if 32 <= byte < 127 and byte not in b'"\\' else f"\\x{byte:02x}"

    words = (word.encode() if isinstance(word, str) else word for word in command)
    return " ".join(f'"{"".join(map(character, word))}"' for word in words) + "\n"


def run(server: Server, commands: list[Command]) -> list[Command]:
    client = server.client(protocol=2)
    client.response_callbacks.clear()
    pipeline = client.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    pipeline.execute()
    return commands


def fill(server: Server) -> list[Command]:
    """Trains on many rows and keeps a few. Returns the commands that make what is left."""
    tables = [
        [write_row(f"{table.__name__}:{number}", table()) for number in range(TRAINED_ROWS)]
        for table in TABLES
    ]
    for rows in tables:
        run(server, rows)
    server.call("BLITZ.TRAIN")
    server.settle()
    models = repr([server.call("BLITZ.MODEL", f"{table.__name__}:*") for table in TABLES])
    missing = [kind for kind in MODEL_KINDS if kind not in models]
    expect(not missing, f"models of the kinds {missing} among {models}")
    for rows in tables:
        server.call("DEL", *(row[1] for row in rows[KEPT_ROWS:]))
    return [row for rows in tables for row in rows[:KEPT_ROWS]] + run(server, parse(EVERY_TYPE))


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with Server(Path(sys.argv[1]).absolute(), "--blitz-compression", "no") as server:
        commands = fill_collections(server) + fill(server)
        server.call("CONFIG", "SET", "appendonly", "yes")
        wait_for("the base", lambda: server.info()["aof_rewrite_in_progress"] == "0")
        commands += run(server, parse(LOGGED))
        server.call("SAVE")
        locks = shutil.ignore_patterns("*.lock")
        folder = Path(shutil.copytree(server.folder, sys.argv[2], ignore=locks))
    (folder / "commands.txt").write_text("".join(map(spell, commands)))


if __name__ == "__main__":
    main()
