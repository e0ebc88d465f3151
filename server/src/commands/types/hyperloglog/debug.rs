//! Commands that look inside a HyperLogLog.

use super::estimate::{self, REGISTERS};
use super::read;
use super::sketch::{self, Corrupt, Sketch};
use crate::commands::arguments::is;
use crate::engine::{Arguments, CommandError, Context, Outcome};

pub fn pfdebug(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (action, key) = (arguments[1], arguments[2]);
    let mut entry = cx.db.entry(key);
    let missing = CommandError::fixed("ERR The specified key does not exist");
    let sketch = read(&mut entry)?.ok_or(missing)?;
    let was_dense = sketch.is_dense();
    if is(action, "encoding") {
        cx.reply.status(if was_dense { "dense" } else { "sparse" });
    } else if is(action, "decode") && was_dense {
        return Err(CommandError::fixed("ERR HLL encoding is not sparse"));
    } else if is(action, "decode") {
        cx.reply.bulk(sketch.describe_runs()?);
    } else if is(action, "todense") || is(action, "getreg") {
        let (mut bytes, mut registers) = (sketch.to_vec()?, [0; REGISTERS]);
        sketch.merge_into(&mut registers)?;
        if !was_dense {
            sketch::make_dense(&mut bytes)?;
            entry.edit_string(|old| old.clone_from(&bytes))?;
            cx.changed_without_event(key);
            // Replicas run no administrative command.
            cx.journal_as(&[b"SET", key, &bytes, b"KEEPTTL"]);
        }
        if is(action, "todense") {
            cx.reply.flag(!was_dense);
        } else {
            cx.reply.array(REGISTERS);
            (registers.into_iter()).for_each(|value| cx.reply.integer(value.into()));
        }
    } else {
        let before = "ERR Unknown PFDEBUG subcommand '";
        return Err(CommandError::quoting(before, action, "'"));
    }
    Ok(())
}

/// Checks that a sketch holds what a plain array does, and counts within six standard errors.
pub fn pfselftest(cx: &mut Context, _: Arguments) -> Outcome {
    const SPARSE_BYTES_MAX: usize = 3000;
    let tolerance = 6.0 * 1.04 / (REGISTERS as f64).sqrt();
    let (mut bytes, mut expected) = (Sketch::EMPTY.to_vec()?, [0; REGISTERS]);
    for count in 1..=1u32 << 17 {
        let (index, value) = estimate::observe(&count.to_le_bytes());
        sketch::raise(&mut bytes, (index, value), SPARSE_BYTES_MAX)?;
        expected[index] = value.max(expected[index]);
        if !count.is_power_of_two() {
            continue;
        }
        let mut registers = [0; REGISTERS];
        (Sketch::new(&bytes).ok_or(Corrupt)?).merge_into(&mut registers)?;
        let error = estimate::count(&registers) as f64 / f64::from(count) - 1.0;
        if registers != expected || error.abs() > tolerance {
            return Err(CommandError::new(format!("TESTFAILED at {count} elements")));
        }
    }
    cx.reply.ok();
    Ok(())
}
