"""A Celery worker, with the server as its broker and its result store."""

import os
import sys

from celery import Celery, chord

from testbed import Context, Process, expect, expect_equal
from testbed.checks import PATIENCE_SECONDS

app = Celery("tasks")


@app.task
def add(left: int, right: int) -> int:
    return left + right


@app.task
def total(numbers: list[int]) -> int:
    return sum(numbers)


def run(context: Context) -> None:
    with context.server() as server:
        # The worker imports this module too, and both sides read these.
        url = f"redis://127.0.0.1:{server.port}"
        os.environ.update(CELERY_BROKER_URL=f"{url}/0", CELERY_RESULT_BACKEND=f"{url}/1")
        with Process(sys.executable, "-m", "celery", "--app", __name__, "worker") as worker:
            expect_equal(add.delay(2, 3).get(PATIENCE_SECONDS), 5, "a task")
            delayed = add.apply_async((1, 1), countdown=0.2)
            expect_equal(delayed.get(PATIENCE_SECONDS), 2, "a delayed task")
            summed = chord(add.s(n, n) for n in range(20))(total.s())
            expect_equal(summed.get(PATIENCE_SECONDS), 380, "a chord")
            failed = add.delay(1, "x").get(PATIENCE_SECONDS, propagate=False)
            expect(isinstance(failed, TypeError), "a task's exception")
            replies = app.control.ping(timeout=PATIENCE_SECONDS, limit=1)
            expect_equal(len(replies), 1, "workers that answer a broadcast")
            # Results unsubscribe when they are dropped, which needs the server.
            del delayed, summed
            expect_equal(worker.stop(), 0, "the worker's exit status")
