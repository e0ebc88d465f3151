use std::ffi::OsString;
use std::fmt::Write;
use std::fs;
use std::os::unix::fs::PermissionsExt;

use tempfile::NamedTempFile;

use super::rewrite::RewriteError;
use super::settings::SETTINGS;
use super::table::{Setting, When};
use super::*;

fn load_with(args: &[&str], variables: &[(&str, &str)]) -> Result<Config, String> {
    let environment = |name: &str| {
        let found = variables.iter().find(|(known, _)| *known == name);
        found.map(|(_, value)| OsString::from(value))
    };
    match command_line::parse(args.iter().map(OsString::from), &environment) {
        Ok(Invocation::Serve(config)) => Ok(*config),
        Ok(Invocation::Help) => Err("help".into()),
        Ok(Invocation::Version) => Err("version".into()),
        Err(error) => Err(error.to_string()),
    }
}

fn load(args: &[&str]) -> Result<Config, String> {
    load_with(args, &[])
}

fn file(text: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    file
}

fn path(file: &NamedTempFile) -> &str {
    file.path().to_str().unwrap()
}

fn value(config: &Config, name: &str) -> String {
    String::from_utf8(config.get(|known| known == name).remove(0).1).unwrap()
}

fn changed(config: &Config, changes: &[(&str, &str)]) -> Result<Config, String> {
    let bytes = changes.iter().map(|(a, b)| (a.as_bytes(), b.as_bytes()));
    let result = config.with_changes(&bytes.collect::<Vec<_>>());
    result.map_err(|error| error.to_string())
}

#[test]
fn flags_override_the_file() {
    let file = file("# a comment\nPORT 1\nsave 9 1\nsave 8 2\n  maxmemory 2Kb\ndir \"a b\"");
    let config = load(&[path(&file)]).unwrap();
    assert_eq!((config.port, config.maxmemory), (1, 2048));
    assert_eq!(value(&config, "save"), "9 1 8 2");
    assert_eq!(value(&config, "dir"), "a b");

    let flags = [
        "--port=2",
        "--save",
        "7",
        "3",
        "--bind ::1 -*",
        "--requirepass",
        "--x",
    ];
    let config = load(&[&[path(&file)], &flags[..]].concat()).unwrap();
    assert_eq!(config.port, 2);
    assert_eq!(config.bind, ["::1", "-*"]);
    assert_eq!(value(&config, "save"), "7 3");
    assert_eq!(config.requirepass.reveal(), b"--x");
    assert_eq!(load(&["--save", ""]).unwrap().save, []);
    assert_eq!(load(&["--save", "--port", "1"]).unwrap().save, []);
}

#[test]
fn a_wrong_flag_gets_one_clear_line() {
    for (args, error) in [
        ("--prot 1", "--prot: unknown setting; did you mean port?"),
        (
            "--frobnicate",
            "--frobnicate: unknown setting; see blitzkv --help",
        ),
        (
            "--port 70000",
            "--port: argument must be between 0 and 65535 inclusive",
        ),
        ("--port", "--port: needs a value"),
        ("--requirepass --port 1", "--requirepass: needs a value"),
        (
            "--port 1 2",
            "--port: takes one value; quote it if it has spaces",
        ),
        (
            "--maxmemory 1.5gb",
            "--maxmemory: argument must be a memory value",
        ),
        (
            "--maxmemory 99999999999gb",
            "--maxmemory: argument must be a memory value",
        ),
        ("--save 1", "--save: Invalid save parameters"),
        (
            "--loadmodule x",
            "--loadmodule: not supported: there are no modules",
        ),
        ("--port 1 --help", "help"),
        ("-v", "version"),
    ] {
        let args: Vec<_> = args.split(' ').collect();
        assert_eq!(load(&args).err().unwrap(), error);
    }
}

#[test]
fn a_wrong_line_is_named_without_its_value() {
    for (text, error) in [
        ("\nrequirepass \"secret", "line 2: unbalanced quotes"),
        (
            "requirepass=secret",
            "line 1: requirepass: expected a name, a plain space and a value",
        ),
        (
            "bind ::1 # local",
            "line 1: bind: a comment needs a line of its own",
        ),
        ("p\0o\0", "it holds NUL bytes; save it as UTF-8"),
    ] {
        let message = load(&[path(&file(text))]).err().unwrap();
        assert!(message.ends_with(error), "{message}");
    }
    let legacy = load(&[path(&file(b"# caf\xe9\nrequirepass caf\xe9"))]);
    assert!(legacy.err().unwrap().contains("line 2: not UTF-8"));
    let looping = file("");
    fs::write(&looping, format!("include {}", path(&looping))).unwrap();
    assert!(
        load(&[path(&looping)])
            .err()
            .unwrap()
            .ends_with("too many includes")
    );
}

