//! The cold keys of one partition. They belong to it, so they follow it when databases are swapped
//! and end with it when one is flushed.

use std::sync::Arc;

use lsm_tree::Slice;
use smallvec::SmallVec;

use super::DiskError;
use super::filter::Filter;
use super::record::{ColdRecord, Origin};
use super::volume::{Entries, OWNER_BYTES, Volume};
use crate::store::RawTotals;
use crate::store::expiry::Expiries;
use crate::store::keys::{self, KeyBuffer, Pattern};
use crate::varint;

/// The sections of an owner's entries.
const RECORDS: u8 = 0;
const EXPIRIES: u8 = 1;
const SECTION_BYTES: usize = OWNER_BYTES + 1;
const PATTERNS_MAX: usize = 127;
const PATTERN_BYTES_MAX: usize = 128;
const STRIPES: usize = 64;

pub type Name = SmallVec<[u8; 64]>;

/// Where a key comes in a scan of its partition. The disk keeps keys in that order.
#[inline]
pub fn position_of(hash: u64) -> u32 {
    (hash as u32).reverse_bits()
}

pub fn position_in(name: &[u8]) -> u32 {
    let position = name[SECTION_BYTES..].first_chunk();
    u32::from_be_bytes(*position.expect("a name has a position"))
}

/// Patterns that shorten names. They are guessed from the key alone, never from a keyspace, and
/// none is ever removed, so a key has one name for as long as it is cold.
#[derive(Clone, Default)]
pub struct Patterns {
    /// From 1; 0 stands for a key as it was sent.
    by_number: Vec<Arc<Pattern>>,
    by_text: foldhash::HashMap<Box<[u8]>, usize>,
}

impl Patterns {
    fn learn(&mut self, key: &[u8]) {
        let text = keys::detect(key).pattern_text(key);
        if self.by_number.len() < PATTERNS_MAX
            && text.len() <= PATTERN_BYTES_MAX
            && !self.by_text.contains_key(&text[..])
        {
            self.by_number.push(Arc::new(Pattern::new(&text)));
            self.by_text.insert(text[..].into(), self.by_number.len());
        }
    }

    fn pack(&self, key: &[u8], name: &mut Name) {
        let (split, mut packed) = (keys::detect(key), Vec::new());
        let number = self.by_text.get(&split.pattern_text(key)[..]).copied();
        varint::write(name, number.unwrap_or(0) as u64);
        name.extend_from_slice(number.map_or(key, |number| {
            self.by_number[number - 1].pack(key, &split, &mut packed);
            &packed
        }));
    }

    pub fn key_in(&self, name: &[u8]) -> KeyBuffer {
        self.unpack(&name[SECTION_BYTES..])
    }

    fn unpack(&self, from_position: &[u8]) -> KeyBuffer {
        let mut rest = &from_position[size_of::<u32>()..];
        match varint::read(&mut rest) as usize {
            0 => rest.into(),
            number => self.by_number[number - 1].unpack(rest),
        }
    }
}

pub struct ColdKeys {
    pub(super) volume: Arc<Volume>,
    pub(super) owner: u64,
    pub(super) filter: Filter,
    pub(super) patterns: Patterns,
    pub(super) origins: Vec<Option<Origin>>,
    pub keys: usize,
    /// Only its sums are used.
    pub expiries: Expiries,
    /// No key or field expires before this.
    pub(super) due_ms: u64,
    /// What its entries count for in the volume.
    bytes: u64,
    /// Counts of the keys that have come or gone, by position.
    moves: [u32; STRIPES],
}

pub struct Due {
    pub at_ms: u64,
    pub key: KeyBuffer,
    /// The key itself has no expiry.
    pub is_by_fields_only: bool,
}

/// A read of one key's record, which needs no lock.
pub struct Read {
    volume: Arc<Volume>,
    pub name: Name,
    /// The owner and its count of moves when the read began.
    as_of: (u64, u32),
}

impl Read {
    pub fn run(&self) -> Result<Option<Slice>, DiskError> {
        self.volume.get(&self.name)
    }
}

impl ColdKeys {
    pub(super) fn new(volume: Arc<Volume>) -> Self {
        Self {
            owner: volume.new_owner(),
            volume,
            filter: Filter::for_keys(0),
            patterns: Patterns::default(),
            origins: Vec::new(),
            keys: 0,
            expiries: Expiries::default(),
            due_ms: u64::MAX,
            bytes: 0,
            moves: [0; STRIPES],
        }
    }

    #[inline]
    pub fn may_have(&self, hash: u64) -> bool {
        self.keys > 0 && self.filter.may_have(position_of(hash))
    }

    /// `None` if the key is surely not here.
    pub fn begin_read(&self, hash: u64, key: &[u8]) -> Option<Read> {
        (self.may_have(hash) && key.len() <= super::spill::KEY_BYTES_MAX).then(|| Read {
            volume: self.volume.clone(),
            name: self.name(hash, key),
            as_of: (self.owner, self.moves[stripe_of(position_of(hash))]),
        })
    }

