//! The keys of a slot. An index by slot would cost more than a row, so these read every key.

use redis_protocol::redis_keyslot;

use super::SLOT_COUNT;
use crate::commands::arguments::integer;
use crate::engine::{Arguments, CommandError, Context, Outcome};

/// A search that has enough keys stops after a step of this many.
const STEP_KEYS: usize = 1024;

fn slot(number: i64) -> Option<u16> {
    u16::try_from(number).ok().filter(|&slot| slot < SLOT_COUNT)
}

pub fn keyslot(cx: &mut Context, arguments: Arguments) -> Outcome {
    cx.reply.integer(redis_keyslot(arguments[2]).into());
    Ok(())
}

pub fn count_keys(cx: &mut Context, arguments: Arguments) -> Outcome {
    let slot = slot(integer(arguments[2])?).ok_or(CommandError::fixed("ERR Invalid slot"))?;
    let mut count = 0;
    cx.db.scan(0, usize::MAX, |key, _| {
        count += usize::from(redis_keyslot(key) == slot)
    });
    cx.reply.count(count);
    Ok(())
}

pub fn get_keys(cx: &mut Context, arguments: Arguments) -> Outcome {
    let (number, wanted) = (integer(arguments[2])?, integer(arguments[3])?);
    let (slot, wanted) = (slot(number).zip(usize::try_from(wanted).ok()))
        .ok_or(CommandError::fixed("ERR Invalid slot or number of keys"))?;
    let (list, mut count, mut cursor) = (cx.reply.open(), 0, 0);
    while count < wanted {
        cursor = cx.db.scan(cursor, STEP_KEYS, |key, _| {
            if count < wanted && redis_keyslot(key) == slot {
                cx.reply.bulk(key);
                count += 1;
            }
        });
        if cursor == 0 {
            break;
        }
    }
    cx.reply.close(list, |reply| reply.array(count));
    Ok(())
}
