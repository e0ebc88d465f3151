"""Compares everything that two servers hold."""

from typing import Any

from testbed.checks import Failure
from testbed.server import Server

READERS = {
    b"string": ["GET"],
    b"hash": ["HGETALL"],
    b"list": ["LRANGE", "0", "-1"],
    b"set": ["SMEMBERS"],
    b"zset": ["ZRANGE", "0", "-1", "WITHSCORES"],
}
# The rest is about the layout, or about reads, which Redis 7.0 does not replicate in full.
STREAM_FIELDS = (b"last-generated-id", b"max-deleted-entry-id", b"entries-added", b"entries")


def _read(kind: bytes, key: bytes) -> list[str | bytes]:
    if kind == b"stream":
        return ["XINFO", "STREAM", key, "FULL", "COUNT", "0"]
    return [READERS[kind][0], key, *READERS[kind][1:]]


def _fields(flat: Any) -> dict[bytes, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


def _comparable_stream(value: Any) -> object:
    stream = _fields(value)
    groups = [
        [group[name] for name in (b"name", b"last-delivered-id", b"pending")]
        + [_fields(consumer)[b"name"] for consumer in group[b"consumers"]]
        for group in map(_fields, stream[b"groups"])
    ]
    return groups, [stream[name] for name in STREAM_FIELDS]


def _comparable(kind: bytes, value: Any) -> object:
    """Drops what servers may differ in: the order of fields and members, and a score's spelling."""
    if kind == b"hash":
        return _fields(value)
    if kind == b"stream":
        return _comparable_stream(value)
    if kind == b"zset":
        return list(zip(value[::2], map(float, value[1::2]), strict=True))
    return set(value) if kind == b"set" else value


def contents(server: Server, field_expiries: bool) -> dict[tuple[int, bytes], list[object]]:
    """The value and the absolute expiry times of each key, by database and key."""
    found = {}
    for name in server.info("keyspace"):
        database = int(name.removeprefix("db"))
        client = server.client(db=database, protocol=2)
        keys = list(set(client.scan_iter(count=5000)))
        client.response_callbacks.clear()
        pipeline = client.pipeline(transaction=False)
        for key in keys:
            pipeline.type(key)
        kinds = dict(zip(keys, pipeline.execute(), strict=True))
        for key, kind in kinds.items():
            pipeline.execute_command(*_read(kind, key))
            pipeline.execute_command("PEXPIRETIME", key)
        replies = pipeline.execute()
        for key, value, expiry in zip(keys, replies[::2], replies[1::2], strict=True):
            found[database, key] = [_comparable(kinds[key], value), expiry]
            if field_expiries and kinds[key] == b"hash":
                fields = sorted(value[::2])
                pipeline.execute_command("HPEXPIRETIME", key, "FIELDS", len(fields), *fields)
        hashes = [key for key in keys if field_expiries and kinds[key] == b"hash"]
        for key, expiries in zip(hashes, pipeline.execute(), strict=True):
            found[database, key].append(expiries)
    return found


def expect_same_contents(left: Server, right: Server, field_expiries: bool = False) -> int:
    """Returns the number of keys compared. No key may expire meanwhile."""
    ours, theirs = contents(left, field_expiries), contents(right, field_expiries)
    if differing := [
        key for key in ours.keys() | theirs.keys() if ours.get(key) != theirs.get(key)
    ]:
        shown = (
            f"{key}:\n  {ours.get(key)!r:.600}\n  {theirs.get(key)!r:.600}" for key in differing[:5]
        )
        raise Failure("\n".join([f"{len(differing)} keys differ", *shown]))
    return len(ours)
