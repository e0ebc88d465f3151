//! A value in a few bytes that are the same for equal values, however each server holds them.

use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::LazyLock;

use super::PIECE_BYTES;
use crate::collections::End;
use crate::collections::stream::{Id, Stream};
use crate::formats::rdb::{self, DumpError};
use crate::value::{Kind, PlainValue};

/// With keys of its own in each run, two values have the same sum by chance only, once in 2^64.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Digest {
    pub kind: Kind,
    parts: u64,
    /// Of the parts' hashes, so that their order does not matter unless a part includes it.
    sum: u64,
}

impl Digest {
    /// Of a `DUMP` payload, without the fields that expire by `now_ms`. `None` if that leaves none.
    pub fn of(payload: &[u8], now_ms: u64) -> Result<Option<Self>, DumpError> {
        let (mut digest, mut value) = (Self::default(), PlainValue::default());
        rdb::read_dump_in_pieces(payload, PIECE_BYTES, &mut value, |value, _| {
            digest.add_piece(value, now_ms);
            Ok::<_, DumpError>(())
        })?;
        Ok((digest.parts > 0).then_some(digest))
    }

    fn add(&mut self, part: impl Hash) {
        self.parts += 1;
        self.sum = self.sum.wrapping_add(HASHER.hash_one(part));
    }

    fn add_piece(&mut self, value: &PlainValue, now_ms: u64) {
        self.kind = value.kind;
        let items = value.items.iter();
        match value.kind {
            Kind::String | Kind::List => items.for_each(|item| self.add((self.parts, item))),
            Kind::Set => items.for_each(|member| self.add(member)),
            // Adding zero turns -0 into 0, as some of Redis's encodings do.
            Kind::SortedSet => (items.zip(&value.scores))
                .for_each(|(member, score)| self.add((member, (score + 0.0).to_bits()))),
            Kind::Hash => (value.fields())
                .filter(|(.., expiry_ms)| expiry_ms.is_none_or(|ms| ms > now_ms))
                .for_each(|field| self.add(field)),
            Kind::Stream => value.stream.iter().for_each(|it| self.add_stream(it)),
        }
    }

    /// Leaves out what Redis does not pass to its replicas either: the times and counts of reads,
    /// and consumers that hold nothing.
    fn add_stream(&mut self, Stream { entries, groups }: &Stream) {
        let number = u128::from;
        self.add((
            number(entries.last_id),
            number(entries.max_deleted_id),
            entries.added,
        ));
        entries.read(Id::ZERO..=Id::MAX, End::Front, usize::MAX, |id, fields| {
            self.add(("entry", number(id), fields));
        });
        for (name, group) in groups.iter() {
            self.add(("group", name, number(group.last_id)));
            for (id, delivery) in group.pending().iter() {
                self.add(("pending", name, number(*id), &delivery.consumer));
            }
        }
    }
}
