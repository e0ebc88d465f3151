"""Random commands get Valkey's replies, and Valkey agrees with the transcripts."""

import os

from testbed import REPOSITORY, Context, run_command, tool


def install() -> None:
    tool("valkey-server")


def run(context: Context) -> None:
    valkey = tool("valkey-server")
    # This also builds the program below. With `--workspace` it reuses the build of the other tests.
    confirm = ["cargo", "test", "--workspace", "--locked", "--test", "server", "transcripts::plain"]
    run_command(*confirm, cwd=REPOSITORY, env={"BLITZKV_SERVER": str(valkey)})

    program = REPOSITORY / os.environ.get("CARGO_TARGET_DIR", "target") / "debug" / "differential"
    size = ["--rounds", "40"] if context.quick else ["--seeds", "0..10"]
    print(run_command(program, valkey, *size, env={"BLITZKV_SERVER": str(context.binary)}), end="")
