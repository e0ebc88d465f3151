//! Turns each of RDB's value types into a [`PlainValue`].

use std::collections::HashMap;
use std::io::BufRead;
use std::str::FromStr;

use super::format::{describe_unsupported, module_name, value_type as types};
use super::input::Input;
use super::packed::Layout::{self, IntegerSet, Listpack, Ziplist, Zipmap};
use super::stream::{self, read_stream};
use super::{Dialect, Error};
use crate::value::{Kind, PlainValue, Strings};

/// What an element adds to a piece besides its text.
const ELEMENT_BYTES: usize = 32;

/// Where some of a collection's elements stand among all of them. Strings, streams and collections
/// that are packed in one string always come whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    pub is_first: bool,
    pub is_last: bool,
}

impl Piece {
    pub const WHOLE: Self = Self {
        is_first: true,
        is_last: true,
    };
}

pub(super) struct Decoder<R> {
    pub input: Input<R>,
    pub dialect: Dialect,
    /// A value ends early once it is this large, and [`Self::piece`] reads on.
    pub piece_bytes: usize,
    elements_left: u64,
    earliest_field_expiry_ms: u64,
    /// Redis 8.10 writes a list of field names once, and hashes refer to it by number.
    templates: HashMap<u64, Strings>,
    packed: Vec<u8>,
    unpacked: Strings,
}

impl<R: BufRead> Decoder<R> {
    pub fn new(input: Input<R>, dialect: Dialect) -> Self {
        Self {
            input,
            dialect,
            piece_bytes: usize::MAX,
            elements_left: 0,
            earliest_field_expiry_ms: 0,
            templates: HashMap::new(),
            packed: Vec::new(),
            unpacked: Strings::default(),
        }
    }

    pub fn template(&mut self) -> Result<(), Error> {
        let id = self.input.length()?;
        let mut names = Strings::default();
        self.names(&mut names)?;
        match self.templates.insert(id, names) {
            Some(_) => Err(Error::Damaged("two hash templates have the same number")),
            None => Ok(()),
        }
    }

    pub fn is_within_value(&self) -> bool {
        self.elements_left > 0
    }

    /// Begins a value of type `number`, or goes on with it.
    pub fn piece(&mut self, number: u8, value: &mut PlainValue) -> Result<Piece, Error> {
        let is_first = !self.is_within_value();
        self.value(number, value)?;
        let is_last = !self.is_within_value();
        Ok(Piece { is_first, is_last })
    }

    /// Reads a value of type `number`. An `Unsupported` error says only what the value is.
    fn value(&mut self, number: u8, value: &mut PlainValue) -> Result<(), Error> {
        use Dialect::{Redis, Valkey};
        use Kind::{Hash, List, Set};

        match (self.dialect, number) {
            (_, types::STRING) => self.strings(1, fresh(value, Kind::String)),
            (_, types::LIST) => self.collection(List, 1, value),
            (_, types::LIST_ZIPLIST) => self.unpack(Ziplist, fresh(value, List)),
            (_, types::LIST_OF_ZIPLISTS) => self.list_of_ziplists(value),
            (_, types::LIST_OF_LISTPACKS) => self.list_of_listpacks(value),
            (_, types::SET) => self.collection(Set, 1, value),
            (_, types::SET_OF_INTEGERS) => self.unpack(IntegerSet, fresh(value, Set)),
            (_, types::SET_LISTPACK) => self.unpack(Listpack, fresh(value, Set)),
            (_, types::SORTED_SET) => self.sorted_set(value, Self::binary_score),
            (_, types::SORTED_SET_TEXT_SCORES) => self.sorted_set(value, Self::text_score),
            (_, types::SORTED_SET_ZIPLIST) => self.packed_sorted_set(Ziplist, value),
            (_, types::SORTED_SET_LISTPACK) => self.packed_sorted_set(Listpack, value),
            (_, types::HASH) => self.collection(Hash, 2, value),
            (_, types::HASH_ZIPMAP) => self.unpack(Zipmap, fresh(value, Hash)),
            (_, types::HASH_ZIPLIST) => self.unpack(Ziplist, fresh(value, Hash)),
            (_, types::HASH_LISTPACK) => self.unpack(Listpack, fresh(value, Hash)),
            (Valkey, types::VALKEY_EXPIRING_HASH) => self.valkey_expiring_hash(value),
            (Redis, types::REDIS_EXPIRING_HASH) => self.redis_expiring_hash(value),
            (Redis, types::REDIS_EXPIRING_HASH_LISTPACK) => self.packed_expiring_hash(value),
            (
                Redis,
                types::REDIS_HASH_NAMES_THEN_LISTPACK
                | types::REDIS_HASH_TEMPLATE_IN_LISTPACK
                | types::REDIS_HASH_NAMES_THEN_VALUES
                | types::REDIS_HASH_TEMPLATE_THEN_VALUES,
            ) => self.template_hash(number, fresh(value, Hash)),
            (_, types::STREAM) => self.stream(stream::Layout::First, value),
            (_, types::STREAM_WITH_COUNTS) => self.stream(stream::Layout::Counts, value),
            (_, types::STREAM_WITH_ACTIVE_TIMES) => self.stream(stream::Layout::ActiveTimes, value),
            (Redis, types::REDIS_STREAM_WITH_PRODUCERS) => {
                self.stream(stream::Layout::Producers, value)
            }
            (Redis, types::REDIS_STREAM_WITH_RELEASED) => {
                self.stream(stream::Layout::Released, value)
            }
            (_, types::MODULE) => Err(Error::Unsupported(format!(
                "a value of the module type {} (RDB type {number})",
                module_name(self.input.length()?)
            ))),
            _ => Err(Error::Unsupported(describe_unsupported(
                self.dialect,
                number,
            ))),
        }?;
        if value.kind == Hash && !value.items.len().is_multiple_of(2) {
            return Err(Error::Damaged("a hash field has no value"));
        }
        if value.scores.iter().any(|score| score.is_nan()) {
            return Err(BAD_SCORE);
        }
        Ok(())
    }

