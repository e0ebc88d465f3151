//! Tells clients where the keys of a command are, and what it does with them.

use blitzkv_protocol::ReplyWriter;

use super::write_statuses;
use crate::commands::dispatch::renaming;
use crate::engine::{
    Arguments, CommandError, Context, Flags, KeySearch, KeyUse, Keys, Outcome, Spec,
};

/// Where the search for some of the keys begins.
#[derive(Clone, Copy)]
enum Start {
    Index(usize),
    /// After the word, which is looked for from a position. A negative one counts from the end.
    Keyword(&'static str, isize),
    Unknown,
}

/// Which words from there on are keys.
#[derive(Clone, Copy)]
enum Extent {
    /// `last` counts from the start, or from the end if it is negative. A `limit` of 2 takes half.
    Range {
        last: isize,
        step: usize,
        limit: i64,
    },
    Counted {
        step: usize,
    },
    Unknown,
}

const fn through(last: isize) -> Extent {
    Extent::Range {
        last,
        step: 1,
        limit: 0,
    }
}

const FIRST: (Start, Extent) = (Start::Index(1), through(0));

/// Redis's key specifications. The keys of each are all used alike.
fn searches(spec: &Spec) -> Vec<(Start, Extent)> {
    match spec.keys {
        Keys::None => Vec::new(),
        Keys::Range { first, last, step } => {
            let rest = first + (spec.key_uses.len() - 1) * step;
            let last = if last < 0 { last } else { last - rest as isize };
            let single = (first..rest)
                .step_by(step)
                .map(|at| (Start::Index(at), through(0)));
            single
                .chain([(
                    Start::Index(rest),
                    Extent::Range {
                        last,
                        step,
                        limit: 0,
                    },
                )])
                .collect()
        }
        Keys::Counted {
            count_at,
            destination,
            step,
        } => {
            let counted = (Start::Index(count_at), Extent::Counted { step });
            destination
                .then_some(FIRST)
                .into_iter()
                .chain([counted])
                .collect()
        }
        Keys::Found(KeySearch::Streams { from }) => {
            let half = Extent::Range {
                last: -1,
                step: 1,
                limit: 2,
            };
            vec![(Start::Keyword("STREAMS", from as isize), half)]
        }
        Keys::Found(KeySearch::Sort { may_store }) => {
            let unknown = (Start::Unknown, Extent::Unknown);
            [FIRST, unknown]
                .into_iter()
                .chain(may_store.then_some(unknown))
                .collect()
        }
        Keys::Found(KeySearch::GeoRadius { from }) => {
            let after = |word| (Start::Keyword(word, from as isize), through(0));
            vec![FIRST, after("STORE"), after("STOREDIST")]
        }
        Keys::Found(KeySearch::Migrate) => {
            vec![
                (Start::Index(3), through(0)),
                (Start::Keyword("KEYS", -2), through(-1)),
            ]
        }
    }
}

/// Whether [`first_range`] may miss some.
pub(super) fn are_movable(spec: &Spec) -> bool {
    matches!(spec.keys, Keys::Counted { .. } | Keys::Found(_))
}

/// The first key, the last and the step, for clients that read no key specifications.
pub(super) fn first_range(spec: &Spec) -> [i64; 3] {
    match (spec.keys, searches(spec).first()) {
        (Keys::Range { first, last, step }, _) => [first as i64, last as i64, step as i64],
        (_, Some(&(Start::Index(at), Extent::Range { .. }))) => [at as i64, at as i64, 1],
        _ => [0; 3],
    }
}

pub(super) fn write_specs(reply: &mut ReplyWriter, spec: &Spec) {
    let searches = searches(spec);
    reply.set(searches.len());
    for (nth, (start, extent)) in searches.into_iter().enumerate() {
        let (nth_key, caveat) = match (spec.keys, nth) {
            // The keys of `BY` and `GET` are read, as the first is.
            (Keys::Found(KeySearch::Sort { .. }), 1) => (0, None),
            (Keys::Found(KeySearch::GeoRadius { .. }), 1..) => (nth, Some("variable_flags")),
            (Keys::Found(KeySearch::Migrate), 1) => (nth, Some("incomplete")),
            _ => (nth, spec.key_use_by_options.map(|_| "variable_flags")),
        };
        let mut flags = flag_names(spec.key_uses[nth_key.min(spec.key_uses.len() - 1)]);
        flags.extend(caveat.map(String::from));
        reply.map(3);
        reply.bulk("flags");
        write_statuses(reply, &flags);
        reply.bulk("begin_search");
        match start {
            Start::Index(at) => write_step(reply, "index", None, &[("index", at as i64)]),
            Start::Keyword(word, from) => {
                write_step(reply, "keyword", Some(word), &[("startfrom", from as i64)])
            }
            Start::Unknown => write_step(reply, "unknown", None, &[]),
        }
        reply.bulk("find_keys");
        match extent {
            Extent::Range { last, step, limit } => {
                let numbers = [
                    ("lastkey", last as i64),
                    ("keystep", step as i64),
                    ("limit", limit),
                ];
                write_step(reply, "range", None, &numbers)
            }
            Extent::Counted { step } => {
                let numbers = [("keynumidx", 0), ("firstkey", 1), ("keystep", step as i64)];
                write_step(reply, "keynum", None, &numbers)
            }
            Extent::Unknown => write_step(reply, "unknown", None, &[]),
        }
    }
}

fn write_step(reply: &mut ReplyWriter, kind: &str, keyword: Option<&str>, numbers: &[(&str, i64)]) {
    reply.map(2);
    ["type", kind, "spec"]
        .iter()
        .for_each(|word| reply.bulk(word));
    reply.map(usize::from(keyword.is_some()) + numbers.len());
    if let Some(keyword) = keyword {
        reply.bulk("keyword");
        reply.bulk(keyword);
    }
    for (name, number) in numbers {
        reply.bulk(name);
        reply.integer(*number);
    }
}

fn flag_names(key_use: KeyUse) -> Vec<String> {
    let spell = |name: &str| match name.len() {
        2 => name.into(),
        _ => name.to_lowercase(),
    };
    key_use.iter_names().map(|(name, _)| spell(name)).collect()
}

fn keys_of<'a>(request: Arguments<'a>) -> Outcome<Vec<(&'a [u8], KeyUse)>> {
    let command = renaming::named_by_client(request);
    let spec = &command
        .ok_or(CommandError::fixed("ERR Invalid command specified"))?
        .spec;
    if spec.keys == Keys::None {
        return Err(CommandError::fixed("ERR The command has no key arguments"));
    }
    if !spec.accepts(request.len()) {
        return Err(CommandError::fixed(
            "ERR Invalid number of arguments specified for command",
        ));
    }
    let keys = spec
        .used_keys(request)
        .map(|(at, key_use)| (request[at], key_use));
    let keys: Vec<_> = match spec.keys.is_miscounted(request) {
        true => Vec::new(),
        false => keys.collect(),
    };
    match keys.is_empty() && !spec.flags.contains(Flags::RUNS_SCRIPT) {
        true => Err(CommandError::fixed(
            "ERR Invalid arguments specified for command",
        )),
        false => Ok(keys),
    }
}

pub(super) fn getkeys(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply
        .bulks(keys_of(&arguments[2..])?.into_iter().map(|(key, _)| key));
    Ok(())
}

pub(super) fn getkeysandflags(cx: &mut Context, arguments: Arguments) -> Outcome {
    let keys = keys_of(&arguments[2..])?;
    cx.reply.array(keys.len());
    for (key, key_use) in keys {
        cx.reply.array(2);
        cx.reply.bulk(key);
        write_statuses(cx.reply, &flag_names(key_use));
    }
    Ok(())
}