    /// Whether what `read` found is still the key's record.
    pub fn is_unchanged_since(&self, read: &Read) -> bool {
        read.as_of == (self.owner, self.moves[stripe_of(position_in(&read.name))])
    }

    pub fn origin(&self, record: &ColdRecord) -> &Origin {
        let origin = self.origins[record.origin].as_ref();
        origin.expect("an origin outlives its keys")
    }

    /// Takes in one key, whose `origin` has its raw size. The volume's `work` must be held.
    pub fn add(&mut self, hash: u64, key: &[u8], origin: Origin, mut record: ColdRecord) {
        record.origin = self.join(origin);
        self.patterns.learn(key);
        let (name, mut bytes) = (self.name(hash, key), Vec::new());
        record.write(&mut bytes);
        self.bytes += self.volume.insert(&name, &bytes);
        if let Some(due_ms) = record.due_ms() {
            self.bytes += self
                .volume
                .insert(&self.expiry_name(due_ms, &name), expiry_entry(&record));
            self.due_ms = self.due_ms.min(due_ms);
        }
        self.filter.add(position_of(hash));
        self.expiries.replace(None, record.expiry_ms);
        self.keys += 1;
        self.count_move(&name);
    }

    /// Gives up the key whose name and record these are.
    pub fn remove(&mut self, name: &[u8], bytes: &[u8], raw: RawTotals) {
        let record = ColdRecord::read(bytes);
        self.bytes -= self.volume.remove(name, bytes);
        if let Some(due_ms) = record.due_ms() {
            self.bytes -= self
                .volume
                .remove(&self.expiry_name(due_ms, name), expiry_entry(&record));
        }
        self.origins[record.origin].take_if(|origin| {
            origin.keys -= 1;
            origin.raw -= raw;
            origin.keys == 0
        });
        self.expiries.replace(record.expiry_ms, None);
        self.keys -= 1;
        self.count_move(name);
    }

    /// The records from `position` on, as they are now.
    pub fn records_from(&self, position: u32) -> Entries {
        let start = self.prefix(RECORDS, &position.to_be_bytes());
        self.volume.range(&start, &self.prefix(RECORDS + 1, &[]))
    }

    /// The keys that expire, or have a field that does, earliest first.
    pub(super) fn by_expiry(&self) -> impl Iterator<Item = Result<Due, DiskError>> + use<> {
        let start = self.prefix(EXPIRIES, &self.due_ms.to_be_bytes());
        let entries = self.volume.range(&start, &self.prefix(EXPIRIES + 1, &[]));
        let patterns = self.patterns.clone();
        entries.map(move |entry| {
            let (name, value) = entry?;
            let parts = name[SECTION_BYTES..].split_first_chunk();
            let (due_ms, rest) = parts.ok_or_else(DiskError::damaged)?;
            Ok(Due {
                at_ms: u64::from_be_bytes(*due_ms),
                key: patterns.unpack(rest),
                is_by_fields_only: !value.is_empty(),
            })
        })
    }

    fn join(&mut self, origin: Origin) -> usize {
        for (number, known) in self.origins.iter_mut().enumerate() {
            if let Some(known) = known.as_mut().filter(|it| it.is_like(&origin)) {
                known.keys += origin.keys;
                known.raw += origin.raw;
                return number;
            }
        }
        let number = self.origins.iter().take_while(|it| it.is_some()).count();
        (self.origins).resize(self.origins.len().max(number + 1), None);
        self.origins[number] = Some(origin);
        number
    }

    fn count_move(&mut self, name: &[u8]) {
        let moves = &mut self.moves[stripe_of(position_in(name))];
        *moves = moves.wrapping_add(1);
    }

    fn name(&self, hash: u64, key: &[u8]) -> Name {
        let mut name = self.prefix(RECORDS, &position_of(hash).to_be_bytes());
        self.patterns.pack(key, &mut name);
        name
    }

    fn expiry_name(&self, due_ms: u64, record_name: &[u8]) -> Name {
        let mut name = self.prefix(EXPIRIES, &due_ms.to_be_bytes());
        name.extend_from_slice(&record_name[SECTION_BYTES..]);
        name
    }

    fn prefix(&self, section: u8, more: &[u8]) -> Name {
        let mut name = Name::from_slice(&self.owner.to_be_bytes());
        name.push(section);
        name.extend_from_slice(more);
        name
    }
}

impl Drop for ColdKeys {
    fn drop(&mut self) {
        self.volume.retire(self.owner, self.bytes);
    }
}

fn expiry_entry(record: &ColdRecord) -> &'static [u8] {
    if record.expiry_ms.is_some() {
        &[]
    } else {
        &[1]
    }
}

fn stripe_of(position: u32) -> usize {
    position as usize % STRIPES
}
