//! Writes a snapshot of the store.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, Write};
use std::sync::{Arc, Weak};

use blitzkv_codec::Model;
use smallvec::SmallVec;

use super::stream::{StreamWriter, records};
use super::{ROUTES, SHARED_KEY_BYTES_MAX, coded_elements_max, frame_type, tag};
use crate::collections::Stored;
use crate::formats::Error;
use crate::formats::frames::{FileKind, Frame, FrameWriter};
use crate::formats::wire::{put_bytes, put_number};
use crate::store::{Content, RawTotals, Row, SnapshotHeader, SnapshotKey, SnapshotKeyspace, Store};
use crate::value::Value;

/// A frame is written once it has this much.
const FRAME_BYTES: usize = 64 << 10;

pub struct Written {
    pub keys: u64,
    pub bytes: u64,
    pub has_field_expiries: bool,
    pub has_streams: bool,
}

/// A snapshot that has begun. It is ended, at some cost, even if it is never written.
pub struct Snapshot<'a> {
    store: &'a Store,
    header: Option<SnapshotHeader>,
}

impl<'a> Snapshot<'a> {
    pub fn new(store: &'a Store, header: SnapshotHeader) -> Self {
        Self {
            store,
            header: Some(header),
        }
    }
}

impl Drop for Snapshot<'_> {
    fn drop(&mut self) {
        if self.header.is_some() {
            let _: Result<(), std::convert::Infallible> = self.store.read_snapshot(|_| Ok(()));
        }
    }
}

pub fn write(mut snapshot: Snapshot, out: impl Write) -> Result<Written, Error> {
    let mut writer = Writer {
        frames: FrameWriter::new(out, FileKind::Snapshot)?,
        frame: Frame::default(),
        previous_key: Vec::new(),
        elements: Vec::new(),
        keyspaces: BTreeMap::new(),
        models: HashMap::new(),
        model_count: 0,
        model_frame: frame_type::MODEL,
        keys: 0,
        has_field_expiries: false,
        has_streams: false,
    };
    if let Some(header) = &mut snapshot.header {
        let start = writer.begin_frame(frame_type::START)?;
        put_number(start, header.time_ms);
        let routes = header.routes.iter().map(|saved| (ROUTES, &saved[..]));
        for (name, value) in header.metadata.iter().chain(routes) {
            put_bytes(start, name);
            put_bytes(start, value);
        }
        header
            .keyspaces
            .drain(..)
            .try_for_each(|keyspace| writer.add_keyspace(keyspace))?;
    }
    let mut cold = snapshot.header.take().map(|it| it.cold).unwrap_or_default();
    snapshot.store.read_snapshot(|batch| {
        batch
            .iter()
            .try_for_each(|saved| writer.key(&saved))
            .map_err(Error::Io)
    })?;
    // A model that only cold rows still need must not become their keyspace's again.
    writer.model_frame = frame_type::ELEMENT_MODEL;
    cold.read(|saved| writer.key(saved).map_err(Error::Io))?;
    Ok(writer.finish()?)
}

struct Keyspace {
    pattern: Vec<u8>,
    /// Those written so far, with their numbers. A weak reference tells models apart and still lets
    /// the store free one.
    models: Vec<(Weak<Model>, u64)>,
    /// Starts as the raw size of all rows; each one written plain is taken off.
    coded_raw: RawTotals,
}

struct Writer<W> {
    frames: FrameWriter<W>,
    frame: Frame,
    previous_key: Vec<u8>,
    elements: Vec<u8>,
    /// By database and id.
    keyspaces: BTreeMap<(usize, u8), Keyspace>,
    /// Every model written so far, by address, with its number.
    models: HashMap<usize, (Weak<Model>, u64)>,
    model_count: u64,
    /// The type of frame for the next model that a row needs.
    model_frame: u8,
    keys: u64,
    has_field_expiries: bool,
    has_streams: bool,
}

impl<W: Write> Writer<W> {
    fn add_keyspace(&mut self, listed: SnapshotKeyspace) -> io::Result<()> {
        let id = (listed.database, listed.id);
        let keyspace = Keyspace {
            pattern: listed.pattern,
            models: Vec::new(),
            coded_raw: listed.raw,
        };
        self.keyspaces.insert(id, keyspace);
        listed
            .models
            .iter()
            .try_for_each(|model| self.model_number(id, model).map(drop))
    }

    fn keyspace(&mut self, id: (usize, u8)) -> &mut Keyspace {
        self.keyspaces
            .get_mut(&id)
            .expect("the header lists every keyspace that has a key")
    }

