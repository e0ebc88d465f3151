use super::*;

#[rustfmt::skip]
const RULES: &[&str] = &[
    "on", "off", "nopass", "resetpass", ">a", ">b c", "<a", "reset", "clearselectors", "~*", "~a*",
    "%R~*", "%W~*", "%R~a*", "%W~b", "~", "~a)", "~\"", "resetkeys", "&*", "&a*", "&b", "&(",
    "resetchannels", "db=0", "db=1,0", "resetdbs", "alldbs", "+@all", "-@all", "+@read", "-@read",
    "+@slow", "-@slow", "+get", "-get", "+get|a", "+get|b)", "+get|a +@all", "+config", "-config",
    "+config|get", "-config|get", "(+get ~a*)", "(+@all %R~* db=1)", "(~a) +@all)", "()",
];

fn commands() -> Vec<KnownCommand> {
    let (read, slow) = (Categories::READ, Categories::SLOW);
    [
        ("get", read),
        ("config", slow),
        ("config|get", slow),
        ("config|set", slow),
    ]
    .map(|(name, categories)| KnownCommand {
        name: name.into(),
        categories,
    })
    .into()
}

/// The answer to each of a range of requests and passwords.
fn answers(user: &User) -> Vec<bool> {
    let mut answers = Vec::new();
    for (command, name) in (0..4).flat_map(|it| ["a", "ab", "b", "c"].map(|name| (it, name))) {
        for key_use in [
            KeyUse::RO,
            KeyUse::READ,
            KeyUse::OW_UPDATE,
            KeyUse::READ_UPDATE,
        ] {
            for (database, has_channel) in [(0, false), (1, false), (2, false), (0, true)] {
                let request = Request {
                    words: &[b"", name.as_bytes()],
                    command: Some(command),
                    keys: [(1, key_use)].into_iter().collect(),
                    channels: 1..1 + usize::from(has_channel),
                    channels_are_patterns: false,
                    databases: [(0, database)].into_iter().collect(),
                };
                answers.push(user.check(&request).is_ok());
            }
        }
    }
    let admits = |text: &str| user.admits(&password::PasswordHash::of(text.as_bytes()));
    answers.extend(["a", "b c", ""].map(admits));
    answers
}

#[test]
fn a_saved_user_comes_back_with_the_same_rights() {
    let (commands, mut random, mut allowed) = (commands(), fastrand::Rng::with_seed(1), 0);
    for _ in 0..1000 {
        let [writer, reader] = [random.bool(), random.bool()].map(|grants_channels| Vocabulary {
            commands: &commands,
            grants_channels,
        });
        let mut user = User::new(writer.grants_channels);
        for _ in 0..random.usize(..16) {
            let rule = RULES[random.usize(..RULES.len())];
            user = user.clone().with_rules(&[rule], writer).unwrap_or(user);
        }
        let line = [b"user u ", &user.describe().join(&b' ')[..]].concat();
        let shown = line.escape_ascii();
        let users = read_file("f", &line, reader).unwrap_or_else(|why| panic!("{shown}: {why}"));
        let (read, expected) = (&users[&b"u"[..]], answers(&user));
        assert!(answers(read) == expected, "{shown}");
        assert_eq!(read.describe(), user.describe());
        allowed += expected.iter().filter(|&&it| it).count();
    }
    assert!(allowed > 10_000, "only {allowed} requests were allowed");
}

#[test]
fn a_fault_in_a_file_shows_no_password() {
    let commands = commands();
    let vocabulary = Vocabulary {
        commands: &commands,
        grants_channels: false,
    };
    for line in [
        ">secret",
        "user a secret",
        "user a <secret",
        "user a\t>secret",
        "user a (>secret",
        "user a (>secret +nothing)",
        "user a (+nothing >secret)",
    ] {
        let fault = read_file("f", line.as_bytes(), vocabulary).err().unwrap();
        assert!(
            fault.starts_with("f:1") && !fault.contains("secret"),
            "{fault}"
        );
    }
}

#[test]
fn lists_that_are_searched_one_by_one_are_bounded() {
    let commands = commands();
    let vocabulary = Vocabulary {
        commands: &commands,
        grants_channels: false,
    };
    for prefix in [">", "+get|"] {
        let rules: Vec<_> = (0..2000).map(|n| format!("{prefix}{n}")).collect();
        let bad = User::new(false)
            .with_rules(&rules, vocabulary)
            .err()
            .unwrap();
        assert_eq!(bad.rule, rules[error::LISTED_MAX].as_bytes());
    }
}

#[test]
fn the_log_counts_a_repeat_only_while_it_is_recent() {
    let mut log = Log::default();
    for (object, now_ms) in [("a", 0), ("b", 1), ("a", 60_000), ("b", 60_002)] {
        let names = [object.as_bytes(), b"user"];
        log.add((Reason::Key, Origin::Request), names, String::new(), now_ms);
    }
    let entries = log
        .entries
        .iter()
        .map(|it| (it.id, it.count, it.created_ms));
    assert_eq!(
        entries.collect::<Vec<_>>(),
        [(2, 1, 60_002), (0, 2, 0), (1, 1, 1)]
    );
}
