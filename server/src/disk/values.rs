//! Moves values between the store and the plain form in which files are read and written.

use blitzkv_codec::Field;
use smallvec::SmallVec;

use crate::collections::{End, List, Set, SortedSet};
use crate::rdb;
use crate::store::{Entry, Kind, StoreError, Ttl, Value};

/// Replaces what the key holds. A string or a small hash is compressed as it goes in.
pub fn put_plain(
    entry: &mut Entry,
    plain: &rdb::Value,
    expiry_ms: Option<u64>,
) -> Result<(), StoreError> {
    match plain.kind {
        rdb::Kind::String => entry.set_string(plain.items.get(0), Ttl::Set(expiry_ms)),
        rdb::Kind::Hash if plain.earliest_field_expiry_ms().is_none() => {
            let fields: SmallVec<[Field; 32]> = plain.items.pairs().collect();
            entry.remove();
            entry.set_fields(&fields)?;
            entry.set_expiry(expiry_ms);
        }
        kind => {
            let mut value = empty_value(kind);
            extend(&mut value, plain);
            entry.put(value, Ttl::Set(expiry_ms));
        }
    }
    Ok(())
}

pub(super) fn empty_value(kind: rdb::Kind) -> Value {
    match kind {
        rdb::Kind::String => Value::String(Vec::new()),
        rdb::Kind::Hash => Value::Hash(Box::default()),
        rdb::Kind::List => Value::List(List::default()),
        rdb::Kind::Set => Value::Set(Set::default()),
        rdb::Kind::SortedSet => Value::SortedSet(SortedSet::default()),
    }
}

/// Adds the elements of `plain`, which is of the same kind as `value`.
pub(super) fn extend(value: &mut Value, plain: &rdb::Value) {
    let items = plain.items.iter();
    match value {
        Value::String(bytes) => items.for_each(|part| bytes.extend_from_slice(part)),
        Value::List(list) => items.for_each(|element| list.push(End::Back, element)),
        Value::Set(set) => items.for_each(|member| _ = set.insert(member)),
        Value::SortedSet(set) => {
            items
                .zip(&plain.scores)
                .for_each(|(member, &score)| _ = set.insert(member, score));
        }
        Value::Hash(hash) => {
            for (name, value, expiry_ms) in plain.fields() {
                hash.insert_with_expiry(name, value, expiry_ms);
            }
        }
    }
}

pub fn plain_form(value: &Value) -> rdb::Value {
    let mut plain = rdb::Value {
        kind: plain_kind(value.kind()),
        ..rdb::Value::default()
    };
    let items = &mut plain.items;
    match value {
        Value::String(bytes) => items.push(bytes),
        Value::List(list) => list.iter().for_each(|element| items.push(&element)),
        Value::Set(set) => set.iter().for_each(|member| items.push(&member)),
        Value::SortedSet(set) => {
            for (member, score) in set.iter() {
                items.push(&member);
                plain.scores.push(score);
            }
        }
        Value::Hash(hash) => {
            for (name, value, expiry_ms) in hash.iter_with_expiry() {
                items.push(name);
                items.push(value);
                plain.field_expiries_ms.push(expiry_ms);
            }
        }
    }
    plain
}

fn plain_kind(kind: Kind) -> rdb::Kind {
    match kind {
        Kind::String => rdb::Kind::String,
        Kind::Hash => rdb::Kind::Hash,
        Kind::List => rdb::Kind::List,
        Kind::Set => rdb::Kind::Set,
        Kind::SortedSet => rdb::Kind::SortedSet,
    }
}
