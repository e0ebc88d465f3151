//! New values for a few fields of a coded row, kept in its record until they are folded into the code.
//!
//! Coding a row costs about as much for three changes as for one. So patches pay only while rows are
//! written again and again, and a partition allows them only then.

use blitzkv_codec::{Field, Model, RowBuffer};

use crate::varint;

/// With these two a patch cannot take a row past the largest size, however well it compresses.
pub const PATCH_BYTES_MAX: usize = 255;
pub const PATCHED_CODE_BYTES_MAX: usize = 1000;
/// Patches may take this fraction of their table.
const SHARE_DIVISOR: usize = 4;
/// Writes are remembered for about this many rounds of upkeep.
const MEMORY_TICKS: f32 = 50.0;
/// The recent writes for each row at which patching begins, and at which it ends.
const WRITES_TO_BEGIN: f32 = 0.25;
const WRITES_TO_END: f32 = 0.15;

/// For each field its number in the row's model, then its value after its length.
#[derive(Clone, Copy, Default)]
pub struct Patch<'a>(pub &'a [u8]);

impl<'a> Patch<'a> {
    #[inline]
    fn entries(mut self) -> impl Iterator<Item = (u16, &'a [u8])> {
        std::iter::from_fn(move || {
            self.0.first()?;
            let number = varint::read(&mut self.0) as u16;
            Some((number, varint::read_prefixed(&mut self.0)))
        })
    }

    #[inline]
    pub fn get(self, number: u16) -> Option<&'a [u8]> {
        (self.entries()).find_map(|(its, value)| (its == number).then_some(value))
    }

    pub fn fields(self, model: &'a Model) -> impl Iterator<Item = Field<'a>> {
        self.entries().map(|(number, value)| {
            let name = model.field_name(number);
            (name.expect("a patch goes with its row's model"), value)
        })
    }

    /// Changes the decoded `row` that it belongs to.
    #[cold]
    pub fn apply(self, model: &Model, row: &mut RowBuffer) {
        (self.fields(model)).for_each(|(name, value)| row.set_value(name, value));
    }

    /// Replaces `out` with this patch and one more change. Returns the number of fields.
    #[inline]
    pub fn write_with(self, change: (u16, &[u8]), out: &mut Vec<u8>) -> usize {
        out.clear();
        let mut write = |(number, value): (u16, &[u8])| {
            varint::write(out, number.into());
            varint::write_prefixed(out, value);
        };
        let others = self.entries().filter(|it| it.0 != change.0);
        let count = others.map(&mut write).count();
        write(change);
        count + 1
    }
}

/// What a partition's patches take, and may take.
#[derive(Default)]
pub struct Patching {
    pub bytes: usize,
    /// 0 while there should be none.
    pub budget_bytes: usize,
    /// Writes of one field of a coded row in this round of upkeep.
    pub writes: u32,
    recent_writes: f32,
    /// How far folding has got.
    pub cursor: u64,
}

impl Patching {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.budget_bytes > 0
    }

    /// Whether a patch of so many bytes and fields may replace `old`, in a table of `rows`.
    #[inline]
    pub fn allows(&self, old: Patch, (bytes, fields): (usize, usize), rows: usize) -> bool {
        bytes <= PATCH_BYTES_MAX
            && self.bytes + bytes - old.0.len() <= self.budget_bytes
            // Patches grow from nothing, so with twice its share each the rows use the whole budget.
            && (fields == 1 || bytes * rows <= 2 * self.budget_bytes)
    }

    /// One round of upkeep, for a table of this many rows and bytes.
    pub fn advance(&mut self, rows: usize, table_bytes: usize, has_room: bool) {
        self.recent_writes -= self.recent_writes / MEMORY_TICKS;
        self.recent_writes += std::mem::take(&mut self.writes) as f32;
        let writes_min = match self.is_on() {
            true => WRITES_TO_END,
            false => WRITES_TO_BEGIN,
        };
        let pays = has_room && self.recent_writes > writes_min * rows as f32;
        let share = table_bytes.saturating_sub(self.bytes) / SHARE_DIVISOR;
        self.budget_bytes = if pays { share } else { 0 };
    }
}
