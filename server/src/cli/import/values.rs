//! The requests that give a key its value on the target, whatever it held.

use blitzkv_protocol::DoubleText;

use super::ledger::Key;
use super::sender::Sender;
use super::target::CARRIED_WORDS_MAX;
use crate::formats::rdb::{self, Dialect, Piece};
use crate::value::{Kind, PlainValue};

/// Even, so that no pair is parted, and with room for the command and the key.
const WORDS_AT_ONCE: usize = CARRIED_WORDS_MAX - 2;

pub fn put_string(sender: &mut Sender, key: &Key, string: &[u8], expiry_ms: Option<u64>) {
    let time = time(expiry_ms);
    let words = [b"SET", &key.name[..], string, b"PXAT", time.as_bytes()];
    sender.push(key, &words[..if expiry_ms.is_some() { 5 } else { 3 }]);
}

pub fn put(
    sender: &mut Sender,
    key: &Key,
    value: &PlainValue,
    expiry_ms: Option<u64>,
    piece: Piece,
) {
    let (name, time) = (&key.name[..], time(expiry_ms));
    let adder: &[u8] = match value.kind {
        Kind::String => return put_string(sender, key, value.items.get(0), expiry_ms),
        Kind::List if piece != Piece::WHOLE => b"RPUSH",
        Kind::Set if piece != Piece::WHOLE => b"SADD",
        Kind::Hash if piece != Piece::WHOLE => b"HSET",
        Kind::SortedSet if piece != Piece::WHOLE => b"ZADD",
        _ => {
            let payload = rdb::write_dump(value, Dialect::Valkey);
            let words = [
                b"RESTORE",
                name,
                time.as_bytes(),
                &payload,
                b"REPLACE",
                b"ABSTTL",
            ];
            return sender.push(key, &words);
        }
    };
    if piece.is_first {
        sender.push(key, &[b"DEL", name]);
    }
    let scores: Vec<_> = value.scores.iter().map(|&it| DoubleText::new(it)).collect();
    let mut words = Vec::new();
    for (index, item) in value.items.iter().enumerate() {
        words.extend(scores.get(index).map(DoubleText::as_bytes));
        words.push(item);
    }
    for words in words.chunks(WORDS_AT_ONCE) {
        sender.push(key, &[&[adder, name], words].concat());
    }
    for ((field, _), expiry_ms) in value.items.pairs().zip(&value.field_expiries_ms) {
        if let Some(time) = expiry_ms.map(|it| it.to_string()) {
            sender.push(
                key,
                &[b"HPEXPIREAT", name, time.as_bytes(), b"FIELDS", b"1", field],
            );
        }
    }
    // Any earlier, and the later pieces could outlive the key.
    if piece.is_last && expiry_ms.is_some() {
        sender.push(key, &[b"PEXPIREAT", name, time.as_bytes()]);
    }
}

/// 0 stands for no expiry.
fn time(expiry_ms: Option<u64>) -> String {
    expiry_ms.map_or(0, |ms| ms.max(1)).to_string()
}
