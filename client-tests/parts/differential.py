"""Random commands get Valkey's replies, and Valkey agrees with the transcripts."""

from testbed import REPOSITORY, Context, run_command, tool

PACKAGE = ("--quiet", "--locked", "--package", "blitzkv-client-tests")


def install() -> None:
    tool("valkey-server")


def run(context: Context) -> None:
    valkey = tool("valkey-server")
    size = ["--rounds", "40"] if context.quick else ["--seeds", "0..10"]
    compare = ["cargo", "run", *PACKAGE, "--bin", "differential", "--", str(valkey), *size]
    print(run_command(*compare, cwd=REPOSITORY, env={"BLITZKV_SERVER": str(context.binary)}))
    confirm = ["cargo", "test", *PACKAGE, "--test", "server", "transcripts::plain"]
    run_command(*confirm, cwd=REPOSITORY, env={"BLITZKV_SERVER": str(valkey)})
