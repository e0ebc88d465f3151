//! How each command of a source's stream reaches the target.

use super::ledger::{Key, Record};
use super::{Outcome, fatal};
use crate::commands::table::Command;
use crate::engine::{Arguments, Flags, KeyUse};
use crate::replication::wire::complaint;
use crate::text::number::parse_i64;

/// Commands that would have another result if they ran again later or elsewhere. Sources rewrite
/// nearly all of them, but `SORT` may read keys that it does not name.
const UNREPEATABLE: &str = "expire expireat getex hexpire hexpireat hgetex hpexpire migrate msetex \
                            pexpire psetex setex sort spop";

#[derive(Debug, PartialEq)]
pub enum Plan<'a> {
    Nothing,
    /// Keys and their strings in turn, and an expiry.
    Set(Arguments<'a>, Option<u64>),
    /// A key, a `DUMP` payload and an expiry.
    Restore(Key, &'a [u8], Option<u64>),
    Delete(Vec<Key>),
    Replay(Replay<'a>),
    /// Read these keys from the source again.
    Fetch(Vec<Key>),
    /// Of one database, or of all.
    Flush(Option<usize>),
    CopyAgain,
    Functions,
}

/// A command that has the same result on the target if its keys there are as they were at the source.
#[derive(Debug, PartialEq)]
pub struct Replay<'a> {
    pub words: Vec<&'a [u8]>,
    /// At least one.
    pub written: Vec<Key>,
    pub read: Vec<Key>,
    /// The expiry that it gives to a key or field.
    pub deadline_ms: u64,
    /// It may leave no key.
    pub removes: bool,
}

pub fn plan<'a>(command: &Command, database: usize, words: Arguments<'a>) -> Outcome<Plan<'a>> {
    let key = |name: &[u8]| Key::new(database, name);
    let (mut written, mut read, mut removes) = (Vec::new(), Vec::new(), false);
    for (at, key_use) in command.spec.used_keys(words) {
        removes |= key_use.intersects(KeyUse::DELETE | KeyUse::RM);
        match key_use.contains(KeyUse::RO) && command.spec.name != "pfcount" {
            true => read.push(key(words[at])),
            false => written.push(key(words[at])),
        }
    }
    let mut replayed = words.to_vec();
    // `None` if the command cannot be repeated.
    let deadline_ms = match (command.full_name.as_str(), &words[1..]) {
        ("publish" | "spublish" | "script|load" | "script|flush", _) => return Ok(Plan::Nothing),
        ("flushall", _) => return Ok(Plan::Flush(None)),
        ("flushdb", _) => return Ok(Plan::Flush(Some(database))),
        ("swapdb", _) => return Ok(Plan::CopyAgain),
        (name, _) if name.starts_with("function|") => return Ok(Plan::Functions),
        ("del" | "unlink", _) => return Ok(Plan::Delete(written)),
        ("mset" | "msetnx", pairs) => return Ok(Plan::Set(pairs, None)),
        // A source passes on only a `SET` whose condition held.
        ("set", [_, _, options @ ..]) => {
            let is_condition = |word: &[u8]| is(word, "nx") || is(word, "xx") || is(word, "get");
            let others: Vec<_> = options.iter().filter(|it| !is_condition(it)).collect();
            match others[..] {
                [] => return Ok(Plan::Set(&words[1..3], None)),
                [option, time] if is(option, "pxat") && number(time).is_some() => {
                    return Ok(Plan::Set(&words[1..3], number(time)));
                }
                [option] if is(option, "keepttl") => Some(Record::NEVER),
                _ => None,
            }
        }
        ("restore" | "restore-asking", [name, time, payload, options @ ..]) => match number(time) {
            Some(0) => return Ok(Plan::Restore(key(name), payload, None)),
            Some(ms) if options.iter().any(|it| is(it, "absttl")) => {
                return Ok(Plan::Restore(key(name), payload, Some(ms)));
            }
            _ => None,
        },
        ("pexpireat" | "hpexpireat", [_, time, ..]) => number(time),
        ("hsetex", [_, options @ ..]) => field_deadline_ms(options),
        ("move", [name, to]) => return Ok(Plan::Fetch(vec![key(name), elsewhere(to, name)?])),
        ("copy", [_, name, options @ ..])
            if let Some([_, to]) = options.windows(2).rfind(|pair| is(pair[0], "db")) =>
        {
            return Ok(Plan::Fetch(vec![elsewhere(to, name)?]));
        }
        ("xadd" | "xtrim", _) => {
            drop_trim_limit(&mut replayed);
            Some(Record::NEVER)
        }
        // BlitzKV wraps these in a script while it has an older replica.
        ("eval", [_, b"0", b"HPEXPIREAT" | b"HPERSIST", name, ..]) => {
            return Ok(Plan::Fetch(vec![key(name)]));
        }
        _ if written.is_empty() || command.spec.flags.contains(Flags::RUNS_SCRIPT) => {
            let complaint = complaint(words[0], "its keys are not known");
            return fatal(format!("cannot follow its {complaint}"));
        }
        (name, _) if UNREPEATABLE.split(' ').any(|it| it == name) => None,
        _ if command.spec.flags.contains(Flags::BLOCKING) => None,
        _ => Some(Record::NEVER),
    };
    Ok(match deadline_ms {
        None => Plan::Fetch(written),
        Some(deadline_ms) => Plan::Replay(Replay {
            words: replayed,
            written,
            read,
            deadline_ms,
            removes,
        }),
    })
}

