use blitzkv_codec::Field;

/// The size of a string or hash as the client sent it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RawSize {
    pub name_bytes: usize,
    pub value_bytes: usize,
}

impl RawSize {
    pub fn of(fields: &[Field]) -> Self {
        fields
            .iter()
            .fold(Self::default(), |size, &field| size.with(field))
    }

    #[inline]
    pub fn with(self, (name, value): Field) -> Self {
        Self {
            name_bytes: self.name_bytes + name.len(),
            value_bytes: self.value_bytes + value.len(),
        }
    }

    pub fn bytes(self) -> usize {
        self.name_bytes + self.value_bytes
    }
}
