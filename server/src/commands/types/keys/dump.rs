//! A key's value in Redis's serialised form, which carries keys between servers of either kind.

use super::expiry::is_past;
use crate::commands::arguments::{Options, integer, is};
use crate::commands::types::shared::dump_payload;
use crate::engine::{
    Arguments, Categories, CommandError, Context, EventClass, Flags, KeyUse, Keys, Outcome, Spec,
};
use crate::formats::rdb;
use crate::value::PlainValue;

const RESTORE_SYNTAX: &str =
    "key milliseconds payload [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]";

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("dump", 2, Flags::READONLY, Keys::FIRST, dump, "Serialises a key's value as Redis does.")
        .syntax("key"),
    Spec::new("restore", -4, Flags::GROW, Keys::FIRST, restore, "Makes a key from a serialised value.")
        .uses(&[KeyUse::OW_UPDATE]).category(Categories::DANGEROUS).syntax(RESTORE_SYNTAX),
    Spec::new("restore-asking", -4, Flags::GROW, Keys::FIRST, restore, "Does as RESTORE. Servers of a cluster send it to each other.")
        .uses(&[KeyUse::OW_UPDATE]).category(Categories::DANGEROUS).syntax(RESTORE_SYNTAX),
];

fn dump(cx: &mut Context, arguments: Arguments) -> Outcome {
    let dialect = cx.server.config.load().blitz_rdb_dialect.into();
    let value = cx.db.entry(arguments[1]).value()?;
    let payload = value.map(|value| dump_payload(&value, dialect));
    cx.reply.bulk_or_null(payload.transpose()?);
    Ok(())
}

#[derive(Default)]
struct RestoreOptions {
    replaces: bool,
    is_absolute: bool,
    idle_seconds: Option<u64>,
    frequency: Option<u8>,
}

impl RestoreOptions {
    fn parse(words: Arguments) -> Outcome<Self> {
        const BAD_IDLE: CommandError =
            CommandError::fixed("ERR Invalid IDLETIME value, must be >= 0");
        const BAD_FREQUENCY: CommandError =
            CommandError::fixed("ERR Invalid FREQ value, must be >= 0 and <= 255");
        let (mut options, mut words) = (Self::default(), Options(words));
        while let Some(word) = words.next() {
            if is(word, "replace") {
                options.replaces = true;
            } else if is(word, "absttl") {
                options.is_absolute = true;
            } else if is(word, "idletime") && options.frequency.is_none() {
                options.idle_seconds = Some(integer(words.value()?)?.try_into().or(Err(BAD_IDLE))?);
            } else if is(word, "freq") && options.idle_seconds.is_none() {
                options.frequency =
                    Some(integer(words.value()?)?.try_into().or(Err(BAD_FREQUENCY))?);
            } else {
                return Err(CommandError::SYNTAX);
            }
        }
        Ok(options)
    }
}

fn restore(cx: &mut Context, arguments: Arguments) -> Outcome {
    let key = arguments[1];
    let options = RestoreOptions::parse(&arguments[4..])?;
    if !options.replaces && cx.db.entry(key).exists() {
        return Err(CommandError::fixed(
            "BUSYKEY Target key name already exists.",
        ));
    }
    let ttl_ms = integer(arguments[2])?;
    if ttl_ms < 0 {
        return Err(CommandError::fixed("ERR Invalid TTL value, must be >= 0"));
    }
    let value =
        rdb::read_dump(arguments[3]).map_err(|error| CommandError::new(error.to_string()))?;
    let start_ms = if options.is_absolute {
        0
    } else {
        cx.now_ms() as i64
    };
    let expiry_ms = (ttl_ms > 0).then(|| ttl_ms.saturating_add(start_ms));

    if expiry_ms.is_some_and(|expiry_ms| is_past(cx, expiry_ms)) {
        if cx.db.entry(key).remove() {
            cx.changed(key, EventClass::Generic, "del");
            cx.journal_as(&[b"DEL", key]);
        }
    } else {
        let expiry_ms = expiry_ms.map(|expiry_ms| expiry_ms as u64);
        cx.db.entry(key).put_plain(&value, expiry_ms)?;
        let access = match cx.server.config.load().maxmemory_policy.counts_uses() {
            true => options.frequency,
            false => options.idle_seconds.map(|seconds| {
                cx.server
                    .store
                    .access_at(cx.now_ms().saturating_sub(seconds.saturating_mul(1000)))
            }),
        };
        access.inspect(|&access| cx.db.peek(key).set_access(access));
        cx.changed(key, EventClass::Generic, "restore");
        if cx.server.journal.is_active() {
            journal_restore(cx, key, value, expiry_ms);
        }
    }
    cx.reply.ok();
    Ok(())
}

/// A replica may not read the payload's version, so it gets the oldest, and field expiries apart.
fn journal_restore(cx: &mut Context, key: &[u8], mut value: PlainValue, expiry_ms: Option<u64>) {
    let field_expiries_ms = std::mem::take(&mut value.field_expiries_ms);
    let payload = rdb::write_dump(&value, cx.server.config.load().blitz_rdb_dialect.into());
    let mut digits = itoa::Buffer::new();
    let time = digits.format(expiry_ms.unwrap_or(0)).as_bytes();
    cx.journal_as(&[b"RESTORE", key, time, &payload, b"REPLACE", b"ABSTTL"]);
    for ((field, _), expiry_ms) in value.items.pairs().zip(field_expiries_ms) {
        if let Some(expiry_ms) = expiry_ms {
            let time = digits.format(expiry_ms).as_bytes();
            cx.journal_as(&[b"HPEXPIREAT", key, time, b"FIELDS", b"1", field]);
        }
    }
}