#[test]
fn files_load_as_editors_save_them() {
    let text = "\u{feff}port 7\r\nrequirepass é\r\n";
    let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [text.into(), little, big, "port\t7\rrequirepass é".into()] {
        let config = load(&[path(&file(bytes))]).unwrap();
        assert_eq!(
            (config.port, value(&config, "requirepass")),
            (7, "é".into())
        );
    }
}

#[test]
fn tuning_is_ignored_aloud_and_protection_is_never_dropped() {
    let config = load(&[path(&file(
        "hz 10\nlist-max-listpack-size -2\ncluster-enabled no",
    ))]);
    let warning = config.unwrap().origin.warning().unwrap();
    assert!(warning.ends_with(": hz, list-max-listpack-size"));
    for text in ["loadmodule bloom.so", "cluster-enabled yes"] {
        assert!(
            load(&[path(&file(text))])
                .err()
                .unwrap()
                .contains("not supported")
        );
    }
    assert!(
        load(&[
            path(&file("cluster-enabled yes")),
            "--cluster-enabled",
            "no"
        ])
        .is_ok()
    );
}

#[test]
fn a_setting_without_effect_is_kept_and_rewritten() {
    for setting in Setting::inert() {
        let mut config = Config::default();
        (setting.parse)(&mut config, setting.default.as_bytes()).unwrap();
        assert_eq!((setting.print)(&config), setting.default.as_bytes());
    }
    let file = file("hash-max-ziplist-value 1kb\nlua-replicate-commands yes\n");
    let config = load(&[path(&file)]).unwrap();
    assert_eq!(value(&config, "hash-max-listpack-value"), "1024");
    let changes = [("hash-max-listpack-value", "7"), ("HZ", "900")];
    changed(&config, &changes).unwrap().rewrite().unwrap();
    let expected = "hash-max-listpack-value 7\nlua-replicate-commands yes\nhz 500\n";
    assert_eq!(fs::read_to_string(&file).unwrap(), expected);
}

#[test]
fn an_include_takes_wildcards_in_order() {
    let folder = tempfile::tempdir().unwrap();
    for (name, port) in [("b.conf", 2), ("a.conf", 1), (".c.conf", 3), ("d.off", 4)] {
        fs::write(folder.path().join(name), format!("save {port} 1")).unwrap();
    }
    let folder = folder.path().display();
    let file = file(format!("include {folder}/*.conf\ninclude {folder}/none/*"));
    assert_eq!(value(&load(&[path(&file)]).unwrap(), "save"), "1 1 2 1");
}

#[test]
fn a_container_command_may_start_with_the_name_of_redis() {
    for name in ["redis-server", "/usr/local/bin/valkey-server"] {
        assert!(load(&[name, "--appendonly", "yes"]).unwrap().appendonly);
        assert_eq!(load(&[name, path(&file("port 7"))]).unwrap().port, 7);
    }
}

#[test]
fn clients_get_less_of_full_memory_in_a_container() {
    let mut config = load(&["--maxmemory", "256mb"]).unwrap();
    for (limit_mb, on_top_mb) in [(1024, 128), (320, 32)] {
        config.fit_into(limit_mb << 20);
        assert_eq!(config.clients_bytes_with_room(), 128 << 20);
        assert_eq!(config.clients_bytes_max(), on_top_mb << 20);
    }
}

#[test]
fn the_password_comes_from_the_environment() {
    let secret = file("two words\r\n");
    for variable in [
        ("BLITZKV_PASSWORD", "two words"),
        ("BLITZKV_PASSWORD_FILE", path(&secret)),
    ] {
        let password = load_with(&[], &[variable]).unwrap().requirepass;
        assert_eq!(password.reveal(), b"two words");
    }
    let error = load_with(&[], &[("BLITZKV_PASSWORD", "")]).err().unwrap();
    assert_eq!(error, "BLITZKV_PASSWORD: the password is empty");
}

#[test]
fn a_container_limit_sets_maxmemory_unless_the_user_did() {
    for (args, limit_mb, maxmemory_mb) in [
        (&[][..], 128, 96),
        (&[], 48, 32),
        (&[], 16, 8),
        (&["--maxmemory", "0"], 128, 0),
    ] {
        let mut config = load(args).unwrap();
        assert_eq!(config.fit_into(limit_mb << 20), args.is_empty());
        assert_eq!(config.maxmemory, maxmemory_mb << 20);
    }
}

