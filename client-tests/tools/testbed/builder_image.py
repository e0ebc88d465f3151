"""Makes a Rust builder image out of this Debian machine, for when no image can be pulled."""

import subprocess
import tarfile
import tempfile
from pathlib import Path

from testbed.checks import expect
from testbed.process import run_command
from testbed.tools import REPOSITORY, tool

PACKAGES = ["base-files", "bash", "coreutils", "dash", "gcc", "grep", "libc-bin", "libc6-dev"]
UNNEEDED = ("/usr/share/", "/var/")
CARGO_CONFIG = """\
[source.crates-io]
replace-with = "vendored"
[source.vendored]
directory = "/vendor"
"""


def package_files() -> set[Path]:
    """The files of `PACKAGES` and of all that they depend on."""
    listing = run_command("dpkg-query", "-W", "-f=${Package}:${Depends},${Pre-Depends}\n")
    needs = dict(line.split(":", 1) for line in listing.splitlines())
    wanted, queue = set(), list(PACKAGES)
    while queue:
        if (package := queue.pop()) in needs and package not in wanted:
            wanted.add(package)
            choices = needs[package].replace("|", ",").split(",")
            queue += [choice.split()[0].split(":")[0] for choice in choices if choice.strip()]
    lines = run_command("dpkg-query", "-L", *wanted).splitlines()
    paths = [Path(line) for line in lines if line[:1] == "/" and not line.startswith(UNNEEDED)]
    # /bin and /lib are links into /usr.
    return {path.parent.resolve() / path.name for path in paths if path.exists() and path.name}


def make_builder_image(name: str) -> None:
    """The image holds the locked crates too, so that a build needs no network."""
    sysroot = Path(run_command("rustc", "--print", "sysroot", cwd=REPOSITORY).strip())
    command = [str(tool("podman")), "import", "--quiet"]
    command += ["--change=ENV PATH=/rust/bin:/usr/bin", "--change=ENV CARGO_HOME=/cargo", "-", name]
    with tempfile.TemporaryDirectory() as scratch:
        extra = Path(scratch)
        run_command("cargo", "vendor", "--locked", extra / "vendor", cwd=REPOSITORY)
        (extra / "cargo").mkdir()
        (extra / "cargo/config.toml").write_text(CARGO_CONFIG)
        (extra / "cc").symlink_to("gcc")
        with (
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as podman,
            tarfile.open(fileobj=podman.stdin, mode="w|") as archive,
        ):
            for path in sorted(package_files()):
                archive.add(path, recursive=False)
            for part in ("bin/cargo", "bin/rustc", "lib"):
                archive.add(sysroot / part, f"rust/{part}")
            for part in ("vendor", "cargo", "usr/bin/cc"):
                archive.add(extra / Path(part).name, part)
    expect(podman.returncode == 0, "podman to import the builder image")
