"""BlitzKV takes over the folders of real Redis and Valkey, in every form that they leave them."""

import random
import shutil
import tempfile
from pathlib import Path

import redis

from deployments._folders import (
    PEERS,
    WRITES_BEFORE_REPLYING,
    copy_with_other_times,
    finish_saving,
    refusal,
    server_in,
)
from testbed import Context, Failure, Server, expect, expect_equal, orders, run_command, tool
from testbed.contents import contents, expect_same_contents
from testbed.writer import Writer

LOGGING = ("--appendonly", "yes")
ROWS = 300

# Stands in for a file system such as CIFS.
NO_FOLDER_SYNC = r"""
#define _GNU_SOURCE
#include <errno.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

int fsync(int descriptor) {
    struct stat about;
    if (fstat(descriptor, &about) != 0 || !S_ISDIR(about.st_mode))
        return syscall(SYS_fsync, descriptor);
    write(2, "refused to sync a folder\n", 25);
    errno = EINVAL;
    return -1;
}
"""


def install() -> None:
    for name in PEERS:
        tool(name)


def join_parts(folder: Path) -> None:
    """Makes the single file that Redis wrote before version 7."""
    parts = folder / "appendonlydir"
    paths = [*parts.glob("*.base.*"), *parts.glob("*.incr.aof")]
    (folder / "appendonly.aof").write_bytes(b"".join(path.read_bytes() for path in paths))
    shutil.rmtree(parts)


def load_the_log(context: Context, binary: Path, preamble: str, root: Path) -> None:
    """The dump is older than the log. A torn log must give what the peer itself makes of it."""
    chance = random.Random(1)
    flags = (*LOGGING, "--aof-use-rdb-preamble", preamble, "--aof-timestamp-enabled", "yes")
    with Server(binary, *flags, *WRITES_BEFORE_REPLYING) as peer:
        expiries = bool(peer.call("COMMAND", "INFO", "HPEXPIREAT")[0])
        orders.load(peer.client(), ROWS)
        peer.call("SAVE")
        writer = Writer(peer, ROWS, expiries, seed=1)
        with writer.running():
            writer.wait_for_commands(ROWS)
            peer.call("BGREWRITEAOF")
            finish_saving(peer)
            writer.wait_for_commands(4 * ROWS)
        for words in (["MULTI"], ["SET", "last", "1"], ["RPUSH", "last list", "a"], ["EXEC"]):
            peer.call(*words)
        folders = {
            form: copy_with_other_times(peer.folder, root / form, chance)
            for form in ("parts", "single", "torn")
        }
        join_parts(folders["single"])
        for form in ("parts", "single"):
            with server_in(folders[form], context.binary, *LOGGING) as server:
                keys = expect_same_contents(server, peer, expiries)

    (last,) = folders["torn"].glob("appendonlydir/*.incr.aof")
    last.write_bytes(last.read_bytes().rpartition(b"last list")[0])
    with (
        server_in(folders["torn"], context.binary, *LOGGING) as server,
        server_in(folders["torn"], binary, *LOGGING) as peer,
    ):
        expect_equal(expect_same_contents(server, peer, expiries), keys - 2, "keys of a torn log")
    print(f"{binary.name}, preamble {preamble}: {keys} keys as parts, as one file, and torn")


def add_stream_and_library(server: Server, name: str) -> None:
    library = f"#!lua name={name}\nredis.register_function('{name}', function() return 7 end)"
    server.call("FUNCTION", "LOAD", library)
    for command in (
        *(f"XADD {name} MAXLEN ~ 3 {number}-1 n {number}" for number in range(1, 6)),
        f"XGROUP CREATE {name} group 0",
        f"XREADGROUP GROUP group worker COUNT 3 STREAMS {name} >",
        f"XACK {name} group 2-1",
        f"XDEL {name} 5-1",
        f"PFADD {name}:seen a b c",
    ):
        server.call(*command.split())


def carry_streams_and_functions(context: Context, binary: Path, preamble: str) -> None:
    """They come in from a base and from an increment, and go back out through `blitzkv convert`."""

    def state(server: Server) -> list[object]:
        reads = ("XRANGE {} - +", "XPENDING {} group", "FCALL {} 0", "PFCOUNT {}:seen")
        return [server.call(*read.format(it).split()) for it in ("old", "new") for read in reads]

    with Server(binary, *LOGGING, "--aof-use-rdb-preamble", preamble) as peer:
        add_stream_and_library(peer, "old")
        peer.call("BGREWRITEAOF")
        finish_saving(peer)
        add_stream_and_library(peer, "new")
        wanted, folder = state(peer), peer.folder
        peer.stop()
        with server_in(folder, context.binary, *LOGGING) as server:
            expect_equal(state(server), wanted, "what was loaded")
        run_command(context.binary, "convert", folder / "appendonlydir", folder / "dump.rdb")
        with server_in(folder, binary) as back:
            expect_equal(state(back), wanted, "what was converted")


