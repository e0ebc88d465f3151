"""What the job queues share. A worker starts only once the queued jobs are compressed."""

from testbed.checks import expect
from testbed.server import Server

JOBS = 100


def compress(server: Server, figure: str, count: int) -> None:
    """Trains every keyspace, and checks that `figure` of BLITZ.STATS reaches `count`."""
    if server.is_blitzkv:
        server.call("BLITZ.TRAIN")
        server.settle()
        stats = server.stats()
        expect(stats[figure] >= count, f"{count} {figure} in {stats}")
        expect(stats["stored_bytes"] < stats["raw_bytes"], f"the data to have shrunk in {stats}")
