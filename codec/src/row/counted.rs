//! Values that start with their own length, as a serializer's strings and frames do. The length
//! follows from the rest, so it is not coded.

use serde::{Deserialize, Serialize};

use super::Body;
use crate::coder::Reader;
use crate::error::{Error, ensure};
use crate::memory::heap_bytes;
use crate::output::{Output, Span};
use crate::scratch::Level;
use crate::value::number::Form;
use crate::wire::{Sink, Source};

/// What comes before the payload.
#[derive(Serialize, Deserialize)]
pub(crate) struct Header {
    pub form: Form,
    /// What the header's number has more than the payload's length.
    pub bias: i64,
}

impl Header {
    /// What follows the header, if `value` has it and the length is right.
    pub fn payload<'a>(&self, value: &'a [u8]) -> Option<&'a [u8]> {
        let Form { prefix, suffix, .. } = &self.form;
        let number_bytes = self.form.notation.length_in(value.get(prefix.len()..)?)?;
        let (header, payload) =
            value.split_at_checked(prefix.len() + number_bytes + suffix.len())?;
        (self.form.parse(header)? == self.number_for(payload.len())).then_some(payload)
    }

    /// Appends the header of `payload`, and then that.
    pub(super) fn put_before(&self, payload: Span, out: &mut Output) -> Result<Span, Error> {
        let start = out.end();
        self.form.write(self.number_for(payload.len()), out);
        out.charge(out.end() - start + payload.len())?;
        out.repeat(payload);
        Ok(out.since(start))
    }

    fn number_for(&self, payload_bytes: usize) -> i64 {
        self.bias.wrapping_add(payload_bytes as i64)
    }
}

pub(crate) struct Counted {
    pub header: Header,
    pub payload: Body,
}

impl Counted {
    pub fn decode(
        &self,
        sources: [Span; 2],
        reader: &mut Reader,
        out: &mut Output,
        levels: &mut [Level],
    ) -> Result<Span, Error> {
        let payload = self.payload.decode(sources, reader, out, levels)?;
        self.header.put_before(payload, out)
    }

    pub fn memory_bytes(&self) -> usize {
        let Form { prefix, suffix, .. } = &self.header.form;
        heap_bytes(prefix) + heap_bytes(suffix) + self.payload.memory_bytes()
    }

    pub fn write(&self, sink: &mut Sink) {
        sink.put(&self.header);
        self.payload.write(sink);
    }

    pub fn read(source: &mut Source, depth: usize) -> Result<Self, Error> {
        let header: Header = source.get()?;
        ensure(header.form.is_sound(), "length header")?;
        let payload = Body::read(source, depth)?;
        Ok(Self { header, payload })
    }
}
