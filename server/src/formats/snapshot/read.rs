//! Parses a snapshot, for whoever loads or converts it.

use std::io::BufRead;
use std::sync::Arc;

use blitzkv_codec::{Model, RowBuffer};

use super::elements::ElementReader;
use super::{ROUTES, SHARED_KEY_BYTES_MAX, frame_type, tag};
use crate::collections::Target;
use crate::formats::frames::{FileKind, FrameReader};
use crate::formats::wire::Cursor;
use crate::formats::{Error, rdb};
use crate::store::{DATABASES_MAX, RawTotals, SavedModel};
use crate::value::{Kind, Metadata, PlainValue, Value};

/// Several for every keyspace that there can be.
const MODELS_MAX: usize = 1 << 15;

pub struct PlacedModel {
    pub database: usize,
    pub saved: SavedModel,
    /// Its keyspace is to be put under it.
    pub is_of_keyspace: bool,
}

pub enum Item {
    Model(Arc<PlacedModel>),
    Keys(Keys),
    /// A value that came in parts. The entry has all but the value.
    Large(Box<rdb::Entry>, Value),
    /// A string that came in parts, and that may be compressed.
    LongString(Box<rdb::Entry>),
}

pub struct Reader<R> {
    frames: FrameReader<R>,
    models: Arc<Vec<Arc<PlacedModel>>>,
    /// When the snapshot began.
    pub time_ms: u64,
    pub metadata: Metadata,
    pub routes: Vec<Vec<u8>>,
    /// For each keyspace with models, one of them and the raw size of its coded rows. It is there
    /// once the end has been read.
    pub coded_raw: Option<Vec<(Arc<PlacedModel>, RawTotals)>>,
}

impl<R: BufRead> Reader<R> {
    pub fn new(source: R) -> Result<Self, Error> {
        let mut frames = FrameReader::new(source, FileKind::Snapshot)?;
        let (frame_type::START, mut start) = next_frame(&mut frames)? else {
            return Err(OUT_OF_ORDER);
        };
        let (time_ms, mut metadata) = (start.number()?, Metadata::default());
        let mut routes = Vec::new();
        while !start.is_empty() {
            match (start.bytes()?, start.bytes()?) {
                (ROUTES, saved) if routes.len() < DATABASES_MAX => routes.push(saved.to_vec()),
                (name, value) => metadata.push(name, value),
            }
        }
        Ok(Self {
            frames,
            models: Arc::default(),
            time_ms,
            metadata,
            routes,
            coded_raw: None,
        })
    }

    pub fn next_item(&mut self) -> Result<Option<Item>, Error> {
        if self.coded_raw.is_some() {
            return Ok(None);
        }
        let (frame_type, mut frame) = next_frame(&mut self.frames)?;
        match frame_type {
            frame_type::KEYS => {
                let keys = Keys {
                    bytes: frame.0.to_vec(),
                    models: self.models.clone(),
                };
                Ok(Some(Item::Keys(keys)))
            }
            frame_type::MODEL | frame_type::ELEMENT_MODEL if self.models.len() < MODELS_MAX => {
                let (database, pattern) = (database(frame.size()?)?, frame.bytes()?);
                let model = Model::from_bytes(frame.bytes()?)
                    .or(Err(Error::Malformed("a model is not valid")))?;
                let placed = Arc::new(PlacedModel {
                    is_of_keyspace: frame_type == frame_type::MODEL,
                    database,
                    saved: SavedModel::new(pattern, model),
                });
                Arc::make_mut(&mut self.models).push(placed.clone());
                Ok(Some(Item::Model(placed)))
            }
            frame_type::PART => {
                let (models, mut entry) = (self.models.clone(), Box::default());
                let mut elements = ElementReader::new(&models);
                let continues = read_part(frame, &mut entry, &mut elements)?;
                self.finish_large(entry, continues, &mut elements).map(Some)
            }
            frame_type::END => {
                let mut totals = Vec::new();
                while !frame.is_empty() && totals.len() < self.models.len() {
                    let model = self.models.get(frame.size()?).ok_or(UNKNOWN_MODEL)?;
                    let (name_bytes, value_bytes) = (frame.number()?, frame.number()?);
                    totals.push((
                        model.clone(),
                        RawTotals {
                            name_bytes,
                            value_bytes,
                        },
                    ));
                }
                if !frame.is_empty() || self.frames.next()?.is_some() {
                    return Err(Error::Malformed("more follows its end"));
                }
                self.coded_raw = Some(totals);
                Ok(None)
            }
            _ => Err(OUT_OF_ORDER),
        }
    }

    fn finish_large(
        &mut self,
        mut first: Box<rdb::Entry>,
        mut continues: bool,
        elements: &mut ElementReader,
    ) -> Result<Item, Error> {
        // It is coded again as it is built, so that it never takes its plain size.
        let target = elements.last_model.map(Target::new);
        let mut value = Value::from_plain(&first.value, target.as_ref());
        let mut part = rdb::Entry::default();
        while continues {
            let (frame_type::PART, frame) = next_frame(&mut self.frames)? else {
                return Err(OUT_OF_ORDER);
            };
            continues = read_part(frame, &mut part, elements)?;
            if (&part.key, part.value.kind) != (&first.key, first.value.kind) {
                return Err(OUT_OF_ORDER);
            }
            value.contents_mut().add_plain(&part.value);
        }
        if let Value::String(bytes) = &mut value {
            bytes.shrink_to_fit();
        }
        if let (Value::String(bytes), false) = (&value, elements.is_edited_string) {
            first.value.reset(Kind::String);
            first.value.items.push(bytes);
            return Ok(Item::LongString(first));
        }
        Ok(Item::Large(first, value))
    }
}

