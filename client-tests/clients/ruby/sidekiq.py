"""A Sidekiq worker runs compressed jobs, with retries and delays."""

import json
from pathlib import Path

from testbed import Context, Process, expect_equal, run_command, wait_for
from testbed.queues import JOBS, compress
from testbed.tools import unpack_from_debian

JOBS_FILE = Path(__file__).with_name("jobs.rb")


def install() -> Path:
    """Debian's Ruby and Sidekiq together, since another Ruby would not find the gem."""
    return unpack_from_debian("ruby")


def run(context: Context) -> None:
    ruby = install()
    usr = ruby.parent / "root" / "usr"
    libraries = ["lib/ruby/vendor_ruby", "lib/ruby/[0-9]*", "lib/*-linux-gnu/ruby/[0-9]*"]
    libraries += ["share/rubygems-integration/all/gems/*/lib"]
    with context.server() as server:
        env = {
            "RUBYLIB": ":".join(str(path) for pattern in libraries for path in usr.glob(pattern)),
            "REDIS_URL": f"redis://127.0.0.1:{server.port}",
        }
        run_command(ruby, JOBS_FILE, JOBS, env=env)
        compress(server, "compressed_elements", JOBS)

        sidekiq = next(usr.glob("share/rubygems-integration/all/gems/sidekiq-*/bin/sidekiq"))
        with Process(ruby, sidekiq, "--require", JOBS_FILE, env=env) as worker:

            def have_ended() -> bool:
                worker.expect_running()
                return bool(
                    server.call("LLEN", "greetings") + server.call("ZCARD", "dead") > JOBS + 2
                )

            wait_for("the jobs", have_ended)
            expect_equal(worker.stop(), 0, "the worker's exit status")

        wanted = [
            f"Hello, customer {name}".encode() for name in [*range(JOBS), "retried", "delayed"]
        ]
        expect_equal(sorted(server.call("LRANGE", "greetings", 0, -1)), sorted(wanted), "greetings")
        expect_equal(server.call("GET", "attempts:retried"), b"2", "attempts of the retried job")
        dead = [json.loads(job) for job in server.call("ZRANGE", "dead", 0, -1)]
        expect_equal([job["error_message"] for job in dead], ["attempt 2"], "dead jobs")
    print(f"{JOBS} jobs, one retried, one failed and one delayed")
