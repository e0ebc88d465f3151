//! A set, in one of three forms. As in Redis, a small set of integers is sorted and another
//! small set keeps insertion order.

use std::ops::Range;

use super::coding::{Coding, Stored};
use super::dictionary::Dictionary;
use super::element::{Element, Packed, commonest_stem};
use super::hash_index::hash_of;
use super::integer_set::IntegerSet;
use super::packing::Scratch;
use super::strip::Strip;
use super::tally::Tally;
use super::{LISTPACK_MEMBER_BYTES_MAX, fits_small};
use crate::collections::Step;
use crate::text::number::parse_i64;

const SMALL_INTEGERS_MAX: usize = 512;

#[derive(Clone, Default)]
pub struct Set {
    form: Form,
    pub coding: Coding,
}

#[derive(Clone)]
enum Form {
    Integers(IntegerSet),
    /// The flag says that it has had a member too long for Redis's small form.
    Small(Strip, bool),
    Large(Box<Table>),
}

impl Default for Form {
    fn default() -> Self {
        Self::Integers(IntegerSet::default())
    }
}

/// Each record is `kind | payload`.
#[derive(Clone, Default)]
struct Table {
    stem: Box<[u8]>,
    members: Dictionary,
    tally: Tally,
}

impl Set {
    pub fn len(&self) -> usize {
        match &self.form {
            Form::Integers(integers) => integers.len(),
            Form::Small(strip, _) => strip.len(),
            Form::Large(table) => table.members.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn tally(&self) -> Tally {
        match &self.form {
            Form::Integers(integers) => Tally {
                codable: 0,
                raw_bytes: integers.raw_bytes(),
            },
            Form::Small(strip, _) => strip.tally(),
            Form::Large(table) => table.tally,
        }
    }

    pub fn packed_bytes(&self) -> usize {
        match &self.form {
            Form::Integers(integers) => integers.packed_bytes(),
            Form::Small(strip, _) => strip.packed_bytes(),
            Form::Large(table) => table.members.packed_bytes(),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + match &self.form {
                Form::Large(table) => size_of::<Table>() + table.members.memory_bytes(),
                _ => self.packed_bytes(),
            }
    }

    pub fn encoding_name(&self) -> &'static str {
        match self.form {
            Form::Integers(_) => "intset",
            Form::Small(_, false) => "listpack",
            _ => "hashtable",
        }
    }

    pub fn contains(&self, member: &[u8]) -> bool {
        self.position(member).is_some()
    }

    /// The member at a position below [`len`](Self::len).
    pub fn get_at(&self, position: usize) -> Element<'_> {
        match &self.form {
            Form::Integers(integers) => Element::from_integer(integers.get(position)),
            Form::Small(strip, _) => {
                let member = strip.iter_from(position).next();
                self.coding
                    .spell(member.expect("a position in the set"), b"")
            }
            Form::Large(table) => self.coding.spell(table.get(position), &table.stem),
        }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Element<'_>> {
        self.each(|member, stem| self.coding.spell(member, stem), |it| it)
    }

    pub fn stored(&self) -> impl Iterator<Item = Stored<'_>> {
        self.each(
            |member, stem| self.coding.stored(member, stem),
            Stored::Plain,
        )
    }

    fn each<'a, T>(
        &'a self,
        packed: impl Fn(Packed<'a>, &[u8]) -> T,
        integer: impl Fn(Element<'a>) -> T,
    ) -> impl ExactSizeIterator<Item = T> {
        let mut small = match &self.form {
            Form::Small(strip, _) => Some(strip.iter()),
            _ => None,
        };
        (0..self.len()).map(move |position| {
            match (small.as_mut().and_then(Iterator::next), &self.form) {
                (Some(member), _) => packed(member, b""),
                (None, Form::Large(table)) => packed(table.get(position), &table.stem),
                (None, _) => integer(self.get_at(position)),
            }
        })
    }

    /// True if the member is new.
    pub fn insert(&mut self, member: &[u8]) -> bool {
        let is_new = !self.contains(member);
        if is_new {
            self.push(member);
        }
        is_new
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        let position = self.position(member);
        position.map(|position| self.remove_at(position)).is_some()
    }

    /// Removes the member at a position below [`len`](Self::len). Other members may move.
    pub fn remove_at(&mut self, position: usize) {
        let coding = &self.coding;
        match &mut self.form {
            Form::Integers(integers) => integers.remove(position),
            Form::Small(strip, _) => strip.remove(position..position + 1, coding, |_| {}),
            Form::Large(table) => {
                let measure = |member: Packed| (hash_of(member), Tally::of(member, &table.stem));
                let (hash, tally) = coding.uncoded(table.get(position), measure);
                table.tally -= tally;
                (table.members).remove(position, hash, false, |it| hash_of_record(it, coding));
            }
        }
    }

    /// Visits about `count` members, or all of a small set. Returns the next cursor, or 0.
    pub fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(&[u8])) -> u64 {
        let Form::Large(table) = &self.form else {
            self.iter().for_each(|member| visit(&member));
            return 0;
        };
        let visit = |record: &[u8]| visit(&self.coding.spell(read_record(record), &table.stem));
        table.members.scan(cursor, count, visit)
    }

