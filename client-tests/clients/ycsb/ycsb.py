"""YCSB: a load, workloads A to F, then a second load and workload A with dataintegrity=true."""

from testbed import Context
from testbed.ycsb import WORKLOADS, Ycsb, install

__all__ = ["install", "run"]


def run(context: Context) -> None:
    records, operations = (9000, 4000) if context.quick else (Ycsb.records, Ycsb.operations)
    with context.server().training_at(records // 3) as server:
        ycsb = Ycsb("127.0.0.1", server.port, records, operations)
        ycsb.load()
        server.expect_compressed(ycsb.records * 9 // 10)
        for workload in WORKLOADS:
            ycsb.run(workload)

        server.call("FLUSHALL")
        ycsb.verifying().load()
        server.expect_compressed(ycsb.records * 9 // 10)
        ycsb.verifying().run("a")