    fn stream(&mut self, layout: stream::Layout, value: &mut PlainValue) -> Result<(), Error> {
        value.reset(Kind::Stream);
        value.stream = Some(read_stream(&mut self.input, layout)?);
        Ok(())
    }

    fn strings(&mut self, count: u64, out: &mut Strings) -> Result<(), Error> {
        (0..count).try_for_each(|_| out.push_with(|bytes| self.input.append_string(bytes)))
    }

    fn names(&mut self, out: &mut Strings) -> Result<(), Error> {
        let count = self.input.length()?;
        self.strings(count, out)
    }

    /// Reads a count and that many elements, as far as one piece goes.
    fn elements(
        &mut self,
        kind: Kind,
        value: &mut PlainValue,
        element: impl Fn(&mut Self, &mut PlainValue) -> Result<(), Error>,
    ) -> Result<(), Error> {
        value.reset(kind);
        if !self.is_within_value() {
            self.elements_left = self.input.length()?;
        }
        while self.is_within_value()
            && value.items.total_bytes() + ELEMENT_BYTES * value.items.len() < self.piece_bytes
        {
            self.elements_left -= 1;
            element(self, value)?;
        }
        Ok(())
    }

    fn collection(
        &mut self,
        kind: Kind,
        strings_each: u64,
        value: &mut PlainValue,
    ) -> Result<(), Error> {
        self.elements(kind, value, |this, value| {
            this.strings(strings_each, &mut value.items)
        })
    }

    fn unpack(&mut self, layout: Layout, out: &mut Strings) -> Result<(), Error> {
        layout.unpack(self.input.string(&mut self.packed)?, out)
    }

    /// Unpacks into `self.unpacked` elements that come in groups of `group`.
    fn unpack_groups(&mut self, layout: Layout, group: usize) -> Result<(), Error> {
        self.unpacked.clear();
        layout.unpack(self.input.string(&mut self.packed)?, &mut self.unpacked)?;
        if !self.unpacked.len().is_multiple_of(group) {
            return Err(Error::Damaged("a packed collection lacks an element"));
        }
        Ok(())
    }

    fn list_of_ziplists(&mut self, value: &mut PlainValue) -> Result<(), Error> {
        self.elements(Kind::List, value, |this, value| {
            this.unpack(Ziplist, &mut value.items)
        })
    }

    fn list_of_listpacks(&mut self, value: &mut PlainValue) -> Result<(), Error> {
        self.elements(Kind::List, value, |this, value| {
            match this.input.length()? {
                1 => this.strings(1, &mut value.items),
                2 => this.unpack(Listpack, &mut value.items),
                _ => Err(Error::Damaged("a list's node is of an unknown kind")),
            }
        })
    }

    fn sorted_set(
        &mut self,
        value: &mut PlainValue,
        score: fn(&mut Self) -> Result<f64, Error>,
    ) -> Result<(), Error> {
        self.elements(Kind::SortedSet, value, |this, value| {
            this.strings(1, &mut value.items)?;
            value.scores.push(score(this)?);
            Ok(())
        })
    }

    fn binary_score(&mut self) -> Result<f64, Error> {
        self.input.array().map(f64::from_le_bytes)
    }

