use std::io::BufReader;

use blitzkv_protocol::write_request;

use super::{part_names, read_commands};

fn encoded(lines: &[&str]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for line in lines {
        match line.starts_with('#') {
            true => bytes.extend(format!("{line}\r\n").bytes()),
            false => write_request(&mut bytes, &line.split(' ').collect::<Vec<_>>()),
        }
    }
    bytes
}

fn read(bytes: &[u8], read_bytes: usize) -> Result<(Vec<String>, Option<u64>), String> {
    let mut commands = Vec::new();
    let source = BufReader::with_capacity(read_bytes, bytes);
    let torn = read_commands(source, 0, |words| {
        commands.push(String::from_utf8(words.join(&b' ')).unwrap());
        Ok(())
    });
    Ok((commands, torn.map_err(|cause| cause.to_string())?))
}

#[test]
fn a_part_cut_anywhere_gives_its_whole_commands_and_transactions() {
    let steps: [(&[&str], &[&str]); 4] = [
        (&["SET a #\r\n*1"], &["SET a #\r\n*1"]),
        (&["#TS:1700000000"], &[]),
        (
            &["multi", "INCR b", "#TS:1700000001", "SELECT 1", "EXEC"],
            &["INCR b", "SELECT 1"],
        ),
        (&["DEL a"], &["DEL a"]),
    ];
    let (mut file, mut commands) = (Vec::new(), Vec::<String>::new());
    for (lines, runs) in steps {
        let start = file.len();
        file.extend(encoded(lines));
        for (end, read_bytes) in (start + 1..file.len()).flat_map(|end| [(end, 1), (end, 999)]) {
            let torn = (!runs.is_empty()).then_some(start as u64);
            assert_eq!(read(&file[..end], read_bytes), Ok((commands.clone(), torn)));
        }
        commands.extend(runs.iter().map(|&line| line.into()));
        assert_eq!(read(&file, 7), Ok((commands.clone(), None)));
    }
}

#[test]
fn what_is_no_command_is_damage_and_not_a_torn_end() {
    let good = encoded(&["SET a 1"]);
    for bad in [
        "SET a 2\r\n",
        "\r\n",
        "\0\0\0\0",
        "*0\r\n",
        "*1\r\n:1\r\n",
        "*1\r\n$1\r\nabc\r\n",
    ] {
        let cause = read(&[&good, bad.as_bytes()].concat(), 5).unwrap_err();
        assert!(cause.contains("at byte 27 is no command"), "{cause}");
    }
}

#[test]
fn a_manifest_gives_the_base_first_and_no_history() {
    let manifest = b"# a comment\n\
        file a.3.incr.aof seq 3 type i startoffset 10\n\
        file a.1.base.rdb seq 1 type h\n\
        type b seq 2 file \"a b\\x41.2.base.rdb\"\r\n\
        file a.4.incr.aof seq 4 type i\n";
    assert_eq!(
        part_names(manifest).unwrap(),
        ["a bA.2.base.rdb", "a.3.incr.aof", "a.4.incr.aof"]
    );
}

#[test]
fn a_manifest_that_redis_would_refuse_is_refused() {
    for (manifest, cause) in [
        ("", "empty"),
        ("file a seq 1 type b", "a line"),
        ("file a seq 1\n", "a line"),
        ("file a seq 1 type b more\n", "a line"),
        ("file ../a seq 1 type b\n", "outside"),
        ("file a seq 1 type b\nfile b seq 2 type b\n", "two bases"),
        ("file a seq 2 type i\nfile b seq 2 type i\n", "order"),
        ("file a seq 1 type x\n", "unknown type"),
    ] {
        let error = part_names(manifest.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(cause), "{manifest}: {error}");
    }
}
