//! Rows, the strings and hashes small enough to be compressed, as lists of fields.

mod admission;
pub mod buffers;
pub mod cache;
pub mod patch;

use blitzkv_codec::{Field, RowBuffer};
use smallvec::SmallVec;

use super::shard::record::Form;
use crate::text::compare::same;
use crate::value::RawSize;
use crate::varint;

/// Each change rewrites a row whole, so larger values are held in a form that changes in place.
pub(super) const ROW_FIELDS_MAX: usize = 512;
pub(super) const ROW_BYTES_MAX: usize = 256 << 10;

/// Up to this many fields a hash is a row, whatever their names.
const FEW_FIELDS: usize = 32;
/// A hash with more fields is a row only while it is short and none of them expires.
const MANY_FIELDS: usize = 64;
const WIDE_ROW_BYTES_MAX: usize = 16 << 10;

/// Whether a hash is kept as a row. One that is used as a map, with data for names, has no columns
/// to learn, and a read should not decode all its other fields. `names` may be just the new ones.
#[inline]
pub(super) fn is_row(
    len: usize,
    raw_bytes: usize,
    has_expiries: bool,
    mut names: impl Iterator<Item = impl AsRef<[u8]>>,
) -> bool {
    let is_too_wide = len > MANY_FIELDS && (has_expiries || raw_bytes > WIDE_ROW_BYTES_MAX);
    len <= ROW_FIELDS_MAX
        && raw_bytes <= ROW_BYTES_MAX
        && !is_too_wide
        && (len <= FEW_FIELDS || !names.any(|name| is_identifier(name.as_ref())))
}

/// Whether to look again at a hash that is not a row: well within the limits, so that it does not
/// change its form with each write, and only as it halves, since that takes reading its names.
pub(super) fn may_have_become_row(old_len: usize, len: usize, raw_bytes: usize) -> bool {
    let has_halved = len.leading_zeros() > old_len.leading_zeros();
    (len <= FEW_FIELDS / 2 || has_halved && len <= ROW_FIELDS_MAX / 2)
        && raw_bytes <= ROW_BYTES_MAX / 2
}

/// A number, a date, a token or an address, as opposed to a name such as `column12`.
fn is_identifier(name: &[u8]) -> bool {
    let digits = name.iter().filter(|byte| byte.is_ascii_digit()).count();
    digits >= 4 || digits == 3 && name.len() == 3 || name.contains(&b'@')
}

pub(super) type Fields<'a> = SmallVec<[Field<'a>; 32]>;

/// A row's fields, wherever they are. A string is one field with an empty name.
#[derive(Clone, Copy)]
pub enum Row<'a> {
    String(&'a [u8]),
    Plain(PlainRow<'a>),
    Decoded(&'a RowBuffer),
}

impl<'a> Row<'a> {
    #[inline]
    pub(super) fn plain(form: Form, bytes: &'a [u8]) -> Self {
        match form {
            Form::String => Self::String(bytes),
            _ => Self::Plain(PlainRow::new(bytes)),
        }
    }

    #[inline]
    #[allow(clippy::len_without_is_empty, reason = "no row is empty")]
    pub fn len(self) -> usize {
        match self {
            Self::String(_) => 1,
            Self::Plain(row) => row.fields_left,
            Self::Decoded(row) => row.len(),
        }
    }

    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(&'a [u8], &'a [u8])) {
        match self {
            Self::String(value) => visit(b"", value),
            Self::Plain(row) => row.for_each(|(name, value)| visit(name, value)),
            Self::Decoded(row) => row.iter().for_each(|(name, value)| visit(name, value)),
        }
    }

    #[inline]
    pub fn get(self, name: &[u8]) -> Option<&'a [u8]> {
        let named = |field: Field<'a>| same(field.0, name).then_some(field.1);
        match self {
            Self::String(value) => named((b"", value)),
            Self::Plain(mut row) => row.find_map(named),
            Self::Decoded(row) => row.iter().find_map(named),
        }
    }

    pub(super) fn fields(self) -> Fields<'a> {
        let mut fields = Fields::with_capacity(self.len());
        self.for_each(|name, value| fields.push((name, value)));
        fields
    }

    pub(super) fn raw_size(self) -> RawSize {
        let mut size = RawSize::default();
        self.for_each(|name, value| size = size.with((name, value)));
        size
    }
}