const OUT_OF_ORDER: Error = Error::Malformed("a frame is out of place");
pub(super) const UNKNOWN_MODEL: Error = Error::Malformed("a model that it refers to is missing");

fn next_frame<R: BufRead>(frames: &mut FrameReader<R>) -> Result<(u8, Cursor<'_>), Error> {
    let offset = frames.offset();
    let mut frame = Cursor(frames.next()?.ok_or(Error::Truncated { offset })?);
    Ok((frame.byte()?, frame))
}

fn database(number: usize) -> Result<usize, Error> {
    match number {
        0..DATABASES_MAX => Ok(number),
        _ => Err(Error::Malformed("a database's number is out of range")),
    }
}

/// A frame of keys. It stands by itself, so that several threads can each take one.
pub struct Keys {
    bytes: Vec<u8>,
    models: Arc<Vec<Arc<PlacedModel>>>,
}

/// A row as it is stored. Its entry has the row's kind but no items, until [`Self::decode`].
#[derive(Clone, Copy)]
pub struct CodedRow<'a> {
    pub model: &'a Arc<PlacedModel>,
    pub code: &'a [u8],
    /// Empty unless fields expire.
    pub deadlines: &'a [u8],
}

impl CodedRow<'_> {
    pub fn decode(self, buffer: &mut RowBuffer, value: &mut PlainValue) -> Result<(), Error> {
        let is_decoded = self.model.saved.model.decode(self.code, buffer).is_ok();
        match (value.kind, buffer.len()) {
            (Kind::String, 1) if is_decoded => value.items.push(buffer.field(0).1),
            (Kind::Hash, 1..) if is_decoded => {
                buffer
                    .iter()
                    .flat_map(<[_; 2]>::from)
                    .for_each(|item| value.items.push(item));
            }
            _ => return Err(Error::Malformed("a row does not decode under its model")),
        }
        let mut deadlines = Cursor(self.deadlines);
        while !deadlines.is_empty() {
            value.field_expiries_ms.resize(buffer.len(), None);
            let field = value.field_expiries_ms.get_mut(deadlines.size()?);
            *field.ok_or(Error::Malformed("an expiry has no field"))? = Some(deadlines.number()?);
        }
        Ok(())
    }
}

impl Keys {
    pub fn for_each(
        &self,
        mut visit: impl FnMut(&mut rdb::Entry, Option<CodedRow>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (mut frame, mut entry) = (Cursor(&self.bytes), rdb::Entry::default());
        let mut elements = ElementReader::new(&self.models);
        while !frame.is_empty() {
            let (tag, owner) = read_head(&mut frame, &mut entry)?;
            let coded = match tag & !tag::EXPIRES {
                coded
                    if matches!(
                        coded ^ tag::CODED,
                        tag::STRING | tag::HASH | tag::EXPIRING_HASH
                    ) =>
                {
                    let model = self.models.get(owner).ok_or(UNKNOWN_MODEL)?;
                    entry.database = model.database as u64;
                    Some(CodedRow {
                        model,
                        code: frame.bytes()?,
                        deadlines: if coded ^ tag::CODED == tag::EXPIRING_HASH {
                            frame.bytes()?
                        } else {
                            &[]
                        },
                    })
                }
                plain => {
                    entry.database = database(owner)? as u64;
                    elements.read_value(plain, false, &mut frame, &mut entry)?;
                    None
                }
            };
            visit(&mut entry, coded)?;
        }
        Ok(())
    }
}

/// Says whether another part follows.
fn read_part(
    mut frame: Cursor,
    entry: &mut rdb::Entry,
    elements: &mut ElementReader,
) -> Result<bool, Error> {
    entry.key.clear();
    let (tag, owner) = read_head(&mut frame, entry)?;
    entry.database = database(owner)? as u64;
    elements.read_value(
        tag & !(tag::EXPIRES | tag::CONTINUES),
        tag & tag::CONTINUES != 0,
        &mut frame,
        entry,
    )?;
    if !frame.is_empty() {
        return Err(Error::Malformed("a part holds more than one key"));
    }
    Ok(tag & tag::CONTINUES != 0)
}

pub(super) const UNKNOWN_TYPE: Error = Error::Malformed("a key is of an unknown type");

/// Reads up to the value, given the previous key in `entry`. Returns the tag and the owner.
#[inline]
fn read_head(frame: &mut Cursor, entry: &mut rdb::Entry) -> Result<(u8, usize), Error> {
    let (tag, owner) = (frame.byte()?, frame.size()?);
    entry.expiry_ms = (tag & tag::EXPIRES != 0)
        .then(|| frame.number())
        .transpose()?;
    let shared = frame.size()?;
    if shared > entry.key.len().min(SHARED_KEY_BYTES_MAX) {
        return Err(Error::Malformed("a key repeats more than there is"));
    }
    entry.key.truncate(shared);
    entry.key.extend_from_slice(frame.bytes()?);
    entry.value.reset(tag::kind(tag).ok_or(UNKNOWN_TYPE)?);
    Ok((tag, owner))
}
