//! Strings: rows of one unnamed field, or held values once large or edited in place.

use std::sync::Arc;

use super::{Entry, Ttl};
use crate::store::StoreError;
use crate::store::row::ROW_BYTES_MAX;
use crate::store::shard::record::Form;
use crate::value::{Kind, Value};

/// A longer string that is appended to or used as a bitmap is not rewritten for each edit.
const EDITED_ROW_BYTES_MAX: usize = 256;

impl Entry<'_> {
    #[inline]
    pub fn string(&mut self) -> Result<Option<&[u8]>, StoreError> {
        self.expect_kind(Kind::String)?;
        self.warm()?;
        let Some(found) = &self.found else {
            return Ok(None);
        };
        if let Some(Value::String(bytes)) = self.partition.held_value(found) {
            return Ok(Some(bytes));
        }
        self.partition
            .string(self.hash, found, &mut self.buffers.decoded)
            .map(Some)
    }

    /// Replaces a value of any type.
    pub fn set_string(&mut self, bytes: &[u8], ttl: Ttl) {
        if bytes.len() > ROW_BYTES_MAX {
            return self.put_held(Arc::new(Value::String(bytes.to_vec())), ttl);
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
            return self.edit_held(|value| match Arc::make_mut(value) {
                Value::String(bytes) => Ok(edit(bytes)),
                _ => Err(StoreError::WrongType),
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
