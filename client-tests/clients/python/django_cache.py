"""Django's Redis cache back end, with cached objects past the training threshold."""

import datetime
from decimal import Decimal

from django.conf import settings
from django.core.cache import caches

from testbed import Context, expect, expect_equal, orders, wait_for


def profile(number: int) -> dict[str, object]:
    return {
        "id": number,
        "city": orders.CITIES[number % len(orders.CITIES)],
        "balance": Decimal(number) / 100,
        "joined": datetime.date(2020, 1, 1) + datetime.timedelta(number % 900),
    }


def profiles(numbers: range) -> dict[str, object]:
    return {f"profile:{number}": profile(number) for number in numbers}


def run(context: Context) -> None:
    with context.server() as server:
        backend = "django.core.cache.backends.redis.RedisCache"
        location = f"redis://127.0.0.1:{server.port}"
        settings.configure(CACHES={"default": {"BACKEND": backend, "LOCATION": location}})
        cache = caches["default"]

        for batch in orders.batches():
            cache.set_many(profiles(batch), timeout=3600)
        server.expect_compressed(orders.ROWS)
        for batch in orders.batches():
            wanted = profiles(batch)
            expect_equal(cache.get_many(wanted), wanted, "cached objects")

        expect(not cache.add("profile:1", "other"), "add to leave a present key")
        expect(cache.add("visits", 1), "add to set an absent key")
        expect_equal([cache.incr("visits", 10), cache.decr("visits")], [11, 10], "the counter")
        expect_equal(cache.get_or_set("motto", "small"), "small", "get_or_set")
        expect(cache.touch("profile:2", None), "touch to remove the expiry")
        expect_equal(server.call("TTL", cache.make_key("profile:2")), -1, "the TTL")
        expect(cache.touch("profile:3", 1), "touch to set an expiry")
        wait_for("profile:3 to expire", lambda: "profile:3" not in cache)
        cache.incr_version("profile:4")
        expect_equal(cache.get("profile:4", version=2), profile(4), "the next version")
        expect(cache.delete("profile:5") and not cache.delete("profile:5"), "one deletion")
        cache.clear()
        expect_equal(server.call("DBSIZE"), 0, "keys after clear")