def try_twice(context: Context, binary: Path, appendonly: str, folder: Path) -> None:
    """The peer, BlitzKV, the peer with new writes, and BlitzKV again."""
    folder.mkdir()
    flags = ("--appendonly", appendonly, "--save", "3600 1" if appendonly == "no" else "")
    for program, key in ((binary, "first"), (context.binary, "trial"), (binary, "second")):
        with server_in(folder, program, *flags) as server:
            server.call("SET", key, 1)
            server.stop()
    cause = refusal(server_in(folder, context.binary, *flags))
    names = ("dump.rdb", "dump.bkv") if appendonly == "no" else (".incr.aof", ".base.bkv")
    expect(all(name in cause for name in names), f"both files in: {cause}")
    for choice in (("--blitz-folder-conflict", "use-redis"), ()):
        with server_in(folder, context.binary, *flags, *choice) as server:
            expect_equal(sorted(server.call("KEYS", "*")), [b"first", b"second"], "the keys")
            expect("is stale" in server.log(), "a warning at every start")


def keep_the_backup_job(context: Context, binary: Path) -> None:
    """The job saves, and copies the file that the server names."""
    with Server(binary) as peer, context.server("--blitz-save-rdb", "yes") as server:
        peer.call("SET", "old", 1)
        peer.call("SAVE")
        server.kill()
        shutil.copy(peer.folder / "dump.rdb", server.folder)
        for value in range(2):
            server.start()
            server.call("SET", "new", value)
            server.call("BGSAVE")
            finish_saving(server)
            place = (
                server.call("CONFIG", "GET", name)[1].decode() for name in ("dir", "dbfilename")
            )
            peer.kill()
            shutil.copy(Path(*place), peer.folder)
            peer.start()
            expect_equal(expect_same_contents(server, peer), 2, "the keys of the backup")
            server.kill()


def keep_a_second_server_out(context: Context) -> None:
    with context.server(*LOGGING, "--appendfsync", "always") as first:
        first.call("SET", "before", 1)
        with server_in(first.folder, context.binary) as second:
            for command in ("BGREWRITEAOF", "CONFIG SET appendonly yes", "SAVE"):
                try:
                    second.call(*command.split())
                except redis.ResponseError as error:
                    expect("another server" in str(error), f"the cause in: {error}")
                else:
                    raise Failure(f"the second server took {command}")
        first.call("SET", "after", 1)
        first.kill()
        first.start()
        expect_equal(first.call("DBSIZE"), 2, "the keys of the first server")


def save_where_folders_cannot_be_synced(context: Context, root: Path) -> None:
    library = root / "no_folder_sync.so"
    run_command("cc", "-shared", "-fPIC", "-o", library, "-xc", "-", stdin=NO_FOLDER_SYNC.encode())
    flags = (*LOGGING, "--save", "3600 1", "--blitz-save-rdb", "yes")
    with Server(context.binary, *flags, env={"LD_PRELOAD": str(library)}) as server:
        for command in ("SET k 1", "SAVE", "BGREWRITEAOF"):
            server.call(*command.split())
        finish_saving(server)
        expect_equal(server.info("persistence")["aof_last_bgrewrite_status"], "ok", "the rewrite")
        before = contents(server, False)
        expect_equal(server.stop(), 0, "the exit status")
        expect("refused to sync a folder" in server.log(), "the stand-in to have been called")
        server.start()
        expect_equal(contents(server, False), before, "the data")


def run(context: Context) -> None:
    with tempfile.TemporaryDirectory(prefix="blitzkv-folders-") as scratch:
        root = Path(scratch)
        for name in PEERS:
            for switch in ("yes", "no"):
                load_the_log(context, tool(name), switch, root / name / switch)
                carry_streams_and_functions(context, tool(name), switch)
                try_twice(context, tool(name), switch, root / name / switch / "twice")
            keep_the_backup_job(context, tool(name))
        save_where_folders_cannot_be_synced(context, root)
        keep_a_second_server_out(context)
