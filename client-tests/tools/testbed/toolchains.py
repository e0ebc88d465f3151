"""Builds the test programs that are not Python. Each function returns how to start its program."""

import shutil
from pathlib import Path

from testbed.process import Word, run_command
from testbed.tools import CLIENT_TESTS, installed, locked, tool

CLIENTS = CLIENT_TESTS / "clients"
MAVEN_DEPENDENCY_PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"


def _files(folder: Path, *patterns: str) -> list[Path]:
    return [path for pattern in patterns for path in folder.glob(pattern)]


def node_folder() -> Path:
    """Holds the scripts of `clients/node/` beside their packages."""
    sources = _files(CLIENTS / "node", "*.js", "*.json")

    def install(folder: Path) -> None:
        for source in sources:
            shutil.copy(source, folder)
        run_command(tool("npm"), "ci", "--no-audit", "--no-fund", "--ignore-scripts", cwd=folder)

    return installed("node", sources, install)


def node_program(script: str) -> list[Word]:
    return [tool("node"), node_folder() / script]


def go_program() -> list[Word]:
    source = CLIENTS / "go"

    def install(folder: Path) -> None:
        run_command(tool("go"), "build", "-o", folder / "clients", ".", cwd=source)

    return [installed("go", _files(source, "*.go", "go.*"), install) / "clients"]


def rust_program() -> list[Word]:
    source = CLIENTS / "rust"

    def install(folder: Path) -> None:
        run_command(tool("cargo"), "build", "--locked", "--target-dir", folder, cwd=source)

    return [installed("rust", _files(source, "Cargo.*", "src/*"), install) / "debug" / "redis-rs"]


def maven(folder: Path, *arguments: str) -> None:
    """Runs a goal that copies libraries into the folder's `lib`."""
    output = f"-DoutputDirectory={folder / 'lib'}"
    # Maven's own cache is not safe for two writers.
    with locked("maven"):
        run_command(tool("mvn"), "--batch-mode", "--quiet", *arguments, output, cwd=folder)


def java_program(project: str, main_class: str) -> list[Word]:
    """`project` is a folder of `clients/`, with Java sources and their libraries in `pom.xml`."""
    source = CLIENTS / project

    def install(folder: Path) -> None:
        shutil.rmtree(folder / "lib", ignore_errors=True)
        shutil.copy(source / "pom.xml", folder)
        maven(folder, f"{MAVEN_DEPENDENCY_PLUGIN}:copy-dependencies")
        lints = ["-Xlint:all,-classfile,-path", "-Werror", "-encoding", "UTF-8"]
        paths = ["-cp", f"{folder}/lib/*", "-d", str(folder)]
        run_command(tool("javac"), *lints, *paths, *_files(source, "*.java"))

    folder = installed(project, _files(source, "*.java", "pom.xml"), install)
    return [tool("java"), "-cp", f"{folder}:{folder}/lib/*", main_class]
