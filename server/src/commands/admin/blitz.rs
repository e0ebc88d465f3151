//! BlitzKV's own commands: what compression has done, and a way to start it.

use std::fmt;
use std::sync::Arc;

use blitzkv_protocol::ReplyWriter;

use crate::acl::Account;
use crate::commands::dispatch::{permissions, table};
use crate::engine::{Arguments, CommandError, Context, Flags, Keys, Outcome, Server, Spec};
use crate::report::{Report, rounded};
use crate::store::{KeyspaceTotals, RowUsage, StoreTotals};

const REPORT: Flags = Flags::ALL_SHARDS.union(Flags::ANY_TIME);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("blitz.keyspaces", 1, REPORT, Keys::None, keyspaces, "Lists the keyspaces of every database with their sizes, and why any is not compressed."),
    Spec::new("blitz.model", 2, REPORT, Keys::None, model, "Shows how a keyspace's model codes each field.")
        .syntax("keyspace"),
    Spec::new("blitz.report", -1, REPORT, Keys::None, report, "Gives the figures of the status page as JSON.")
        .syntax("[FIELDS]"),
    Spec::new("blitz.stats", -1, REPORT, Keys::None, stats, "Reports on compression, for the server or one keyspace.")
        .syntax("[keyspace]"),
    Spec::new("blitz.train", -1, Flags::ALL_SHARDS.union(Flags::ADMIN), Keys::None, train, "Starts training one keyspace, or all, whatever the row count.")
        .syntax("[keyspace]"),
];

#[derive(Clone, Copy)]
pub enum Figure {
    Count(u64),
    Ratio(f64),
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count(count) => count.fmt(f),
            Self::Ratio(ratio) => rounded(*ratio, 100.0).fmt(f),
        }
    }
}

/// The figures of `BLITZ.STATS` and `INFO blitz`. Sizes are those of `keyspaces`; the row cache,
/// the jobs and the disk tier are always the whole server's.
pub fn figures(
    server: &Server,
    totals: &StoreTotals,
    keyspaces: &[KeyspaceTotals],
) -> Vec<(&'static str, Figure)> {
    let jobs = server.trainer.review(totals, &server.config.load());
    let counts = [
        ("cache_rows", totals.cache_rows as u64),
        ("cache_bytes", totals.cache_bytes as u64),
        ("cache_hits", totals.activity.cache_hits),
        ("cache_misses", totals.activity.cache_misses),
        ("cache_writebacks", totals.activity.cache_writebacks),
        ("trainings", server.trainer.trainings()),
        ("background_jobs", jobs as u64),
        ("keyspaces", keyspaces.len() as u64),
        ("table_bytes", totals.table_bytes as u64),
        ("slack_bytes", totals.slack_bytes as u64),
    ];
    let tier = server.store.tier_figures(totals);
    sizes(keyspaces)
        .into_iter()
        .chain(counts.map(|(name, count)| (name, Figure::Count(count))))
        .chain(tier.map(|(name, _, count)| (name, Figure::Count(count))))
        .collect()
}

pub fn sizes(keyspaces: &[KeyspaceTotals]) -> [(&'static str, Figure); 9] {
    let mut usage = RowUsage::default();
    keyspaces.iter().for_each(|it| usage += it.usage);
    let model_bytes: u64 = keyspaces
        .iter()
        .map(|it| it.keyspace.model_bytes() as u64)
        .sum();
    let factor = |bytes: u64| match usage.raw_bytes {
        0 => Figure::Ratio(1.0),
        _ => Figure::Ratio(bytes as f64 / (usage.stored_bytes + model_bytes).max(1) as f64),
    };
    [
        ("compression_factor", factor(usage.raw_bytes)),
        (
            "value_compression_factor",
            factor(usage.raw_bytes.saturating_sub(usage.name_bytes)),
        ),
        ("rows", Figure::Count(usage.rows())),
        ("compressed_rows", Figure::Count(usage.compressed_rows())),
        ("raw_bytes", Figure::Count(usage.raw_bytes)),
        ("stored_bytes", Figure::Count(usage.stored_bytes)),
        ("model_bytes", Figure::Count(model_bytes)),
        ("elements", Figure::Count(usage.elements)),
        (
            "compressed_elements",
            Figure::Count(usage.compressed_elements),
        ),
    ]
}

fn write_figures(reply: &mut ReplyWriter, figures: &[(&str, Figure)]) {
    for (name, figure) in figures {
        reply.bulk(name);
        match *figure {
            Figure::Count(count) => reply.integer(count as i64),
            Figure::Ratio(ratio) => reply.double(rounded(ratio, 100.0)),
        }
    }
}

/// The keyspace that the only argument names in the selected database, or all if there is none.
fn chosen<'a>(
    cx: &Context,
    totals: &'a StoreTotals,
    arguments: Arguments,
    command: &str,
) -> Outcome<&'a [KeyspaceTotals]> {
    let pattern = match arguments {
        [_] => return Ok(&totals.keyspaces),
        [_, pattern] => *pattern,
        _ => return Err(CommandError::wrong_arity(command)),
    };
    let found = totals
        .keyspaces
        .iter()
        .find(|it| it.database == cx.db.database() && it.keyspace.pattern() == pattern);
    found.map(std::slice::from_ref).ok_or_else(|| {
        CommandError::quoting(
            "ERR no keyspace '",
            pattern,
            "' in this database. BLITZ.KEYSPACES lists them.",
        )
    })
}

