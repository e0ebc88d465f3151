"""Runs YCSB's own client and core workloads against a Redis-protocol server."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from testbed.checks import expect
from testbed.process import Word, run_command
from testbed.toolchains import java_program

# The mixes of YCSB's core workloads, in the order it advises: those that insert come last.
WORKLOADS: dict[str, dict[str, object]] = {
    "a": {"readproportion": 0.5, "updateproportion": 0.5},
    "b": {"readproportion": 0.95, "updateproportion": 0.05},
    "c": {"readproportion": 1},
    "f": {"readproportion": 0.5, "readmodifywriteproportion": 0.5},
    "d": {"readproportion": 0.95, "insertproportion": 0.05, "requestdistribution": "latest"},
    "e": {"scanproportion": 0.95, "insertproportion": 0.05, "maxscanlength": 100},
}
# A scan reads 50 records on average, so workload E gets fewer operations.
OPERATIONS_A_SCAN = 10


def install() -> list[Word]:
    return java_program("ycsb", "site.ycsb.Client")


@dataclass(frozen=True)
class Ycsb:
    """Each phase prints one line, returns operations a second, and fails if an operation does."""

    host: str
    port: int
    records: int = 200_000
    operations: int = 100_000
    threads: int = 4
    data_integrity: bool = False
    cluster: bool = False
    rate: int = 0
    """Operations a second; 0 sets no limit."""
    retry_seconds: int = 0
    """For how long an operation that gets an error is tried again."""

    def load(self) -> float:
        return self._phase("load", "-load", self.records, {})

    def run(self, workload: str) -> float:
        operations = self.operations // (OPERATIONS_A_SCAN if workload == "e" else 1)
        return self._phase(f"workload {workload.upper()}", "-t", operations, WORKLOADS[workload])

    def load_and_run(self, workloads: Iterable[str]) -> None:
        self.load()
        for workload in workloads:
            self.run(workload)

    def verifying(self) -> "Ycsb":
        """The same with values that YCSB can recompute, and checks on every read."""
        return replace(self, data_integrity=True)

    def _phase(self, name: str, mode: str, operations: int, mix: dict[str, object]) -> float:
        properties = {
            "workload": "site.ycsb.workloads.CoreWorkload",
            "redis.host": self.host,
            "redis.port": self.port,
            "redis.cluster": str(self.cluster).lower(),
            "redis.retryseconds": self.retry_seconds,
            "target": self.rate,
            "recordcount": self.records,
            "operationcount": operations,
            "readproportion": 0,
            "updateproportion": 0,
            "requestdistribution": "zipfian",
            "dataintegrity": str(self.data_integrity).lower(),
            **mix,
        }
        flags = [word for key, value in properties.items() for word in ("-p", f"{key}={value}")]
        output = run_command(
            *install(), mode, "-db", "RedisBinding", "-threads", self.threads, *flags, seconds=7200
        )
        succeeded: Counter[str] = Counter()
        for kind, status, count in re.findall(r"^\[(\S+)\], Return=(\w+), (\d+)", output, re.M):
            expect(status == "OK", f"no {status} in {name}, but {count} {kind}:\n{output[:1500]}")
            succeeded[kind] = int(count)
        # A read-modify-write is counted as a read and an update.
        doubled = succeeded["UPDATE"] if "readmodifywriteproportion" in mix else 0
        done = succeeded.total() - succeeded["VERIFY"] - doubled
        expect(done == operations, f"{operations} operations in {name}:\n{output[:1500]}")
        if self.data_integrity:
            expect(succeeded["VERIFY"] == succeeded["READ"], "every read to be verified")

        rate = float(re.findall(r"Throughput\(ops/sec\), ([\d.E]+)", output)[0])
        counts = ", ".join(f"{count} {kind}" for kind, count in sorted(succeeded.items()))
        print(f"{name}: {counts}, 0 failed, {rate:.0f} operations/s", flush=True)
        return rate
