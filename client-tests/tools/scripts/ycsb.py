"""Loads YCSB's records into a running server and runs its workloads. Exits 1 if an operation fails.

Writes the keys user* and _indices in database 0, and leaves them there. A password is read from
REDISCLI_AUTH.
"""

import argparse
import sys

from testbed import Failure
from testbed.ycsb import WORKLOADS, Ycsb


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="client-tests/ycsb/run",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--host", default="127.0.0.1", help="the server's host")
    add("--port", type=int, default=6379, help="the server's port")
    add("--records", type=int, default=Ycsb.records, help="records to load")
    add("--operations", type=int, default=Ycsb.operations, help="a workload; E runs a tenth")
    add("--threads", type=int, default=Ycsb.threads, help="client threads")
    add("--workloads", default="".join(WORKLOADS), help="their letters, in order")
    add("--data-integrity", action="store_true", help="verify every value that is read")
    add("--cluster", action="store_true", help="connect with a cluster client")
    options = vars(parser.parse_args())
    workloads = options.pop("workloads").lower()
    if not set(workloads) <= set(WORKLOADS):
        parser.error("workloads are the letters a to f")
    try:
        Ycsb(**options).load_and_run(workloads)
    except Failure as failure:
        sys.exit(str(failure))


if __name__ == "__main__":
    main()