fn stats(cx: &mut Context, arguments: Arguments) -> Outcome {
    let totals = cx.db.totals();
    let figures = figures(
        cx.server,
        &totals,
        chosen(cx, &totals, arguments, "blitz.stats")?,
    );
    cx.reply.map(figures.len());
    write_figures(cx.reply, &figures);
    Ok(())
}

fn keyspaces(cx: &mut Context, _: Arguments) -> Outcome {
    let totals = cx.db.totals();
    cx.reply.array(totals.keyspaces.len());
    let statuses = (cx.server.trainer).statuses(&totals, &cx.server.config.load());
    for (it, status) in totals.keyspaces.iter().zip(statuses) {
        let sizes = sizes(std::slice::from_ref(it));
        cx.reply.map(5 + sizes.len());
        cx.reply.bulk("keyspace");
        cx.reply.bulk(it.keyspace.pattern());
        write_figures(
            cx.reply,
            &[
                ("db", Figure::Count(it.database as u64)),
                ("keys", Figure::Count(it.keys as u64)),
            ],
        );
        write_figures(cx.reply, &sizes);
        for word in ["status", status.name(), "advice", &status.advice()] {
            cx.reply.bulk(word);
        }
    }
    Ok(())
}

fn report(cx: &mut Context, arguments: Arguments) -> Outcome {
    let with_fields = match arguments {
        [_] => false,
        [_, option] if option.eq_ignore_ascii_case(b"fields") => true,
        _ => return Err(CommandError::SYNTAX),
    };
    let report = Report::of_server(cx.server, &cx.db.totals(), |_| with_fields);
    cx.reply.verbatim(b"txt", report.to_json());
    Ok(())
}

/// The status page is for the users who may ask for the same with a command.
pub fn may_see_report(server: &Server, account: &Arc<Account>) -> bool {
    let request: Arguments = &[b"blitz.report", b"fields"];
    table::find_full(request[0])
        .is_some_and(|command| permissions::refusal(server, account, 0, command, request).is_none())
}

fn train(cx: &mut Context, arguments: Arguments) -> Outcome {
    let totals = cx.db.totals();
    for it in chosen(cx, &totals, arguments, "blitz.train")?
        .iter()
        .filter(|it| it.usage.tuples() > 0)
    {
        if arguments.len() == 1 {
            cx.server.trainer.request_regrouping(it.database);
        }
        cx.server.trainer.request(&it.keyspace);
    }
    cx.reply.ok();
    Ok(())
}

fn model(cx: &mut Context, arguments: Arguments) -> Outcome {
    let totals = cx.db.totals();
    let model = chosen(cx, &totals, arguments, "blitz.model")?[0]
        .keyspace
        .model();
    let fields = model
        .ok_or(CommandError::fixed(
            "ERR this keyspace has no model. BLITZ.TRAIN trains one.",
        ))?
        .describe();
    let reply = &mut *cx.reply;
    reply.array(fields.len());
    for field in fields {
        reply.map(5);
        for word in [
            &b"field"[..],
            &field.name,
            b"model",
            field.model.as_bytes(),
            b"parents",
        ] {
            reply.bulk(word);
        }
        reply.bulks(&field.parents);
        reply.bulk("bits_per_row");
        reply.double(rounded(field.bits_per_row, 100.0));
        reply.bulk("escape_rate");
        reply.double(rounded(field.escape_rate, 10_000.0));
    }
    Ok(())
}