fn is(word: &[u8], name: &str) -> bool {
    word.eq_ignore_ascii_case(name.as_bytes())
}

fn number(word: &[u8]) -> Option<u64> {
    parse_i64(word)?.try_into().ok()
}

fn elsewhere(database: &[u8], name: &[u8]) -> Outcome<Key> {
    match number(database) {
        Some(database) => Ok(Key::new(database as usize, name)),
        None => fatal("its stream names a database that is no number"),
    }
}

/// For the options of `HSETEX`.
fn field_deadline_ms(options: Arguments) -> Option<u64> {
    const FLAGS: [&str; 5] = ["keepttl", "nx", "xx", "fnx", "fxx"];
    let mut others = (options.iter()).filter(|word| !FLAGS.iter().any(|flag| is(word, flag)));
    match others.next()? {
        option if is(option, "fields") => Some(Record::NEVER),
        option if is(option, "pxat") => number(others.next()?),
        _ => None,
    }
}

/// Redis makes an approximate trim exact for its replicas, and leaves its `LIMIT` for them to ignore.
/// From a client, that is an error.
fn drop_trim_limit(words: &mut Vec<&[u8]>) {
    let mut at = 2;
    while let Some([option, value]) = words.get(at..at + 2) {
        if is(option, "limit") {
            words.drain(at..at + 2);
            return;
        }
        at += match () {
            () if is(option, "nomkstream") => 1,
            () if !is(option, "maxlen") && !is(option, "minid") => return,
            () if *value == b"=" => 3,
            () => 2,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commands::table;

    fn with_plan(line: &str, check: impl FnOnce(Outcome<Plan>)) {
        let words: Vec<_> = line.split(' ').map(str::as_bytes).collect();
        check(plan(table::resolve(&words).ok().unwrap(), 2, &words));
    }

    #[test]
    fn every_write_that_takes_a_time_is_understood_or_fetched() {
        let understood = [
            "set",
            "restore",
            "restore-asking",
            "pexpireat",
            "hpexpireat",
            "hsetex",
        ];
        let timed = table::all().iter().filter(|it| {
            let (spec, is_stream) = (it.spec, it.group == "stream");
            let is_plain_write = spec.flags & (Flags::WRITE | Flags::BLOCKING) == Flags::WRITE;
            is_plain_write && !is_stream && spec.syntax.contains("seconds")
        });
        let names: Vec<_> = timed.map(|it| it.spec.name).collect();
        assert!(names.contains(&"hgetex") && names.contains(&"expire"));
        for name in names {
            let is_fetched = UNREPEATABLE.split(' ').any(|it| it == name);
            assert!(is_fetched || understood.contains(&name), "{name}");
        }
    }

    #[test]
    fn what_cannot_be_repeated_is_fetched_from_its_database() {
        for (line, keys) in [
            ("SET a 1 EX 5", &[(2, "a")][..]),
            ("SET a 1 IFEQ nx", &[(2, "a")]),
            ("HSETEX a FNX PX 5 FIELDS 1 f v", &[(2, "a")]),
            ("RESTORE a 5 payload", &[(2, "a")]),
            ("SORT a BY w* STORE b", &[(2, "b")]),
            ("MOVE a 7", &[(2, "a"), (7, "a")]),
            ("COPY a b REPLACE DB 7", &[(7, "b")]),
            ("EVAL script 0 HPERSIST a FIELDS 1 f", &[(2, "a")]),
        ] {
            let keys = keys.iter().map(|&(at, name)| Key::new(at, name.as_bytes()));
            with_plan(line, |plan| {
                assert_eq!(plan.unwrap(), Plan::Fetch(keys.collect()), "{line}");
            });
        }
        with_plan("EVAL script 1 a", |plan| assert!(plan.is_err()));
    }

    #[test]
    fn a_replay_knows_its_deadline_and_loses_only_a_trims_limit() {
        for (line, sent, deadline_ms) in [
            (
                "XADD a NOMKSTREAM MAXLEN = 3 LIMIT 9 1-1 limit 2",
                "XADD a NOMKSTREAM MAXLEN = 3 1-1 limit 2",
                Record::NEVER,
            ),
            ("XADD a 1-1 limit 2", "XADD a 1-1 limit 2", Record::NEVER),
            (
                "HSETEX a FXX PXAT 5 FIELDS 1 f v",
                "HSETEX a FXX PXAT 5 FIELDS 1 f v",
                5,
            ),
            ("PEXPIREAT a 7 GT", "PEXPIREAT a 7 GT", 7),
        ] {
            with_plan(line, |plan| {
                let Ok(Plan::Replay(replay)) = plan else {
                    panic!("{line} is not replayed");
                };
                assert_eq!(replay.words.join(&b' '), sent.as_bytes());
                assert_eq!(replay.deadline_ms, deadline_ms);
            });
        }
    }
}
