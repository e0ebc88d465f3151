"""A Redis Cluster under writes is imported, through a dropped link and a failover."""

from contextlib import ExitStack, suppress
from itertools import chain, count

import redis

from deployments._imports import Import, ShardWriter, expect_moved, url, writing
from testbed import Context, Failure, expect, expect_equal, orders, run_command, tool, wait_for
from testbed.cluster import PRIMARIES, Node, cluster, slots_of

PASSWORD = "cluster-test"
LOGIN = {"REDISCLI_AUTH": PASSWORD}


def install() -> None:
    tool("redis-server")


def tag_for(node: Node, primary: int) -> str:
    tags = (f"{{{number}}}" for number in count())
    return next(tag for tag in tags if node.call("CLUSTER", "KEYSLOT", tag) in slots_of(primary))


def load(node: Node, rows: int) -> None:
    client = node.cluster_client()
    for batch in orders.batches(rows):
        pipeline = client.pipeline()
        for number in batch:
            pipeline.hset(f"order:{number}", items=[*chain(*orders.row(number).items())])
        pipeline.execute()


def fail_over(replica: Node) -> None:
    """Redis gives a manual failover five seconds, which a crowded machine may not keep."""

    def has_taken_over() -> bool:
        with suppress(redis.ResponseError):
            replica.call("CLUSTER", "FAILOVER")
        with suppress(Failure):
            wait_for("the promotion", lambda: replica.info("replication")["role"] == "master", 6)
        return replica.info("replication")["role"] == "master"

    wait_for("the failover", has_taken_over)


def expect_stop_when_slots_move(context: Context, giver: Node, taker: Node, slot: int) -> None:
    with (
        context.server() as target,
        Import(context, url(giver), "--to", url(target), env=LOGIN) as mover,
    ):
        mover.wait_until_it_says("caught up", PRIMARIES)
        giver.call("CLUSTER", "SETSLOT", slot, "MIGRATING", taker.id)
        mover.expect_end(1, f"its slots are moving, such as {slot}")
        giver.call("CLUSTER", "SETSLOT", slot, "STABLE")

    with (
        context.server() as target,
        Import(context, url(giver), "--to", url(target), env=LOGIN) as mover,
    ):
        mover.wait_until_it_says("caught up", PRIMARIES)
        taker.call("CLUSTER", "SETSLOT", slot, "NODE", taker.id)
        mover.expect_end(1, "its slots have moved")


def run(context: Context) -> None:
    rows, commands = (3000, 500) if context.quick else (orders.ROWS, 10_000)
    flags = ("--requirepass", PASSWORD, "--masterauth", PASSWORD, "--repl-backlog-size", "64mb")
    with cluster(tool("redis-server"), *flags, spares=1) as nodes:
        *primaries, replica = nodes
        replica.call("CLUSTER", "REPLICATE", primaries[0].id)
        load(primaries[0], rows)
        report = run_command(context.binary, "estimate", "--sample", 600, url(replica), env=LOGIN)
        expect(f" of {rows:,} keys" in report, f"an estimate of all primaries, not {report}")
        tags = [tag_for(replica, number) for number in range(PRIMARIES)]

        def writers() -> list[ShardWriter]:
            return [ShardWriter(*pair) for pair in zip(primaries, tags, strict=True)]

        with context.server().training_at(rows // 3) as target:
            mover = Import(context, url(replica), "--to", url(target), "--verify", env=LOGIN)
            with ExitStack() as stack:
                with writing(writers(), commands):
                    stack.enter_context(mover).wait_until_it_says("copy is complete", PRIMARIES)
                    expect_equal(primaries[1].call("CLIENT", "KILL", "TYPE", "replica"), 1, "links")
                    mover.wait_until_it_says("without a full copy")
                fail_over(replica)
                primaries[0] = replica
                with writing(writers(), commands):
                    mover.wait_until_it_says(f"resumed from 127.0.0.1:{replica.port}")
                mover.stop_and_expect_equality()
                print(*mover.log().splitlines()[-2:], sep="\n")
            expect_moved([*primaries], [target])
            target.expect_compressed(rows // 2)
        expect_stop_when_slots_move(context, primaries[1], primaries[2], slots_of(1)[0])