    /// Recodes at least the members at `positions`, and returns the position of the first.
    pub fn recode(&mut self, positions: Range<usize>) -> usize {
        let coding = &self.coding;
        match &mut self.form {
            Form::Integers(_) => {}
            Form::Small(strip, _) => strip.recode(coding),
            Form::Large(table) => {
                for position in positions.clone() {
                    let record = coding.uncoded(table.get(position), |it| to_record(it, coding));
                    table.members.replace(position, &record);
                }
                return positions.start;
            }
        }
        0
    }

    pub fn relocate(&mut self, step: &mut Step) -> bool {
        match &mut self.form {
            Form::Large(table) => table.members.relocate(step),
            _ => false,
        }
    }

    fn position(&self, member: &[u8]) -> Option<usize> {
        match &self.form {
            Form::Integers(integers) => integers.search(parse_i64(member)?).ok(),
            Form::Small(strip, _) => strip
                .iter()
                .position(self.coding.matcher(Packed::new(b"", member))),
            Form::Large(table) => {
                let wanted = Packed::new(&table.stem, member);
                let is_wanted =
                    |record: &[u8]| self.coding.uncoded(read_record(record), |it| it == wanted);
                table.members.find(hash_of(wanted), is_wanted)
            }
        }
    }

    /// Adds a member that is not in the set.
    fn push(&mut self, member: &[u8]) {
        let coding = &self.coding;
        match &mut self.form {
            Form::Integers(integers) => match parse_i64(member) {
                Some(value) if integers.len() < SMALL_INTEGERS_MAX => {
                    let (Ok(position) | Err(position)) = integers.search(value);
                    integers.insert(position, value);
                }
                _ => self.outgrow(member),
            },
            Form::Small(strip, has_long)
                if fits_small(strip.len(), strip.packed_bytes(), member) =>
            {
                *has_long |= member.len() > LISTPACK_MEMBER_BYTES_MAX;
                let (mut code, member) = (Scratch::new(), Packed::new(b"", member));
                strip.insert(
                    strip.len(),
                    coding.code(member, &mut code),
                    Tally::of(member, b""),
                );
            }
            Form::Small(..) => self.outgrow(member),
            Form::Large(table) => {
                let member = Packed::new(&table.stem, member);
                table.tally += Tally::of(member, &table.stem);
                let record = to_record(member, coding);
                (table.members).push(hash_of(member), &record, |it| hash_of_record(it, coding));
            }
        }
    }

    /// Moves to a form that has room for `newcomer`, and adds it.
    fn outgrow(&mut self, newcomer: &[u8]) {
        let form = match self.form {
            Form::Integers(_) if fits_small(self.len(), 0, newcomer) => {
                Form::Small(Strip::default(), false)
            }
            _ => Form::Large(Box::new(Table {
                stem: commonest_stem(self.iter()),
                ..Table::default()
            })),
        };
        let old = std::mem::replace(
            self,
            Self {
                form,
                coding: self.coding.clone(),
            },
        );
        old.iter().for_each(|member| self.push(&member));
        self.push(newcomer);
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
    #[inline]
    fn get(&self, position: usize) -> Packed<'_> {
        read_record(self.members.get(position))
    }
}

fn to_record(member: Packed, coding: &Coding) -> Scratch {
    let (mut record, mut code) = (Scratch::new(), Scratch::new());
    let member = coding.code(member, &mut code);
    record.push(member.kind() as u8);
    member.write_payload(&mut record);
    record
}

#[inline]
fn read_record(record: &[u8]) -> Packed<'_> {
    Packed::of_kind(record[0].into(), &record[1..])
}

fn hash_of_record(record: &[u8], coding: &Coding) -> u32 {
    coding.uncoded(read_record(record), |member| hash_of(member))
}
