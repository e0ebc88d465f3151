//! Reads the elements of a value, and decodes those that are coded.

use std::sync::Arc;

use blitzkv_codec::{Model, RowBuffer};

use super::read::{PlacedModel, UNKNOWN_MODEL, UNKNOWN_TYPE};
use super::stream::StreamReader;
use super::{coded_elements_max, tag};
use crate::formats::wire::Cursor;
use crate::formats::{Error, rdb};
use crate::value::Strings;

pub(super) struct ElementReader<'a> {
    models: &'a [Arc<PlacedModel>],
    row: RowBuffer,
    stream: StreamReader,
    /// That of the last coded element.
    pub last_model: Option<&'a Arc<Model>>,
    /// Of the last string.
    pub is_edited_string: bool,
}

impl<'a> ElementReader<'a> {
    pub fn new(models: &'a [Arc<PlacedModel>]) -> Self {
        Self {
            models,
            row: RowBuffer::default(),
            stream: StreamReader::default(),
            last_model: None,
            is_edited_string: false,
        }
    }

    /// `tag` has the type, and perhaps the flag for coded elements.
    pub fn read_value(
        &mut self,
        tag: u8,
        continues: bool,
        frame: &mut Cursor,
        entry: &mut rdb::Entry,
    ) -> Result<(), Error> {
        let (count, value) = (frame.number()?, &mut entry.value);
        if tag & tag::ELEMENTS != 0 && count > coded_elements_max(&entry.key) as u64 {
            return Err(Error::Malformed("a key has too many coded elements"));
        }
        if tag & !tag::ELEMENTS == tag::STRING {
            self.is_edited_string = tag == tag::EDITED_STRING;
            return value.items.push_with(|string| {
                (0..count)
                    .try_for_each(|_| frame.bytes().map(|piece| string.extend_from_slice(piece)))
            });
        }
        if tag & !tag::ELEMENTS == tag::STREAM {
            value.stream = self.stream.read(frame, count, !continues, self.models)?;
            return Ok(());
        }
        if count == 0 {
            return Err(Error::Malformed("a collection is empty"));
        }
        let may_be_coded = tag & tag::ELEMENTS != 0;
        for _ in 0..count {
            self.read_string(may_be_coded, frame, &mut value.items)?;
            match tag & !tag::ELEMENTS {
                tag::LIST | tag::SET => {}
                tag::HASH => self.read_string(may_be_coded, frame, &mut value.items)?,
                tag::EXPIRING_HASH => {
                    self.read_string(may_be_coded, frame, &mut value.items)?;
                    let expiry_ms = (frame.byte()? != 0).then(|| frame.number());
                    value.field_expiries_ms.push(expiry_ms.transpose()?);
                }
                tag::SORTED_SET => match frame.float()? {
                    score if score.is_nan() => {
                        return Err(Error::Malformed("a score is not a number"));
                    }
                    score => value.scores.push(score),
                },
                _ => return Err(UNKNOWN_TYPE),
            }
        }
        Ok(())
    }

    /// The model that the next element refers to, unless it is plain.
    pub fn read_model(
        &mut self,
        may_be_coded: bool,
        frame: &mut Cursor,
    ) -> Result<Option<&'a Arc<Model>>, Error> {
        let reference = if may_be_coded { frame.size()? } else { 0 };
        let Some(number) = reference.checked_sub(1) else {
            return Ok(None);
        };
        self.last_model = Some(&self.models.get(number).ok_or(UNKNOWN_MODEL)?.saved.model);
        Ok(self.last_model)
    }

    fn read_string(
        &mut self,
        may_be_coded: bool,
        frame: &mut Cursor,
        out: &mut Strings,
    ) -> Result<(), Error> {
        let (model, bytes) = (self.read_model(may_be_coded, frame)?, frame.bytes()?);
        out.push(match model {
            None => bytes,
            Some(model) => (model.decode_value(bytes, &mut self.row)).or(Err(Error::Malformed(
                "an element does not decode under its model",
            )))?,
        });
        Ok(())
    }
}
