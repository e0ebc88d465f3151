"""Generated data in the shapes that applications keep in Redis, filled from the public tables."""

import csv
import html
import json
import pickle
import random
import uuid
import zlib
from base64 import urlsafe_b64encode
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

Row = dict[str, str | int]
Words = tuple[bytes, ...]
START_SECONDS = 1_767_225_600


@dataclass(frozen=True)
class Item:
    """A write, the read that returns what it wrote, and the requests that write it once more."""

    write: Words
    read: Words
    rewrite: tuple[Words, ...]


def _words(*words: object) -> Words:
    return tuple(word if isinstance(word, bytes) else str(word).encode() for word in words)


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _string(key: str, value: bytes) -> Item:
    write = _words("SET", key, value, "EX", 86_400)
    return Item(write, _words("GET", key), (write,))


def _pushed(key: str, value: bytes) -> Item:
    write = _words("RPUSH", key, value)
    return Item(write, _words("LINDEX", key, 0), (write, _words("LPOP", key)))


class Applications:
    """Each method yields `count` items. Tokens, times and the choice of rows are random."""

    def __init__(self, tables: Mapping[str, Path]) -> None:
        self.random = random.Random(7)
        self.flights, self.cities = (self._read(tables[name]) for name in ("flights", "cities"))

    @staticmethod
    def _read(path: Path) -> list[Row]:
        with path.open(encoding="utf-8", newline="") as lines:
            return [
                {
                    name: int(cell) if cell.removeprefix("-").isdecimal() else cell
                    for name, cell in row.items()
                }
                for row in csv.DictReader(lines)
            ]

    def _uuid(self) -> uuid.UUID:
        return uuid.UUID(bytes=self.random.randbytes(16), version=4)

    def _flight(self) -> Row:
        return self.random.choice(self.flights)

    def _city(self) -> Row:
        return self.random.choice(self.cities)

    def _run_of_flights(self, most: int) -> list[Row]:
        start = self.random.randrange(len(self.flights) - most)
        return self.flights[start : start + self.random.randint(most // 10, most)]

    def _job(self, number: int) -> bytes:
        return _json(
            {
                "task": self.random.choice(["SendReceipt", "RefreshFare", "NotifyDelay"]),
                "id": self.random.randbytes(8).hex(),
                "args": {"booking": number, "city": self._city()["name"]},
                "attempts": 0,
                "queued_at": round(START_SECONDS + number / 50 + self.random.random(), 3),
            }
        )

    def sessions(self, count: int) -> Iterator[Item]:
        for number in range(count):
            city = self._city()
            session = {
                "user_id": number,
                "csrf": urlsafe_b64encode(self.random.randbytes(18)).decode(),
                "locale": city["countrycode"],
                "time_zone": city["timezone"],
                "cookie": {"path": "/", "secure": True, "http_only": True, "max_age": 1_209_600},
                "seen_at": START_SECONDS + self.random.randrange(86_400),
            }
            yield _string(f"session:{self._uuid()}", _json(session))

    def pickles(self, count: int) -> Iterator[Item]:
        return (_string(f"flight:{n}", pickle.dumps(self._flight())) for n in range(count))

    def tenants(self, count: int) -> Iterator[Item]:
        names = [str(row["name"]).lower() for row in self.cities if str(row["name"]).isalpha()]
        names = self.random.sample([name for name in names if name.isascii()], 150)
        for number in range(count):
            kind, row = self.random.choice([("trips", self._flight), ("places", self._city)])
            yield _string(f"{self.random.choice(names)}:{kind}:{number}", _json(row()))

    def api_responses(self, count: int) -> Iterator[Item]:
        for _ in range(count):
            yield _string(f"api:{self._uuid().hex}", _json({"flights": self._run_of_flights(80)}))

    def html_pages(self, count: int) -> Iterator[Item]:
        for number in range(count):
            cells = [
                "".join(
                    f'<td class="{name}">{html.escape(str(it))}</td>' for name, it in row.items()
                )
                for row in self._run_of_flights(40)
            ]
            rows = "".join(f"<tr>{line}</tr>\n" for line in cells)
            page = f"<!doctype html><title>Board {number}</title><table>\n{rows}</table>"
            yield _string(f"page:/boards/{number}", page.encode())

    def queue(self, count: int) -> Iterator[Item]:
        return (_pushed("jobs", self._job(number)) for number in range(count))

    def schedule(self, count: int) -> Iterator[Item]:
        for number in range(count):
            job = self._job(number)
            write = _words("ZADD", "delayed", START_SECONDS + self.random.randrange(86_400), job)
            removal = _words("ZREM", "delayed", job)
            yield Item(write, _words("ZSCORE", "delayed", job), (removal, write))

    def feeds(self, count: int) -> Iterator[Item]:
        for _ in range(count):
            yield _pushed(f"feed:{self.random.randrange(count // 10)}", _json(self._flight()))

    def big_hash(self, count: int) -> Iterator[Item]:
        for number in range(count):
            write = _words("HSET", "places", number, _json(self._city()))
            yield Item(write, _words("HGET", "places", number), (write,))

    def stream(self, count: int) -> Iterator[Item]:
        for number in range(1, count + 1):
            fields = [*chain.from_iterable(self._flight().items())]
            entry = f"{START_SECONDS * 1000 + 20 * number}-0"
            again = _words("XADD", "board", "MAXLEN", "~", count, "*", *fields)
            read = _words("XRANGE", "board", entry, entry)
            yield Item(_words("XADD", "board", entry, *fields), read, (again,))

    def compressed(self, count: int) -> Iterator[Item]:
        for number in range(count):
            yield _string(f"view:{number}", zlib.compress(_json(self._run_of_flights(30))))

    def vectors(self, count: int) -> Iterator[Item]:
        return (_string(f"vector:{n}", self.random.randbytes(1024)) for n in range(count))


Workload = Callable[[Applications, int], Iterator[Item]]

SHRINKING: dict[str, tuple[Workload, int]] = {
    "Sessions as JSON": (Applications.sessions, 150_000),
    "Pickled flights": (Applications.pickles, 150_000),
    "JSON under 150 tenants' names": (Applications.tenants, 150_000),
    "JSON responses of 2 to 25 KB": (Applications.api_responses, 8_000),
    "HTML tables of 2 to 25 KB": (Applications.html_pages, 8_000),
    "A list of JSON jobs": (Applications.queue, 200_000),
    "A sorted set of JSON jobs": (Applications.schedule, 200_000),
    "Lists of about ten JSON flights": (Applications.feeds, 150_000),
    "One hash of JSON places": (Applications.big_hash, 200_000),
    "A stream of flights": (Applications.stream, 200_000),
}
NOT_SHRINKING: dict[str, tuple[Workload, int]] = {
    "Values that the client compressed": (Applications.compressed, 40_000),
    "Random bytes, 1 KB": (Applications.vectors, 40_000),
}


def mixture(applications: Applications) -> list[Item]:
    """A third of each kind that shrinks, in turns as one application would write them."""
    kinds = [list(workload(applications, count // 3)) for workload, count in SHRINKING.values()]
    placed = [(at / len(items), item) for items in kinds for at, item in enumerate(items)]
    return [item for _, item in sorted(placed, key=lambda pair: pair[0])]
