//! Commands on whole databases.

use std::ops::Range;

use crate::commands::arguments::{in_databases, is};
use crate::engine::{
    Arguments, Categories, CommandError, Context, Databases, Flags, Keys, Outcome, Spec,
};
use crate::text::number::parse_i64;

const WRITE_ALL: Flags = Flags::WRITE.union(Flags::ALL_SHARDS);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("dbsize", 1, Flags::READ_FAST.union(Flags::ALL_SHARDS), Keys::None, dbsize, "Counts the keys of the selected database.")
        .category(Categories::KEYSPACE),
    Spec::new("flushall", -1, WRITE_ALL, Keys::None, flushall, "Removes every key of every database.")
        .syntax("[ASYNC|SYNC]").category(Categories::KEYSPACE).category(Categories::DANGEROUS).databases(Databases::All),
    Spec::new("flushdb", -1, WRITE_ALL, Keys::None, flushdb, "Removes every key of the selected database.")
        .syntax("[ASYNC|SYNC]").category(Categories::KEYSPACE).category(Categories::DANGEROUS),
    Spec::new("swapdb", 3, WRITE_ALL.union(Flags::FAST), Keys::None, swapdb, "Exchanges the contents of two databases.")
        .syntax("index index").category(Categories::KEYSPACE).category(Categories::DANGEROUS).databases(Databases::Named(|_| vec![1, 2])),
];

fn dbsize(cx: &mut Context, _: Arguments) -> Outcome {
    cx.reply.count(cx.db.key_count());
    Ok(())
}

fn flushall(cx: &mut Context, arguments: Arguments) -> Outcome {
    flush(cx, arguments, 0..cx.server.store.database_count())?;
    crate::persistence::save_flush(cx.server, cx.client.handle.id);
    Ok(())
}

fn flushdb(cx: &mut Context, arguments: Arguments) -> Outcome {
    flush(cx, arguments, cx.db.database()..cx.db.database() + 1)
}

fn flush(cx: &mut Context, arguments: Arguments, databases: Range<usize>) -> Outcome {
    let in_background = match arguments {
        [_] => false,
        [_, mode] if is(mode, "sync") || is(mode, "async") => is(mode, "async"),
        _ => return Err(CommandError::SYNTAX),
    };
    cx.emptying(databases.clone());
    for database in databases.clone() {
        cx.db.select(database);
        let keys = cx.db.key_count();
        cx.db.count_changes(keys as u64);
    }
    cx.db.select(cx.client.database);
    let flushed: Vec<_> = databases.map(|database| cx.db.flush(database)).collect();
    if in_background && let Ok(runtime) = tokio::runtime::Handle::try_current() {
        runtime.spawn_blocking(move || drop(flushed));
    }
    cx.reply.ok();
    Ok(())
}

fn swapdb(cx: &mut Context, arguments: Arguments) -> Outcome {
    let number = |text, error| {
        parse_i64(text)
            .and_then(|number| i32::try_from(number).ok())
            .ok_or(CommandError::fixed(error))
    };
    let first = number(arguments[1], "ERR invalid first DB index")?;
    let second = number(arguments[2], "ERR invalid second DB index")?;
    let (first, second) = (in_databases(cx, first)?, in_databases(cx, second)?);
    cx.exchanging([first, second]);
    cx.db.swap_databases(first, second);
    cx.db.count_changes(1);
    cx.reply.ok();
    Ok(())
}