    /// Writes the model if it is new: rows can be recoded while they wait for their turn.
    fn model_number(&mut self, id: (usize, u8), model: &Arc<Model>) -> io::Result<u64> {
        let number = self.model_count;
        let keyspace = self.keyspace(id);
        let mut known = keyspace.models.iter();
        if let Some((_, number)) = known.find(|(known, _)| known.as_ptr() == Arc::as_ptr(model)) {
            return Ok(*number);
        }
        keyspace.models.push((Arc::downgrade(model), number));
        self.write_model(self.model_frame, id, model)
    }

    fn write_model(&mut self, frame: u8, id: (usize, u8), model: &Arc<Model>) -> io::Result<u64> {
        let (number, pattern) = (self.model_count, self.keyspace(id).pattern.clone());
        self.model_count += 1;
        (self.models).insert(Arc::as_ptr(model).addr(), (Arc::downgrade(model), number));
        let out = self.begin_frame(frame)?;
        put_number(out, id.0 as u64);
        put_bytes(out, &pattern);
        put_bytes(out, &model.to_bytes());
        Ok(number)
    }

    fn key(&mut self, saved: &SnapshotKey) -> io::Result<()> {
        self.keys += 1;
        let id = (saved.database, saved.keyspace);
        self.keyspace(id).coded_raw -= saved.content.known_raw_size().into();
        let expires = !saved.deadlines.0.is_empty();
        self.has_field_expiries |= expires;
        let tag = if expires {
            tag::EXPIRING_HASH
        } else {
            tag::of(saved.kind)
        };
        match saved.content {
            Content::Coded(model, code) => {
                let number = self.model_number(id, model)?;
                let out = self.begin_key(frame_type::KEYS, tag | tag::CODED, number, saved)?;
                put_bytes(out, code);
                if expires {
                    put_bytes(out, saved.deadlines.0);
                }
            }
            Content::Plain(row) => {
                let out = self.begin_key(frame_type::KEYS, tag, saved.database as u64, saved)?;
                put_number(out, row.len() as u64);
                let mut position = 0;
                row.for_each(|name, value| {
                    if !matches!(row, Row::String(_)) {
                        put_bytes(out, name);
                    }
                    put_bytes(out, value);
                    if expires {
                        put_expiry(out, saved.deadlines.of(position));
                    }
                    position += 1;
                });
            }
            Content::Held(value) => self.held(tag, saved, value)?,
        }
        Ok(())
    }

    fn held(&mut self, tag: u8, saved: &SnapshotKey, value: &Value) -> io::Result<()> {
        let models = self.element_models(saved, value)?;
        let tag = if models.0.is_empty() {
            tag
        } else {
            tag | tag::ELEMENTS
        };
        let put = |out: &mut Vec<u8>, element: Stored| models.put(out, element);
        match value {
            Value::String(bytes) => self.elements(
                tag::EDITED_STRING,
                saved,
                bytes.chunks(FRAME_BYTES),
                put_bytes,
            ),
            Value::CompressedString(string) => {
                self.elements(tag, saved, string.pages(), |out, it| put_bytes(out, &it))
            }
            Value::List(list) => self.elements(tag, saved, list.stored(), put),
            Value::Set(set) => self.elements(tag, saved, set.stored(), put),
            Value::SortedSet(set) => {
                self.elements(tag, saved, set.stored(), |out, (member, score)| {
                    put(out, member);
                    out.extend(score.to_le_bytes());
                })
            }
            Value::Stream(stream) => {
                self.has_streams = true;
                let mut writer = StreamWriter::new(stream, |model| models.reference(model));
                self.elements(tag, saved, records(stream), |out, it| writer.put(out, it))
            }
            Value::Hash(hash) => {
                let expires = hash.next_expiry_ms().is_some();
                self.has_field_expiries |= expires;
                let tag = if expires {
                    tag & tag::ELEMENTS | tag::EXPIRING_HASH
                } else {
                    tag
                };
                self.elements(
                    tag,
                    saved,
                    hash.stored(),
                    |out, (name, value, expiry_ms)| {
                        put(out, name);
                        put(out, value);
                        if expires {
                            put_expiry(out, expiry_ms);
                        }
                    },
                )
            }
        }
    }

    /// Writes those of a collection's models that are new.
    fn element_models(&mut self, saved: &SnapshotKey, value: &Value) -> io::Result<ElementModels> {
        let elements = value
            .contents()
            .elements()
            .filter(|_| value.contents().size().elements > 0);
        let mut numbers = SmallVec::new();
        for model in elements.iter().flat_map(|it| it.coding().models()) {
            let address = Arc::as_ptr(model).addr();
            let number = match self.models.get(&address) {
                Some(&(_, number)) => number,
                None => self.write_model(
                    frame_type::ELEMENT_MODEL,
                    (saved.database, saved.keyspace),
                    model,
                )?,
            };
            numbers.push((address, number));
        }
        Ok(ElementModels(numbers))
    }