/// An uncompressed hash: the number of fields, then each name and value after its length.
#[derive(Clone, Copy)]
pub struct PlainRow<'a> {
    fields_left: usize,
    bytes: &'a [u8],
}

impl<'a> PlainRow<'a> {
    #[inline]
    fn new(mut bytes: &'a [u8]) -> Self {
        Self {
            fields_left: varint::read(&mut bytes) as usize,
            bytes,
        }
    }

    /// Each name and value as a slice that starts with it, and its length.
    #[inline(always)]
    pub fn padded(mut self) -> impl Iterator<Item = [(&'a [u8], usize); 2]> {
        let count = self.fields_left;
        let mut next = move || {
            let length = varint::read(&mut self.bytes) as usize;
            let source = self.bytes;
            varint::take(&mut self.bytes, length);
            (source, length)
        };
        (0..count).map(move |_| [next(), next()])
    }
}

impl<'a> Iterator for PlainRow<'a> {
    type Item = Field<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Field<'a>> {
        self.fields_left = self.fields_left.checked_sub(1)?;
        Some((
            varint::read_prefixed(&mut self.bytes),
            varint::read_prefixed(&mut self.bytes),
        ))
    }
}

/// Replaces `out` with the uncompressed form of a row.
pub(super) fn write_plain(form: Form, fields: &[Field], out: &mut Vec<u8>) {
    out.clear();
    if let (Form::String, [(_, value)]) = (form, fields) {
        return out.extend_from_slice(value);
    }
    varint::write(out, fields.len() as u64);
    for (name, value) in fields {
        varint::write_prefixed(out, name);
        varint::write_prefixed(out, value);
    }
}

/// The size of a row's uncompressed form, if its lengths take a byte each.
pub(super) fn plain_bytes_min(form: Form, field_count: usize, raw: RawSize) -> usize {
    raw.bytes()
        + if form == Form::Hash {
            1 + 2 * field_count
        } else {
            0
        }
}

/// Gives a field of an uncompressed hash another value. Returns the length of the old one, or `None`
/// if there is no such field.
#[inline]
pub(super) fn replace_value(plain: &mut Vec<u8>, (name, value): Field) -> Option<usize> {
    let mut rest = PlainRow::new(plain).bytes;
    while !rest.is_empty() {
        let is_named = same(varint::read_prefixed(&mut rest), name);
        let start = plain.len() - rest.len();
        let old_bytes = varint::read_prefixed(&mut rest).len();
        if is_named {
            let (end, new_end) = (
                plain.len() - rest.len(),
                start + varint::bytes_of(value.len() as u64) + value.len(),
            );
            if new_end != end {
                let (length, new_length) = (plain.len(), new_end + rest.len());
                plain.reserve_exact(new_length.saturating_sub(length));
                plain.resize(length.max(new_length), 0);
                plain.copy_within(end..length, new_end);
                plain.truncate(new_length);
            }
            varint::put_prefixed(&mut plain[start..new_end], value);
            return Some(old_bytes);
        }
    }
    None
}

/// Where the value of a field lies in an uncompressed hash.
#[inline]
pub(super) fn value_range(plain: &[u8], name: &[u8]) -> Option<std::ops::Range<usize>> {
    let mut row = PlainRow::new(plain);
    let (_, value) = row.find(|field| same(field.0, name))?;
    let end = plain.len() - row.bytes.len();
    Some(end - value.len()..end)
}
