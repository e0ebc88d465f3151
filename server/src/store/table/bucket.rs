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

/// The first item with `tag`. It takes four entries of the directory at a time, as the 16-bit lanes
/// of one integer.
#[inline(always)]
pub(super) fn first_with(bucket: &[u8], tag: u8) -> Option<Item> {
    const ONES: u64 = 0x0001_0001_0001_0001;
    const LOW_BYTES: u64 = 0xff * ONES;
    let count = count(bucket);
    let (mut first, mut start) = (0, 2 + 2 * count as u32);
    while first < count {
        let rest = &bucket[2 + 2 * first..];
        let entries = match rest.first_chunk() {
            Some(&bytes) => u64::from_le_bytes(bytes),
            None => short_word(rest),
        };
        let lengths = entries >> 8 & LOW_BYTES;
        let ends = lengths.wrapping_mul(ONES);
        let differences = (entries ^ (u64::from(tag) * ONES)) & LOW_BYTES;
        let matches = (0x100 * ONES - differences) & (0x100 * ONES);
        if matches != 0 {
            let shift = matches.trailing_zeros() - 8;
            let slot = first + shift as usize / 16;
            // The last lanes may lie past the directory.
            return (slot < count).then_some(Item {
                slot: slot as u16,
                tag,
                length: (lengths >> shift) as u8,
                start: start + u32::from((ends << 16 >> shift) as u16),
            });
        }
        (first, start) = (first + 4, start + (ends >> 48) as u32);
    }
    None
}

#[cold]
fn short_word(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rev()
        .fold(0, |word, &byte| word << 8 | u64::from(byte))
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

/// Like [`replaced`], within `room`, which starts with a bucket of `bucket_bytes` and has space for
/// the result.
#[inline]
pub(super) fn replace_within(
    room: &mut [u8],
    bucket_bytes: usize,
    item: Item,
    bytes: &[u8],
) -> Item {
    let new = Item {
        length: bytes.len() as u8,
        ..item
    };
    room.copy_within(item.range().end..bucket_bytes, new.range().end);
    room[new.range()].copy_from_slice(bytes);
    room[3 + 2 * usize::from(item.slot)] = new.length;
    new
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