    /// Writes a value among other keys if it is small, and in parts if not.
    fn elements<T>(
        &mut self,
        tag: u8,
        saved: &SnapshotKey,
        elements: impl Iterator<Item = T>,
        mut put: impl FnMut(&mut Vec<u8>, T),
    ) -> io::Result<()> {
        let mut elements = elements.peekable();
        let mut packed = std::mem::take(&mut self.elements);
        let mut frame = frame_type::KEYS;
        let count_max = match tag & tag::ELEMENTS {
            0 => u64::MAX,
            _ => coded_elements_max(saved.key) as u64,
        };
        loop {
            packed.clear();
            let mut count = 0;
            // Each part repeats the key, so under a huge key parts are as large.
            while packed.len() < FRAME_BYTES.max(saved.key.len())
                && count < count_max
                && let Some(element) = elements.next()
            {
                put(&mut packed, element);
                count += 1;
            }
            let continues = elements.peek().is_some();
            if continues {
                frame = frame_type::PART;
            }
            let tag = if continues { tag | tag::CONTINUES } else { tag };
            let out = self.begin_key(frame, tag, saved.database as u64, saved)?;
            put_number(out, count);
            out.extend_from_slice(&packed);
            if !continues {
                self.elements = packed;
                return Ok(());
            }
        }
    }

    /// Writes all of a key but its value. `owner` is a model's number or a database.
    fn begin_key(
        &mut self,
        frame: u8,
        tag: u8,
        owner: u64,
        saved: &SnapshotKey,
    ) -> io::Result<&mut Vec<u8>> {
        let payload = self.frame.payload();
        let has_room = payload.first() == Some(&frame_type::KEYS) && payload.len() < FRAME_BYTES;
        if frame != frame_type::KEYS || !has_room {
            self.begin_frame(frame)?;
        }
        let out = self.frame.buffer();
        out.push(if saved.expiry_ms.is_some() {
            tag | tag::EXPIRES
        } else {
            tag
        });
        put_number(out, owner);
        if let Some(expiry_ms) = saved.expiry_ms {
            put_number(out, expiry_ms);
        }
        let pairs = self.previous_key.iter().zip(saved.key);
        let shared = pairs
            .take_while(|(previous, next)| previous == next)
            .count();
        put_number(out, shared as u64);
        put_bytes(out, &saved.key[shared..]);
        self.previous_key.clear();
        self.previous_key
            .extend(&saved.key[..saved.key.len().min(SHARED_KEY_BYTES_MAX)]);
        Ok(out)
    }

    fn begin_frame(&mut self, frame_type: u8) -> io::Result<&mut Vec<u8>> {
        if !self.frame.payload().is_empty() {
            self.frames.write(&mut self.frame)?;
        }
        self.previous_key.clear();
        self.frame.buffer().push(frame_type);
        Ok(self.frame.buffer())
    }

    fn finish(mut self) -> io::Result<Written> {
        let keyspaces = std::mem::take(&mut self.keyspaces);
        let out = self.begin_frame(frame_type::END)?;
        for keyspace in keyspaces.values() {
            if let Some(&(_, number)) = keyspace.models.first() {
                put_number(out, number);
                put_number(out, keyspace.coded_raw.name_bytes);
                put_number(out, keyspace.coded_raw.value_bytes);
            }
        }
        self.frames.write(&mut self.frame)?;
        Ok(Written {
            keys: self.keys,
            bytes: self.frames.written_bytes(),
            has_field_expiries: self.has_field_expiries,
            has_streams: self.has_streams,
        })
    }
}

/// The addresses and numbers of one collection's models.
struct ElementModels(SmallVec<[(usize, u64); 2]>);

impl ElementModels {
    /// The number under which the file has `model`, plus one.
    fn reference(&self, model: &Arc<Model>) -> u64 {
        let known = self.0.iter().find(|it| it.0 == Arc::as_ptr(model).addr());
        known.expect("a collection lists its models").1 + 1
    }

    fn put(&self, out: &mut Vec<u8>, element: Stored) {
        let (reference, bytes) = match &element {
            Stored::Plain(bytes) => (0, &**bytes),
            Stored::Coded(model, code) => (self.reference(model), *code),
        };
        if !self.0.is_empty() {
            put_number(out, reference);
        }
        put_bytes(out, bytes);
    }
}

fn put_expiry(out: &mut Vec<u8>, expiry_ms: Option<u64>) {
    out.push(expiry_ms.is_some().into());
    if let Some(expiry_ms) = expiry_ms {
        put_number(out, expiry_ms);
    }
}
