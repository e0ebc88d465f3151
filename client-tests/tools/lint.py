"""Checks the format, lints and types of all code outside the Cargo workspace."""

import argparse
import sys
from pathlib import Path

from testbed import CLIENT_TESTS, REPOSITORY, TOOLS, Failure, expect, run_command, tool
from testbed.process import Word
from testbed.toolchains import MAVEN_DEPENDENCY_PLUGIN, maven, node_folder
from testbed.tools import installed

JAVA_FORMATTER = "com.google.googlejavaformat:google-java-format:1.28.0:jar:all-deps"


def run(*command: Word) -> str:
    return run_command(*command, cwd=REPOSITORY)


def files(pattern: str) -> list[Path]:
    listed = run("git", "ls-files", "--cached", "--others", "--exclude-standard", "--", pattern)
    return [path for name in listed.splitlines() if (path := REPOSITORY / name).is_file()]


def python_linter(name: str) -> Path:
    pins = CLIENT_TESTS / "tools" / "requirements-lint.txt"
    pip = [sys.executable, "-m", "pip", "install", "--no-compile", "--requirement", str(pins)]
    installed("python/linters", [pins], lambda _: run(*pip))
    return Path(sys.executable).with_name(name)


def python(fix: bool) -> None:
    ruff = python_linter("ruff")
    run(ruff, "format", "--no-cache", *([] if fix else ["--diff"]), *files("*.py"))
    run(ruff, "check", "--no-cache", "--output-format=concise", *(["--fix"] if fix else []))
    run(python_linter("mypy"), "--cache-dir", TOOLS / "mypy-cache", *files("*.py"))


def shell(_fix: bool) -> None:
    starts = ("^#!/usr/bin/env bash", "^#!/bin/sh", "^#!/bin/bash")
    found = run("git", "grep", "-lI", "--untracked", *(f"-e{start}" for start in starts))
    scripts = [name for name in found.splitlines() if Path(name).suffix in ("", ".sh")]
    run(python_linter("shellcheck"), *scripts)


def javascript(fix: bool) -> None:
    prettier = node_folder() / "node_modules" / ".bin" / "prettier"
    run(prettier, "--print-width=100", "--write" if fix else "--check", *files("*.js"))


def go(fix: bool) -> None:
    difference = run(tool("gofmt"), "-w" if fix else "-d", *files("*.go"))
    expect(not difference, f"gofmt to change nothing:\n{difference}")


def java(fix: bool) -> None:
    def install(folder: Path) -> None:
        maven(folder, f"{MAVEN_DEPENDENCY_PLUGIN}:copy", f"-Dartifact={JAVA_FORMATTER}")

    jar = next(installed("java-formatter", [], install).glob("lib/*.jar"))
    mode = ["--replace"] if fix else ["--dry-run", "--set-exit-if-changed"]
    run(tool("java"), "-jar", jar, *mode, *files("*.java"))


def rust(fix: bool) -> None:
    for crate in (CLIENT_TESTS / "clients" / "rust", REPOSITORY / "fuzz"):
        manifest = crate / "Cargo.toml"
        run(tool("cargo"), "fmt", "--manifest-path", manifest, *([] if fix else ["--check"]))


def main() -> None:
    checks = {check.__name__: check for check in (python, shell, javascript, go, java, rust)}
    parser = argparse.ArgumentParser(prog="client-tests/lint", description=__doc__)
    parser.add_argument("languages", nargs="*", help=f"default: all of {', '.join(checks)}")
    parser.add_argument("--fix", action="store_true", help="reformat the files")
    arguments = parser.parse_args()
    if unknown := set(arguments.languages) - set(checks):
        parser.error(f"no such language: {', '.join(sorted(unknown))}")
    failed = False
    for language in arguments.languages or checks:
        try:
            checks[language](arguments.fix)
            print(f"ok     lint {language}", flush=True)
        except Failure as failure:
            print(f"FAILED lint {language}: {failure}", flush=True)
            failed = True
    sys.exit(failed)


if __name__ == "__main__":
    main()
