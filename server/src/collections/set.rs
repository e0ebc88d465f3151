//! A set, in one of three forms. As in Redis, a small set of integers is sorted and another
//! small set keeps insertion order.

use super::dictionary::Dictionary;
use super::element::{Element, Packed, commonest_stem};
use super::hash_index::hash_of;
use super::integer_set::IntegerSet;
use super::packing::{Scratch, read_length};
use super::strip::Strip;
use super::{SMALL_MEMBER_BYTES_MAX, SMALL_MEMBERS_MAX};
use crate::text::number::parse_i64;
use crate::varint;

const SMALL_INTEGERS_MAX: usize = 512;

#[derive(Clone)]
pub struct Set(Form);

#[derive(Clone)]
enum Form {
    Integers(IntegerSet),
    Small(Strip),
    Large(Box<Table>),
}

/// Each record is `varint(tag) | payload`.
#[derive(Clone)]
struct Table {
    stem: Box<[u8]>,
    members: Dictionary,
}

impl Default for Set {
    fn default() -> Self {
        Self(Form::Integers(IntegerSet::default()))
    }
}

impl Set {
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Integers(integers) => integers.len(),
            Form::Small(strip) => strip.len(),
            Form::Large(table) => table.members.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn memory_bytes(&self) -> usize {
        let held = match &self.0 {
            Form::Integers(integers) => integers.packed_bytes(),
            Form::Small(strip) => strip.packed_bytes(),
            Form::Large(table) => size_of::<Table>() + table.members.memory_bytes(),
        };
        size_of::<Self>() + held
    }

    pub fn encoding_name(&self) -> &'static str {
        match self.0 {
            Form::Integers(_) => "intset",
            Form::Small(_) => "listpack",
            Form::Large(_) => "hashtable",
        }
    }

    pub fn contains(&self, member: &[u8]) -> bool {
        self.position(member).is_some()
    }

    /// The member at a position below [`len`](Self::len).
    pub fn get_at(&self, position: usize) -> Element<'_> {
        match &self.0 {
            Form::Integers(integers) => Element::from_integer(integers.get(position)),
            Form::Small(strip) => {
                let member = strip.iter_from(position).next();
                member.expect("a position in the set").spell(b"")
            }
            Form::Large(table) => read_record(table.members.get(position)).spell(&table.stem),
        }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Element<'_>> {
        let mut walk = match &self.0 {
            Form::Small(strip) => Some(strip.iter()),
            _ => None,
        };
        (0..self.len()).map(
            move |position| match walk.as_mut().and_then(Iterator::next) {
                Some(member) => member.spell(b""),
                None => self.get_at(position),
            },
        )
    }

    /// True if the member is new.
    pub fn insert(&mut self, member: &[u8]) -> bool {
        if self.contains(member) {
            return false;
        }
        match &mut self.0 {
            Form::Integers(integers) => match parse_i64(member) {
                Some(value) if integers.len() < SMALL_INTEGERS_MAX => {
                    let (Ok(position) | Err(position)) = integers.search(value);
                    integers.insert(position, value);
                }
                _ => self.outgrow(member),
            },
            Form::Small(strip) if fits_small(strip.len(), member) => {
                strip.insert(strip.len(), Packed::new(b"", member));
            }
            Form::Small(_) => self.outgrow(member),
            Form::Large(table) => table.push(member),
        }
        true
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        let position = self.position(member);
        position.map(|position| self.remove_at(position)).is_some()
    }

    /// Removes the member at a position below [`len`](Self::len). Other members may move.
    pub fn remove_at(&mut self, position: usize) {
        match &mut self.0 {
            Form::Integers(integers) => integers.remove(position),
            Form::Small(strip) => strip.remove(position..position + 1),
            Form::Large(table) => {
                (table.members).swap_remove(position, |record| hash_of(read_record(record)));
            }
        }
    }

    /// Visits about `count` members, or all of a small set. Returns the next cursor, or 0.
    pub fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(&[u8])) -> u64 {
        let Form::Large(table) = &self.0 else {
            self.iter().for_each(|member| visit(&member));
            return 0;
        };
        let visit = |record: &[u8]| visit(&read_record(record).spell(&table.stem));
        table.members.scan(cursor, count, visit)
    }

    fn position(&self, member: &[u8]) -> Option<usize> {
        match &self.0 {
            Form::Integers(integers) => integers.search(parse_i64(member)?).ok(),
            Form::Small(strip) => {
                let wanted = Packed::new(b"", member);
                strip.iter().position(|other| other == wanted)
            }
            Form::Large(table) => {
                let wanted = Packed::new(&table.stem, member);
                let is_wanted = |record: &[u8]| read_record(record) == wanted;
                let (position, _) = table.members.find(hash_of(wanted), is_wanted)?;
                Some(position)
            }
        }
    }

    /// Moves to a form that has room for `newcomer`, and adds it.
    fn outgrow(&mut self, newcomer: &[u8]) {
        let old: Vec<Element> = self.iter().collect();
        let members = old.iter().map(|member| &**member).chain([newcomer]);
        self.0 = if fits_small(old.len(), newcomer) {
            Form::Small(members.map(|member| Packed::new(b"", member)).collect())
        } else {
            let mut table = Box::new(Table {
                stem: commonest_stem(self.iter()),
                members: Dictionary::default(),
            });
            members.for_each(|member| table.push(member));
            Form::Large(table)
        };
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for Set {
    fn from_iter<I: IntoIterator<Item = T>>(members: I) -> Self {
        let mut set = Self::default();
        for member in members {
            set.insert(member.as_ref());
        }
        set
    }
}

impl Table {
    fn push(&mut self, member: &[u8]) {
        let member = Packed::new(&self.stem, member);
        let mut record = Scratch::new();
        varint::write(&mut record, member.tag() as u64);
        member.write_payload(&mut record);
        self.members.push(hash_of(member), &record);
    }
}

fn fits_small(len: usize, newcomer: &[u8]) -> bool {
    len < SMALL_MEMBERS_MAX && newcomer.len() <= SMALL_MEMBER_BYTES_MAX
}

#[inline]
fn read_record(record: &[u8]) -> Packed<'_> {
    let (tag, tag_bytes) = read_length(record);
    Packed::read(tag, &record[tag_bytes..])
}
