//! One field of a large hash, as a record.
//!
//! ```text
//! varint(name's tag × 16 + has expiry × 8 + value's kind) | expiry, 8 bytes, if any | name | value
//! ```

use crate::collections::element::Packed;
use crate::collections::packing::{Scratch, read_length, read_unsigned};
use crate::varint;

const EXPIRES: usize = 8;

#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub name: Packed<'a>,
    pub value: Packed<'a>,
    pub expiry_ms: Option<u64>,
}

impl<'a> Field<'a> {
    #[inline]
    pub fn read(record: &'a [u8]) -> Self {
        let (header, header_bytes) = read_length(record);
        let (expiry, rest) = record[header_bytes..].split_at(header & EXPIRES);
        let (name, value) = rest.split_at(Packed::payload_bytes(header / 16));
        Self {
            name: Packed::read(header / 16, name),
            value: Packed::of_kind(header % EXPIRES, value),
            expiry_ms: (!expiry.is_empty()).then(|| read_unsigned(expiry, 8)),
        }
    }

    pub fn to_record(self) -> Scratch {
        let mut record = Scratch::new();
        let expires = self.expiry_ms.map_or(0, |_| EXPIRES);
        varint::write(
            &mut record,
            (self.name.tag() * 16 + expires + self.value.kind()) as u64,
        );
        if let Some(expiry_ms) = self.expiry_ms {
            record.extend_from_slice(&expiry_ms.to_le_bytes());
        }
        self.name.write_payload(&mut record);
        self.value.write_payload(&mut record);
        record
    }
}
