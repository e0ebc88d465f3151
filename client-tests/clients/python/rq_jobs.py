"""An RQ worker runs compressed jobs, with retries and delays, and keeps results in streams."""

import sys
from datetime import timedelta
from pathlib import Path

from rq import Queue, Retry, get_current_job
from rq.job import Job, JobStatus

from testbed import Context, Process, expect, expect_equal, wait_for
from testbed.queues import JOBS, compress


def greet(number: int) -> str:
    return f"Hello, customer {number}"


def fail_twice() -> int:
    job = get_current_job()
    assert job is not None
    attempt = int(job.connection.incr(f"attempts:{job.id}"))
    if attempt <= 2:
        raise ValueError(f"attempt {attempt}")
    return attempt


def have_ended(jobs: list[Job]) -> bool:
    return all(job.get_status() in (JobStatus.FINISHED, JobStatus.FAILED) for job in jobs)


def run(context: Context) -> None:
    with context.server() as server:
        queue = Queue(connection=server.client())
        plain = [queue.enqueue(greet, number) for number in range(JOBS)]
        retried = queue.enqueue(fail_twice, retry=Retry(max=2, interval=[1, 0]))
        failed = queue.enqueue(fail_twice, retry=Retry(max=1))
        delayed = queue.enqueue_in(timedelta(seconds=1), greet, -1)
        compress(server, "compressed_rows", JOBS)

        url = f"redis://127.0.0.1:{server.port}"
        rq = Path(sys.executable).with_name("rq")
        with Process(rq, "worker", "--with-scheduler", "--url", url) as worker:
            expect(plain[-1].latest_result(timeout=180), "a result from a blocking read")
            wait_for("the jobs", lambda: have_ended([*plain, retried, failed, delayed]))
            expect_equal(worker.stop(), 0, "the worker's exit status")

        compress(server, "compressed_elements", JOBS)
        greetings = [job.return_value(refresh=True) for job in [delayed, *plain]]
        expect_equal(greetings, [greet(number) for number in range(-1, JOBS)], "results")
        expect_equal(retried.return_value(refresh=True), 3, "attempts of the retried job")
        expect_equal(queue.failed_job_registry.get_job_ids(), [failed.id], "failed jobs")
        last = failed.latest_result()
        expect(last and "attempt 2" in (last.exc_string or ""), "the last exception")
    print(f"{JOBS} jobs, one retried twice, one failed and one delayed")
