//! A bucket's bytes. An empty bucket has none.
//!
//! ```text
//! | count: u16 | tag, length | tag, length | … | item | item | … |
//! ```
//!
//! A tag is one byte of the key's hash, so a look-up rarely reads an item that it does not want.

/// Where an item lies in its bucket.
#[derive(Clone, Copy, Debug)]
pub(super) struct Item {
    pub slot: u16,
    pub tag: u8,
    length: u8,
    start: u32,
}

impl Item {
    #[inline]
    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.length)
    }
}

#[inline]
pub(super) fn count(bucket: &[u8]) -> usize {
    bucket
        .first_chunk()
        .map_or(0, |&count| u16::from_le_bytes(count).into())
}

#[inline]
pub(super) fn items(bucket: &[u8]) -> impl Iterator<Item = Item> {
    let directory_end = 2 + 2 * count(bucket);
    let (directory, _) = bucket.get(2..directory_end).unwrap_or_default().as_chunks();
    let mut next_start = directory_end as u32;
    directory
        .iter()
        .enumerate()
        .map(move |(slot, &[tag, length])| {
            let start = next_start;
            next_start += u32::from(length);
            Item {
                slot: slot as u16,
                tag,
                length,
                start,
            }
        })
}

/// Writes `bucket` with one more item to `out`.
pub(super) fn appended(bucket: &[u8], tag: u8, bytes: &[u8], out: &mut Vec<u8>) -> Item {
    let slot = count(bucket);
    let (directory, contents) = bucket.get(2..).unwrap_or_default().split_at(2 * slot);
    begin(slot + 1, out);
    out.extend_from_slice(directory);
    out.extend_from_slice(&[tag, bytes.len() as u8]);
    out.extend_from_slice(contents);
    let item = Item {
        slot: slot as u16,
        tag,
        length: bytes.len() as u8,
        start: out.len() as u32,
    };
    out.extend_from_slice(bytes);
    item
}

/// Writes `bucket` with other bytes for `item` to `out`.
pub(super) fn replaced(bucket: &[u8], item: Item, bytes: &[u8], out: &mut Vec<u8>) -> Item {
    out.clear();
    out.extend_from_slice(&bucket[..item.range().start]);
    out.extend_from_slice(bytes);
    out.extend_from_slice(&bucket[item.range().end..]);
    out[3 + 2 * usize::from(item.slot)] = bytes.len() as u8;
    Item {
        length: bytes.len() as u8,
        ..item
    }
}

/// Writes `bucket` without `item` to `out`.
pub(super) fn without(bucket: &[u8], item: Item, out: &mut Vec<u8>) {
    let entry = 2 + 2 * usize::from(item.slot);
    begin(count(bucket) - 1, out);
    out.extend_from_slice(&bucket[2..entry]);
    out.extend_from_slice(&bucket[entry + 2..item.range().start]);
    out.extend_from_slice(&bucket[item.range().end..]);
}

/// Writes a bucket of these tags and items to `out`.
pub(super) fn build(items: &[(u8, &[u8])], out: &mut Vec<u8>) {
    begin(items.len(), out);
    out.extend(
        items
            .iter()
            .flat_map(|&(tag, bytes)| [tag, bytes.len() as u8]),
    );
    items
        .iter()
        .for_each(|(_, bytes)| out.extend_from_slice(bytes));
}

fn begin(count: usize, out: &mut Vec<u8>) {
    out.clear();
    if count > 0 {
        let count = u16::try_from(count).expect("a seeded hash spreads keys over the buckets");
        out.extend_from_slice(&count.to_le_bytes());
    }
}
