"""A seeded stream of writes of every kind, above all those that depend on chance or time."""

import random
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from testbed.checks import wait_for
from testbed.server import Server

# Expiries are either this short, so that they come during the load, or hours away.
SHORT_MILLISECONDS_MAX = 40
BATCH_COMMANDS = 50
BATCHES_MAX = 100_000

# In a command, a capital in braces is a key of one type, and a small letter a value.
# No hash with a short field expiry is copied: that makes even two Valkey 9.1 servers differ.
COMMANDS = """
SET {S} {w} | SET {S} {w} EX {long} | SET {S} {w} PX {short} | SET {S} {w} KEEPTTL
SET {S} {w} NX GET | SETEX {S} {long} {w} | PSETEX {S} {short} {w} | SETNX {S} {w}
GETEX {S} EX {long} | GETEX {S} PERSIST | GETDEL {S} | GETSET {S} {w} | APPEND {S} {w}
SETRANGE {S} {i} {w} | MSET {S} {w} {S} {w} | MSETNX {S} {w} {S} {w} | SETBIT {S} {i} 1
BITOP XOR {S} {S} {S} | BITFIELD {S} INCRBY u8 {i} 7 | INCRBY {N} {i} | DECR {N}
INCRBYFLOAT {F} {f} | HSET {H} {m} {w} | HSET {H} {m} {w} {m} {w} | HSETNX {H} {m} {w}
HDEL {H} {m} | HINCRBY {H} count {i} | HINCRBYFLOAT {H} sum {f} | HINCRBY {O} items 1
HSET {O} city {w} | HINCRBYFLOAT {O} price {f} | EXPIRE {O} {long} | UNLINK {O}
RPUSH {L} {m} {m} {m} | LPUSH {L} {m} | LPOP {L} | RPOP {L} 2 | LTRIM {L} 0 30 | LREM {L} 1 {m}
LINSERT {L} BEFORE {m} {w} | LMOVE {L} {L} LEFT RIGHT | LMPOP 2 {L} {L} LEFT COUNT 2
RPUSH queue {m};BLPOP {L} queue 0 | RPUSH queue {m};BLMOVE queue {L} RIGHT LEFT 0
SADD {T} {m} {m} {m} | SADD {T} {i} {i} | SPOP {T} | SPOP {T} 3 | SREM {T} {m} | SMOVE {T} {T} {m}
SUNIONSTORE {T} {T} {T} | SDIFFSTORE {T} {T} {T} | ZADD {Z} {f} {m} {f} {m} | ZINCRBY {Z} {f} {m}
ZADD {Z} GT {f} {m} | ZPOPMIN {Z} | ZREM {Z} {m} | ZREMRANGEBYRANK {Z} 20 -1
ZUNIONSTORE {Z} 2 {Z} {Z} AGGREGATE MAX | ZRANGESTORE {Z} {Z} 0 5
ZADD ranks {f} {m};BZPOPMAX {Z} ranks 0 | EXPIRE {K} {long} | PEXPIRE {K} {short}
EXPIRE {K} -1 | EXPIRE {K} {long} GT | PERSIST {K} | DEL {K} {K} | MOVE {K} 7
SET moving {w} EX {long};RENAME moving {S} | COPY {O} {H} REPLACE | COPY {Z} {Z} DB 7 REPLACE
MULTI;SPOP {T};INCR {N};PEXPIRE {K} {short};EXEC | MULTI;SELECT 5;INCR {N};SELECT 0;DECR {N};EXEC
EVAL {script} 2 {T} {S} | SELECT 3 | SELECT 0 | SELECT 0 | PUBLISH news {w}
"""
FIELD_EXPIRY_COMMANDS = """
HEXPIRE {H} {long} FIELDS 2 {m} sum | HPEXPIRE {H} {short} FIELDS 2 {m} count
HPERSIST {H} FIELDS 1 {m} | HSETEX {H} EX {long} FIELDS 1 {m} {w} | HGETDEL {H} FIELDS 1 {m}
HGETEX {H} PX {short} FIELDS 1 {m} | HSETEX {H} KEEPTTL FIELDS 1 {m} {w}
HEXPIRE {O} {long} FIELDS 1 price
"""
SCRIPT = """
local member = redis.call('SPOP', KEYS[1]) or 'none'
redis.call('SET', KEYS[2], member .. redis.call('TIME')[2] .. math.random(1000), 'EX', 90000)
"""


class Writer:
    def __init__(self, server: Server, orders: int, field_expiries: bool, seed: int) -> None:
        self.commands_sent = 0
        self._client = server.client(protocol=2)
        self._client.response_callbacks.clear()
        self._orders = orders
        self._random = random.Random(seed)
        text = COMMANDS + (FIELD_EXPIRY_COMMANDS if field_expiries else "")
        self._templates = [part for part in text.replace("\n", "|").split("|") if part.strip()]
        self._error: Exception | None = None

    def _fill(self, word: str) -> str | bytes:
        draw = self._random
        match word:
            case "{K}":
                return self._fill(draw.choice(["{S}", "{N}", "{F}", "{H}", "{L}", "{T}", "{Z}"]))
            case "{O}":
                return f"order:{draw.randrange(self._orders)}"
            case "{w}":
                return draw.randbytes(draw.choice([0, 3, 20, 90]))
            case "{m}":
                return f"m{draw.randrange(12)}"
            case "{i}":
                return str(draw.randrange(100))
            case "{f}":
                return f"{draw.uniform(-50, 50):.3f}"
            case "{short}":
                return str(draw.randint(1, SHORT_MILLISECONDS_MAX))
            case "{long}":
                return str(draw.randint(20_000, 90_000))
            case "{script}":
                return SCRIPT
            case _ if word.startswith("{"):
                return f"{word[1].lower()}:{draw.randrange(60)}"
        return word

    def write_batch(self) -> None:
        pipeline = self._client.pipeline(transaction=False)
        for template in self._random.choices(self._templates, k=BATCH_COMMANDS):
            for command in template.split(";"):
                pipeline.execute_command(*map(self._fill, command.split()))
        self.commands_sent += len(pipeline.execute())

    def wait_for_commands(self, count: int) -> None:
        goal = self.commands_sent + count
        wait_for(f"{count} writes", lambda: self._error or self.commands_sent >= goal)
        if self._error:
            raise self._error

    @contextmanager
    def running(self) -> Iterator[None]:
        """Writes from another thread. At the end, every short expiry has passed."""
        done = threading.Event()

        def write() -> None:
            try:
                for _ in range(BATCHES_MAX):
                    self.write_batch()
                    if done.wait(0.005):
                        return
            except Exception as error:
                self._error = error

        thread = threading.Thread(target=write, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
        thread.join()
        self.wait_for_commands(0)
        time.sleep(2 * SHORT_MILLISECONDS_MAX / 1000)
