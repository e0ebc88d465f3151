"""YCSB: a load, workloads A to F, then a second load and workload A with dataintegrity=true."""

from testbed import Context
from testbed.ycsb import WORKLOADS, Ycsb, install

__all__ = ["install", "run"]

QUICK_RECORDS = 20_000


def run(context: Context) -> None:
    # A quick run lowers the threshold with the records, so that it still trains during the load.
    with context.server() as server:
        ycsb = Ycsb("127.0.0.1", server.port)
        if context.quick:
            ycsb = Ycsb("127.0.0.1", server.port, records=QUICK_RECORDS, operations=4000)
            if server.is_blitzkv:
                server.call("CONFIG", "SET", "blitz-train-threshold", QUICK_RECORDS // 3)
        ycsb.load()
        server.expect_compressed(ycsb.records * 9 // 10)
        for workload in WORKLOADS:
            ycsb.run(workload)

        server.call("FLUSHALL")
        ycsb.verifying().load()
        server.expect_compressed(ycsb.records * 9 // 10)
        ycsb.verifying().run("a")
