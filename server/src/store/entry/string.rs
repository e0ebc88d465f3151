//! Strings: rows of one unnamed field, or held values once large or edited in place.

use std::ops::Range;
use std::sync::Arc;

use super::{Entry, Ttl, noted_length};
use crate::collections::CompressedString;
use crate::store::StoreError;
use crate::store::row::ROW_BYTES_MAX;
use crate::store::shard::record::{Form, PLAIN};
use crate::value::{Kind, Value};

/// A longer string that is appended to or used as a bitmap is not rewritten for each edit.
const EDITED_ROW_BYTES_MAX: usize = 256;

pub struct StringPart<'a> {
    pub bytes: &'a [u8],
    pub start: usize,
    pub whole_len: usize,
}

impl Entry<'_> {
    #[inline]
    pub fn string(&mut self) -> Result<Option<&[u8]>, StoreError> {
        self.expect_kind(Kind::String)?;
        self.warm()?;
        let Some(found) = &self.found else {
            return Ok(None);
        };
        Ok(Some(match self.partition.held_value(found) {
            Some(Value::String(bytes)) => bytes,
            Some(Value::CompressedString(it)) => it.read(0..it.len(), &mut self.buffers.value),
            _ => (self.partition).string(self.hash, found, &mut self.buffers.decoded)?,
        }))
    }

    /// The part that `pick` chooses given the length. Only that
    /// part of a long string is decompressed. A missing key reads as empty.
    pub fn string_part(
        &mut self,
        pick: impl FnOnce(usize) -> Range<usize>,
    ) -> Result<StringPart<'_>, StoreError> {
        let within = |len: usize| {
            let range = pick(len);
            range.start.min(len)..range.end.min(len)
        };
        let held = self
            .found
            .and_then(|found| self.partition.held_value(&found));
        if !matches!(held, Some(Value::CompressedString(_))) {
            let whole = self.string()?.unwrap_or_default();
            let range = within(whole.len());
            return Ok(StringPart {
                start: range.start,
                bytes: &whole[range],
                whole_len: whole.len(),
            });
        }
        let Some(Value::CompressedString(string)) = self
            .found
            .and_then(|found| self.partition.held_value(&found))
        else {
            return Err(StoreError::WrongType);
        };
        let range = within(string.len());
        let start = range.start;
        let bytes = if range.is_empty() {
            &[]
        } else {
            string.read(range, &mut self.buffers.value)
        };
        Ok(StringPart {
            start,
            bytes,
            whole_len: string.len(),
        })
    }

    pub fn string_len(&mut self) -> Result<usize, StoreError> {
        match self.found.and_then(|found| noted_length(&found.head)) {
            Some(length) => Ok(length),
            None => Ok(self.string_part(|_| 0..0)?.whole_len),
        }
    }

    /// Replaces a value of any type.
    pub fn set_string(&mut self, bytes: &[u8], ttl: Ttl) {
        if bytes.len() > ROW_BYTES_MAX {
            let compressed =
                (!self.workspace.keeps_strings_plain).then(|| CompressedString::new(bytes));
            let value = match compressed.flatten() {
                Some(string) => Value::CompressedString(Box::new(string)),
                None => Value::String(bytes.to_vec()),
            };
            return self.put_held(Arc::new(value), ttl);
        }
        if let Some(found) = self.found
            && (found.head.form, found.head.generation) == (Form::String, PLAIN)
            && self.resolve(ttl) == found.head.expiry_ms
            && self.overwrite_plain(&found, (b"", bytes))
        {
            return;
        }
        // A row that cannot be decoded can still be overwritten.
        let _ = self.warm();
        self.put_row(Form::String, &[(b"", bytes)], ttl);
    }

    /// Changes a string, which starts empty if the key is missing. Keeps the expiry.
    pub fn edit_string<T>(
        &mut self,
        edit: impl FnOnce(&mut Vec<u8>) -> T,
    ) -> Result<T, StoreError> {
        self.expect_kind(Kind::String)?;
        if self.is_held() {
            return self.edit_held(|value| {
                if let Value::CompressedString(string) = &**value {
                    *value = Arc::new(Value::String(string.to_vec()));
                }
                match Arc::make_mut(value) {
                    Value::String(bytes) => Ok(edit(bytes)),
                    _ => Err(StoreError::WrongType),
                }
            });
        }
        let mut bytes = self.string()?.unwrap_or_default().to_vec();
        let result = edit(&mut bytes);
        if bytes.len() > EDITED_ROW_BYTES_MAX {
            self.put_held(Arc::new(Value::String(bytes)), Ttl::Keep);
        } else {
            self.put_row(Form::String, &[(b"", &bytes)], Ttl::Keep);
        }
        Ok(result)
    }
}
