//! What the disk holds for one key.
//!
//! ```text
//! name:    | owner: 8 | RECORDS | position: 4 | pattern | packed key |
//! record:  | origin << 2, deadlines?, expires? | use | expiry, if any | deadlines, if any | value … |
//! ```
//!
//! Sized fields are big-endian and other numbers varints. A key that expires, or has a field that
//! does, has a second entry, named as the first but with `EXPIRIES` and the time in place of
//! `RECORDS`, and empty if the key itself expires.
//!
//! The engine checks every block that it reads, so the bytes are as they were written.

use std::sync::Arc;

use blitzkv_codec::Model;

use crate::store::RawTotals;
use crate::store::keyspace::KeyspaceId;
use crate::store::shard::record::{Deadlines, Form};
use crate::value::{Kind, PlainValue};
use crate::varint;

const EXPIRES: u64 = 1;
const DEADLINES: u64 = 2;

/// What many cold keys have in common. It keeps their model alive, so that the keyspace is free to
/// train again and to reuse the generation.
#[derive(Clone)]
pub struct Origin {
    /// The keys still count as this keyspace's, which keeps its number and its current model.
    pub keyspace: KeyspaceId,
    pub kind: Kind,
    pub form: Form,
    pub model: Option<Arc<Model>>,
    pub keys: usize,
    pub raw: RawTotals,
}

impl Origin {
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let identity = |it: &Self| {
            let model = it.model.as_ref().map(Arc::as_ptr);
            (it.keyspace, it.kind, it.form, model)
        };
        identity(self) == identity(other)
    }
}

/// A key's access byte, in a form that stays true while nothing relabels it.
#[derive(Clone, Copy)]
pub enum Use {
    /// Seconds after the tier was opened.
    At(u64),
    Count(u8),
}

#[derive(Clone, Copy)]
pub struct ColdRecord<'a> {
    pub origin: usize,
    pub last_use: Use,
    pub expiry_ms: Option<u64>,
    pub deadlines: Deadlines<'a>,
    /// A row as the table holds it, or what [`write_collection`] wrote.
    pub value: &'a [u8],
}

impl<'a> ColdRecord<'a> {
    pub fn read(mut bytes: &'a [u8]) -> Self {
        let (head, last_use) = (varint::read(&mut bytes), varint::read(&mut bytes));
        Self {
            origin: (head >> 2) as usize,
            last_use: match last_use & 1 {
                0 => Use::At(last_use >> 1),
                _ => Use::Count((last_use >> 1) as u8),
            },
            expiry_ms: (head & EXPIRES != 0).then(|| varint::read(&mut bytes)),
            deadlines: match head & DEADLINES {
                0 => Deadlines::default(),
                _ => Deadlines(varint::read_prefixed(&mut bytes)),
            },
            value: bytes,
        }
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        let has_deadlines = !self.deadlines.0.is_empty();
        let flags =
            EXPIRES * u64::from(self.expiry_ms.is_some()) + DEADLINES * u64::from(has_deadlines);
        varint::write(out, (self.origin as u64) << 2 | flags);
        let last_use = match self.last_use {
            Use::At(seconds) => seconds << 1,
            Use::Count(count) => u64::from(count) << 1 | 1,
        };
        varint::write(out, last_use);
        if let Some(expiry_ms) = self.expiry_ms {
            varint::write(out, expiry_ms);
        }
        if has_deadlines {
            varint::write_prefixed(out, self.deadlines.0);
        }
        out.extend_from_slice(self.value);
    }

    /// When the key or its first field expires.
    pub fn due_ms(&self) -> Option<u64> {
        let times = self.expiry_ms.into_iter();
        times.chain(self.deadlines.earliest_ms()).min()
    }
}

/// The number of items, each item after its length, and the scores.
pub fn write_collection(plain: &PlainValue) -> Vec<u8> {
    let mut out = Vec::new();
    varint::write(&mut out, plain.items.len() as u64);
    (plain.items.iter()).for_each(|item| varint::write_prefixed(&mut out, item));
    out.extend(plain.scores.iter().flat_map(|score| score.to_le_bytes()));
    out
}

pub fn read_collection(kind: Kind, mut bytes: &[u8]) -> PlainValue {
    let mut plain = PlainValue::default();
    plain.reset(kind);
    for _ in 0..varint::read(&mut bytes) {
        plain.items.push(varint::read_prefixed(&mut bytes));
    }
    let scores = bytes.as_chunks().0.iter();
    (plain.scores).extend(scores.map(|score| f64::from_le_bytes(*score)));
    plain
}
