//! The program, as a user runs it.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use tempfile::TempDir;

const TABLE: &str = "city,temp\nOslo,3.54\nRome,14.06\n";

/// A folder that starts with `t.csv`.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("t.csv", TABLE.as_bytes());
        folder
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.collect();
        names.sort();
        names
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_blitzpack"));
        command.args(line.split_whitespace()).current_dir(&self.0);
        command
    }

    #[track_caller]
    fn succeeds(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        assert!(output.status.success(), "{line}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    fn fails(&self, line: &str, code: i32, reason: &str) {
        let output = self.command(line).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(code), "{line}: {message}");
        assert!(message.contains(reason), "{line}: {message}");
    }
}

#[test]
fn a_file_is_packed_read_described_and_unpacked() {
    let folder = Folder::new();
    folder.succeeds("pack t.csv --block-rows 2");
    assert_eq!(folder.succeeds("get t.csv.bzp 3"), "Rome,14.06\n");
    assert_eq!(folder.succeeds("get t.csv.bzp 1 2-3"), TABLE);
    let info = folder.succeeds("info t.csv.bzp");
    for line in ["rows            3\n", "block rows      2\n", "\ntemp "] {
        assert!(info.contains(line), "{info}");
    }
    folder.succeeds("unpack t.csv.bzp -o back");
    assert_eq!(folder.read("back"), TABLE.as_bytes());
    assert_eq!(folder.names(), ["back", "t.csv", "t.csv.bzp"]);
}

#[test]
fn pipes_work_both_ways() {
    let folder = Folder::new();
    let mut packer = (folder.command("pack - --precision temp=0.1"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut input = packer.stdin.take().unwrap();
    input.write_all(TABLE.as_bytes()).unwrap();
    drop(input);
    let archive = packer.stdout.take().unwrap();
    let output = folder.command("unpack -").stdin(archive).output().unwrap();
    assert!(packer.wait().unwrap().success());
    assert_eq!(output.stdout, b"city,temp\nOslo,3.5\nRome,14.1\n");
    assert!(String::from_utf8_lossy(&output.stderr).contains("rounded: temp=0.1"));
}

#[test]
fn a_file_is_replaced_only_by_force() {
    let folder = Folder::new();
    folder.write("out", b"precious");
    folder.fails("pack t.csv -o out", 1, "out: exists; --force replaces it");
    assert_eq!(folder.read("out"), b"precious");
    folder.fails("pack t.csv -f -o ./t.csv", 1, "is the input too");
    folder.succeeds("pack t.csv -o out --force");
    folder.write("t.csv", b"newer");
    folder.fails("unpack out -o t.csv", 1, "t.csv: exists");
    assert_eq!(folder.read("t.csv"), b"newer");
    folder.succeeds("unpack out -o t.csv -f");
    assert_eq!(folder.read("t.csv"), TABLE.as_bytes());
}

#[test]
fn a_failure_leaves_no_output_and_spares_the_old_file() {
    let folder = Folder::new();
    folder.succeeds("pack t.csv -o cut");
    let archive = folder.read("cut");
    folder.write("cut", &archive[..archive.len() - 1]);
    folder.fails("unpack cut -o new", 1, "cut: the archive is cut short");
    folder.fails("unpack cut -f -o t.csv", 1, "cut short");
    folder.fails("pack t.csv --precision wind=1", 1, "no column \"wind\"");
    assert_eq!(folder.read("t.csv"), TABLE.as_bytes());
    assert_eq!(folder.names(), ["cut", "t.csv"]);
}

#[test]
fn a_private_file_gives_a_private_archive() {
    let folder = Folder::new();
    let path = |name: &str| folder.0.path().join(name);
    fs::set_permissions(path("t.csv"), fs::Permissions::from_mode(0o600)).unwrap();
    folder.succeeds("pack t.csv");
    let mode = fs::metadata(path("t.csv.bzp"))
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o600);
}

#[test]
fn an_interrupted_run_leaves_no_file() {
    let folder = Folder::new();
    let mut packer = folder.command("pack - -o out");
    let mut packer = packer.stdin(Stdio::piped()).spawn().unwrap();
    // More than a pipe holds, so this returns only once the program has begun its work.
    let mut input = packer.stdin.take().unwrap();
    input.write_all(&vec![b'\n'; 3 << 19]).unwrap();
    assert!(folder.names()[0].ends_with(".partial"));
    let terminate = format!("kill {}", packer.id());
    Command::new("sh")
        .args(["-c", &terminate])
        .status()
        .unwrap();
    assert_eq!(packer.wait().unwrap().code(), None);
    assert_eq!(folder.names(), ["t.csv"]);
}

#[test]
fn mistakes_are_explained() {
    let folder = Folder::new();
    folder.succeeds("pack t.csv -o a");
    for (line, code, reason) in [
        ("", 2, "no command"),
        ("zip t.csv", 2, "\"zip\" is not pack"),
        ("pack", 2, "one FILE"),
        ("pack t.csv -b 0", 2, "a number from 1"),
        ("pack t.csv --separator ab", 2, "one ASCII character"),
        ("pack t.csv --precision temp", 2, "as in temp=0.1"),
        ("unpack a", 2, "-o OUT is needed"),
        ("unpack a -o b --precision temp=1", 2, "--precision"),
        ("get a", 2, "at least one ROW"),
        ("get a 3-2", 2, "not a row"),
        (
            "get a 4",
            1,
            "no row 4: rows count from 1, and the archive has 3",
        ),
        ("info t.csv", 1, "t.csv: not a blitzpack archive"),
        ("pack missing", 1, "missing: No such file"),
        ("pack t.csv -o no/where", 1, "no/where: No such file"),
        ("pack t.csv -f -o .", 1, "is a directory"),
    ] {
        folder.fails(line, code, reason);
    }
    assert!(folder.succeeds("--help").contains("--precision"));
}