    fn text_score(&mut self) -> Result<f64, Error> {
        match self.input.byte()? {
            253 => Err(BAD_SCORE),
            254 => Ok(f64::INFINITY),
            255 => Ok(f64::NEG_INFINITY),
            length => {
                self.packed.clear();
                self.input.append_bytes(length.into(), &mut self.packed)?;
                parse(&self.packed).ok_or(BAD_SCORE)
            }
        }
    }

    fn packed_sorted_set(&mut self, layout: Layout, value: &mut PlainValue) -> Result<(), Error> {
        value.reset(Kind::SortedSet);
        self.unpack_groups(layout, 2)?;
        for (member, score) in self.unpacked.pairs() {
            value.items.push(member);
            value.scores.push(parse(score).ok_or(BAD_SCORE)?);
        }
        Ok(())
    }

    fn valkey_expiring_hash(&mut self, value: &mut PlainValue) -> Result<(), Error> {
        self.elements(Kind::Hash, value, |this, value| {
            this.strings(2, &mut value.items)?;
            let expiry_ms = i64::from_le_bytes(this.input.array()?);
            let expiry_ms = (expiry_ms != -1).then_some(expiry_ms.max(0) as u64);
            value.field_expiries_ms.push(expiry_ms);
            Ok(())
        })
    }

    /// A field's expiry is 0 for none, or one more than its distance from the earliest.
    fn redis_expiring_hash(&mut self, value: &mut PlainValue) -> Result<(), Error> {
        if !self.is_within_value() {
            self.earliest_field_expiry_ms = u64::from_le_bytes(self.input.array()?);
        }
        let earliest_ms = self.earliest_field_expiry_ms;
        self.elements(Kind::Hash, value, |this, value| {
            let distance_ms = this.input.length()?.checked_sub(1);
            let expiry_ms = distance_ms.map(|ms| field_expiry(earliest_ms.checked_add(ms)));
            value.field_expiries_ms.push(expiry_ms.transpose()?);
            this.strings(2, &mut value.items)
        })
    }

    fn packed_expiring_hash(&mut self, value: &mut PlainValue) -> Result<(), Error> {
        value.reset(Kind::Hash);
        let _earliest_ms: [u8; 8] = self.input.array()?;
        self.unpack_groups(Listpack, 3)?;
        for first in (0..self.unpacked.len()).step_by(3) {
            value.items.push(self.unpacked.get(first));
            value.items.push(self.unpacked.get(first + 1));
            let expiry_ms = field_expiry(parse(self.unpacked.get(first + 2)))?;
            value
                .field_expiries_ms
                .push((expiry_ms != 0).then_some(expiry_ms));
        }
        Ok(())
    }

    fn template_hash(&mut self, number: u8, out: &mut Strings) -> Result<(), Error> {
        let mut own_names = Strings::default();
        let mut template = None;
        match number {
            types::REDIS_HASH_TEMPLATE_THEN_VALUES => template = Some(self.input.length()?),
            types::REDIS_HASH_TEMPLATE_IN_LISTPACK => {}
            _ => match self.input.length()? {
                0 => self.unpack(Listpack, &mut own_names)?,
                1 => self.names(&mut own_names)?,
                _ => return Err(BAD_TEMPLATE),
            },
        }
        let values_are_packed = number <= types::REDIS_HASH_TEMPLATE_IN_LISTPACK;
        if values_are_packed {
            self.unpack_groups(Listpack, 1)?;
        }
        // Packed values follow their template's number, which matters only when no names came.
        let mut packed_values = self.unpacked.iter();
        let packed_template = packed_values.next().and_then(parse);
        if number == types::REDIS_HASH_TEMPLATE_IN_LISTPACK {
            template = Some(packed_template.ok_or(BAD_TEMPLATE)?);
        }
        let names = match template {
            Some(id) => self.templates.get(&id).ok_or(BAD_TEMPLATE)?,
            None => &own_names,
        };
        for name in names.iter() {
            out.push(name);
            if values_are_packed {
                out.push(packed_values.next().ok_or(BAD_TEMPLATE)?);
            } else {
                out.push_with(|bytes| self.input.append_string(bytes))?;
            }
        }
        if values_are_packed && packed_values.len() > 0 {
            return Err(BAD_TEMPLATE);
        }
        Ok(())
    }
}

const BAD_SCORE: Error = Error::Damaged("a score is not a number");
const BAD_TEMPLATE: Error = Error::Damaged("a hash does not match its template");

fn fresh(value: &mut PlainValue, kind: Kind) -> &mut Strings {
    value.reset(kind);
    &mut value.items
}

fn field_expiry(expiry_ms: Option<u64>) -> Result<u64, Error> {
    expiry_ms
        .filter(|&ms| i64::try_from(ms).is_ok())
        .ok_or(Error::Damaged("a field's expiry is out of range"))
}

fn parse<T: FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}
