//! HyperLogLogs: strings that estimate how many distinct elements they have been given.

mod debug;
mod estimate;
mod sketch;

use smallvec::SmallVec;

use crate::engine::{
    Arguments, CommandError, Context, EventClass, Flags, KeyUse, Keys, Outcome, Spec,
};
use crate::store::{Entry, OnExpiry};
use estimate::{REGISTERS, Registers};
use sketch::{Corrupt, Sketch};

/// Counting stores the count in the value.
const COUNTS: Flags = Flags::READONLY
    .union(Flags::MAY_REPLICATE)
    .union(Flags::REPLAYED);

#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("pfadd", -2, Flags::GROW_FAST, Keys::FIRST, pfadd, "Adds elements to a HyperLogLog.")
        .syntax("key [element]...").uses(&[KeyUse::RW_INSERT]),
    Spec::new("pfcount", -2, COUNTS, Keys::ALL, pfcount, "Estimates the number of distinct elements in HyperLogLogs.")
        .syntax("key...").uses(&[KeyUse::RW.union(KeyUse::ACCESS)]),
    Spec::new("pfdebug", 3, Flags::GROW.union(Flags::ADMIN), Keys::between(2, 2), debug::pfdebug, "Shows or changes how a HyperLogLog is held.")
        .syntax("(ENCODING|DECODE|GETREG|TODENSE) key").uses(&[KeyUse::RW.union(KeyUse::ACCESS)]),
    Spec::new("pfmerge", -2, Flags::GROW, Keys::ALL, pfmerge, "Adds the elements of HyperLogLogs to another.")
        .syntax("destination [source]...").uses(&[KeyUse::RW_INSERT.union(KeyUse::ACCESS), KeyUse::READ]),
    Spec::new("pfselftest", 1, Flags::ADMIN, Keys::None, debug::pfselftest, "Tests the HyperLogLog code."),
];

impl From<Corrupt> for CommandError {
    fn from(_: Corrupt) -> Self {
        Self::fixed("INVALIDOBJ Corrupted HLL object detected")
    }
}

fn read<'a>(entry: &'a mut Entry) -> Outcome<Option<Sketch<'a>>> {
    let other = CommandError::fixed("WRONGTYPE Key is not a valid HyperLogLog string value.");
    (entry.string()?)
        .map(|bytes| Sketch::new(bytes).ok_or(other))
        .transpose()
}

fn replace(entry: &mut Entry, mut bytes: Vec<u8>) -> Outcome {
    sketch::mark_count_stale(&mut bytes);
    bytes.shrink_to_fit();
    Ok(entry.edit_string(|old| *old = bytes)?)
}

fn pfadd(cx: &mut Context, arguments: Arguments) -> Outcome {
    let sparse_bytes_max = cx.server.config.load().hll_sparse_max_bytes as usize;
    let updates = arguments[2..].iter().map(|it| estimate::observe(it));
    let mut entry = cx.db.entry(arguments[1]);
    let has_changed = match read(&mut entry)? {
        // It is large, and seldom changes.
        Some(dense) if dense.is_dense() => {
            let higher = updates.filter(|&(index, value)| dense.register(index) < value);
            let higher: SmallVec<[_; 8]> = higher.collect();
            if !higher.is_empty() {
                entry.edit_string(|bytes| {
                    for &update in &higher {
                        sketch::raise_dense(bytes, update);
                    }
                    sketch::mark_count_stale(bytes);
                })?;
            }
            !higher.is_empty()
        }
        // A copy is changed, since it may prove corrupt halfway.
        old => {
            let (mut has_changed, mut bytes) =
                (old.is_none(), old.unwrap_or(Sketch::EMPTY).to_vec()?);
            for update in updates {
                has_changed |= sketch::raise(&mut bytes, update, sparse_bytes_max)?;
            }
            if has_changed {
                replace(&mut entry, bytes)?;
            }
            has_changed
        }
    };
    if has_changed {
        cx.changed(arguments[1], EventClass::String, "pfadd");
    }
    cx.reply.flag(has_changed);
    Ok(())
}

/// The registers of the keys' union, and whether any of them is dense.
fn union(cx: &mut Context, keys: Arguments) -> Outcome<(Registers, bool)> {
    let (mut registers, mut has_dense) = ([0; REGISTERS], false);
    for key in keys {
        if let Some(sketch) = read(&mut cx.db.entry(key))? {
            sketch.merge_into(&mut registers)?;
            has_dense |= sketch.is_dense();
        }
    }
    Ok((registers, has_dense))
}

fn pfcount(cx: &mut Context, arguments: Arguments) -> Outcome {
    let count = match arguments[1..] {
        [key] => count_one(cx, key)?,
        _ => estimate::count(&union(cx, &arguments[1..])?.0),
    };
    cx.reply.integer(count);
    Ok(())
}

fn count_one(cx: &mut Context, key: &[u8]) -> Outcome<i64> {
    // Keys are hidden, not expired, where nothing may change: on a replica and during a pause.
    let may_write = cx.db.clock.on_expiry != OnExpiry::Hide;
    cx.db.may_write = may_write;
    let mut entry = cx.db.entry(key);
    let sketch = read(&mut entry)?.unwrap_or(Sketch::EMPTY);
    if let Some(count) = sketch.cached_count() {
        return Ok(count);
    }
    let mut registers = [0; REGISTERS];
    sketch.merge_into(&mut registers)?;
    let count = estimate::count(&registers);
    if may_write {
        entry.edit_string(|bytes| sketch::cache_count(bytes, count))?;
        cx.changed_without_event(key);
    }
    Ok(count)
}

fn pfmerge(cx: &mut Context, arguments: Arguments) -> Outcome {
    let sparse_bytes_max = cx.server.config.load().hll_sparse_max_bytes as usize;
    let (registers, has_dense) = union(cx, &arguments[1..])?;
    let mut entry = cx.db.entry(arguments[1]);
    let mut bytes = read(&mut entry)?.unwrap_or(Sketch::EMPTY).to_vec()?;
    if has_dense {
        sketch::make_dense(&mut bytes)?;
    }
    for update in registers
        .into_iter()
        .enumerate()
        .filter(|&(_, value)| value > 0)
    {
        sketch::raise(&mut bytes, update, sparse_bytes_max)?;
    }
    replace(&mut entry, bytes)?;
    cx.changed(arguments[1], EventClass::String, "pfadd");
    cx.reply.ok();
    Ok(())
}