#[test]
fn changes_are_all_or_nothing() {
    let config = Config::default();
    let both = changed(&config, &[("MaxMemory", "1mb"), ("loglevel", "WARNING")]).unwrap();
    assert_eq!(
        (both.maxmemory, both.loglevel),
        (1 << 20, LogLevel::Warning)
    );
    for (change, error) in [
        (("dir", "/"), "'dir') - can't set protected config"),
        (
            ("databases", "16"),
            "'databases') - can't set immutable config",
        ),
        (("maxmemory", "2"), "'maxmemory') - duplicate parameter"),
        (
            ("appendonly", "1"),
            "'appendonly') - argument must be 'yes' or 'no'",
        ),
        (
            ("hertz", "10"),
            "number of arguments for CONFIG SET - 'hertz'",
        ),
        (
            ("hz", "x"),
            "'hz') - argument couldn't be parsed into an integer",
        ),
        (
            ("rdma-port", "1"),
            "not supported: there are no modules, and so no RDMA",
        ),
    ] {
        let message = changed(&config, &[("maxmemory", "1"), change])
            .err()
            .unwrap();
        assert!(message.ends_with(error), "{message}");
    }
}

#[test]
fn rewriting_keeps_other_lines_and_quotes_values() {
    let file = file("# mine\nsave 9 1\nhz 10\nsave 8 2\nmaxmemory 1mb\n");
    let password = "a\"\ndir /é\\";
    let config = load(&[path(&file), "--port", "9"]).unwrap();
    let config = changed(&config, &[("save", "5 5"), ("requirepass", password)]).unwrap();
    for _ in 0..2 {
        config.rewrite().unwrap();
        let expected = "# mine\nsave 5 5\nhz 10\nmaxmemory 1mb\nport 9\n\
                        requirepass \"a\\\"\\ndir /\\xc3\\xa9\\\\\"\n";
        assert_eq!(fs::read_to_string(&file).unwrap(), expected);
    }
    assert_eq!(
        load(&[path(&file)]).unwrap().get(|_| true),
        config.get(|_| true)
    );

    fs::set_permissions(&file, fs::Permissions::from_mode(0o444)).unwrap();
    assert!(matches!(config.rewrite(), Err(RewriteError::Failed(_))));
    assert!(matches!(
        Config::default().rewrite(),
        Err(RewriteError::NoFile)
    ));
}

#[test]
fn rewriting_outranks_includes_and_leaves_out_the_environment() {
    let defaults = file("loglevel warning\nmaxmemory 5");
    let included = file("save 1 1\nblitz-train-threshold 3");
    let main = file(format!(
        "blitz-train-threshold 2\ninclude {}",
        path(&included)
    ));
    let variables = [
        ("BLITZKV_PASSWORD", "secret"),
        ("BLITZKV_DEFAULTS", path(&defaults)),
    ];
    let config = load_with(&[path(&main)], &variables).unwrap();
    let changes = [
        ("save", "2 2"),
        ("blitz-train-threshold", "4"),
        ("maxmemory", "0"),
    ];
    let config = changed(&config, &changes).unwrap();
    config.rewrite().unwrap();
    let text = fs::read_to_string(&main).unwrap();
    assert!(
        !text.contains("secret") && !text.contains("loglevel"),
        "{text}"
    );
    let reloaded = load_with(&[path(&main)], &variables).unwrap();
    assert_eq!(reloaded.get(|_| true), config.get(|_| true));
}

#[test]
fn the_manual_and_the_help_list_every_setting() {
    const HEADING: &str = "\n## Settings\n";
    let help = help_text();
    let mut tables = String::new();
    for group in SETTINGS.chunk_by(|left, right| left.group == right.group) {
        writeln!(tables, "\n### {}\n", group[0].group).unwrap();
        tables += "| Name | Value | Default | `CONFIG SET` | Meaning |\n|---|---|---|---|---|\n";
        for setting in group {
            assert!(help.contains(&format!("--{} <", setting.name())));
            let names = setting.names.join("`, `");
            let hint = (setting.hint)().replace('|', ", ");
            let default = Some(setting.default).filter(|text| !text.is_empty());
            let default = default.unwrap_or("\"\"");
            let live = if setting.when == When::Live {
                "yes"
            } else {
                "no"
            };
            let summary = setting.summary;
            writeln!(
                tables,
                "| `{names}` | {hint} | `{default}` | {live} | {summary} |"
            )
            .unwrap();
        }
    }
    tables += "\n## Settings without effect\n\n| Kind | Why | Names |\n|---|---|---|\n";
    let inert: Vec<_> = Setting::inert().collect();
    for group in inert.chunk_by(|left, right| left.group == right.group) {
        let names: Vec<_> = group.iter().flat_map(|it| it.names).copied().collect();
        let (kind, why, names) = (group[0].group, group[0].summary, names.join("`, `"));
        writeln!(tables, "| {kind} | {why} | `{names}` |").unwrap();
    }
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/configuration.md");
    let page = fs::read_to_string(path).unwrap();
    let (prose, listed) = page.split_once(HEADING).unwrap();
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(path, [prose, HEADING, &tables].concat()).unwrap();
    } else {
        assert!(listed == tables, "run this test with UPDATE_DOCS=1");
    }
}
