//! `SORT`: the elements of a list, set or sorted set, ordered by themselves or by other keys.

use std::cmp::Ordering;
use std::ops::Range;

use super::shared::partial_sort::sort_part;
use super::shared::store;
use crate::collections::{End, List, Set, SortedSet};
use crate::commands::arguments::{REPEATED_ITEMS_MAX, check_allocation, integer, is};
use crate::commands::dispatch::permissions::may_read_any_key;
use crate::engine::{
    Arguments, Categories, CommandError, Context, Flags, KeySearch, KeyUse, Keys, Modes, Outcome,
    Spec,
};
use crate::store::StoreError;
use crate::text::number::parse_f64;
use crate::value::Kind;

const CATEGORIES: Categories = Categories::SET
    .union(Categories::SORTEDSET)
    .union(Categories::LIST)
    .union(Categories::DANGEROUS);

// The keys that patterns lead to are not known beforehand, so every shard is locked.
#[rustfmt::skip]
pub const COMMANDS: &[Spec] = &[
    Spec::new("sort", -2, Flags::GROW, Keys::Found(KeySearch::Sort { may_store: true }), |cx, it| sort(cx, it, true), "Returns or stores the elements of a collection in order.")
        .syntax("key [BY pattern] [LIMIT offset count] [GET pattern]... [ASC|DESC] [ALPHA] [STORE destination]")
        .with(Flags::ALL_SHARDS).uses(&[KeyUse::READ, KeyUse::OW_UPDATE]).category(CATEGORIES),
    Spec::new("sort_ro", -2, Flags::READONLY, Keys::Found(KeySearch::Sort { may_store: false }), |cx, it| sort(cx, it, false), "Returns the elements of a collection in order.")
        .syntax("key [BY pattern] [LIMIT offset count] [GET pattern]... [ASC|DESC] [ALPHA]")
        .with(Flags::ALL_SHARDS).category(CATEGORIES),
];

/// Patterns can name one large value again and again. This bounds the keys made and values read.
const LOOKED_UP_BYTES_MAX: usize = 1 << 30;
/// With more `GET` patterns than this, the number of results is bounded too.
const FEW_PATTERNS: usize = 16;
const TOO_LARGE: CommandError = CommandError::fixed(
    "ERR the patterns of SORT lead to too much data; use LIMIT or fewer of them",
);

#[derive(Clone, Copy)]
enum Pattern<'a> {
    /// `#`.
    Element,
    /// Without a `*` it leads nowhere.
    Fixed,
    /// `before*after`, or `before*after->field`.
    Key {
        before: &'a [u8],
        after: &'a [u8],
        field: Option<&'a [u8]>,
    },
}

impl<'a> Pattern<'a> {
    fn parse(text: &'a [u8]) -> Self {
        let marks = until_zero(text);
        let Some(star) = memchr::memchr(b'*', marks) else {
            return if marks == b"#" {
                Self::Element
            } else {
                Self::Fixed
            };
        };
        let arrow = memchr::memmem::find(&marks[star..], b"->").map(|offset| star + offset);
        let arrow = arrow.filter(|arrow| arrow + 2 < marks.len());
        Self::Key {
            before: &text[..star],
            after: &text[star + 1..arrow.unwrap_or(text.len())],
            field: arrow.map(|arrow| &text[arrow + 2..]),
        }
    }
}

/// Redis reads patterns, and compares text that it does not store, as C strings.
fn until_zero(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

#[derive(Default)]
struct Query<'a> {
    by: Option<Pattern<'a>>,
    keeps_order: bool,
    is_alphabetic: bool,
    is_descending: bool,
    offset: usize,
    count: Option<usize>,
    gets: Vec<Pattern<'a>>,
    destination: Option<&'a [u8]>,
}

impl<'a> Query<'a> {
    fn parse(mut options: Arguments<'a>, may_store: bool, may_look_up: bool) -> Outcome<Self> {
        let check_rights = |option| match may_look_up {
            true => Ok(()),
            false => Err(CommandError::new(format!(
                "ERR {option} option of SORT denied due to insufficient ACL permissions."
            ))),
        };
        let mut query = Self::default();
        while let [option, rest @ ..] = options {
            options = rest;
            match rest {
                _ if is(option, "asc") => query.is_descending = false,
                _ if is(option, "desc") => query.is_descending = true,
                _ if is(option, "alpha") => query.is_alphabetic = true,
                [offset, count, rest @ ..] if is(option, "limit") => {
                    query.offset = usize::try_from(integer(offset)?).unwrap_or(0);
                    (query.count, options) = (usize::try_from(integer(count)?).ok(), rest);
                }
                [key, rest @ ..] if may_store && is(option, "store") => {
                    (query.destination, options) = (Some(*key), rest);
                }
                [pattern, rest @ ..] if is(option, "by") => {
                    match Pattern::parse(pattern) {
                        by @ Pattern::Key { .. } => {
                            check_rights("BY")?;
                            query.by = Some(by);
                        }
                        _ => query.keeps_order = true,
                    }
                    options = rest;
                }
                [pattern, rest @ ..] if is(option, "get") => {
                    check_rights("GET")?;
                    query.gets.push(Pattern::parse(pattern));
                    options = rest;
                }
                _ => return Err(CommandError::SYNTAX),
            }
        }
        Ok(query)
    }

    /// The positions that `LIMIT` leaves.
    fn window(&self, len: usize) -> Range<usize> {
        let start = self.offset.min(len);
        start..start + self.count.unwrap_or(len).min(len - start)
    }
}

/// Copies of elements and of what patterns lead to, back to back.
#[derive(Default)]
struct Texts {
    bytes: Vec<u8>,
    key: Vec<u8>,
    looked_up_bytes: usize,
}

type Span = Range<usize>;

impl Texts {
    fn push(&mut self, text: &[u8]) -> Outcome<Span> {
        let start = self.bytes.len();
        if start + text.len() > self.bytes.capacity() {
            let extra = text.len().max(start / 4);
            check_allocation(extra)?;
            self.bytes.reserve_exact(extra);
        }
        self.bytes.extend_from_slice(text);
        Ok(start..self.bytes.len())
    }

    fn get(&self, span: &Span) -> &[u8] {
        &self.bytes[span.clone()]
    }

    /// A key of another type counts as missing.
    fn look_up(
        &mut self,
        cx: &mut Context,
        pattern: Pattern,
        element: &Span,
    ) -> Outcome<Option<Span>> {
        let Pattern::Key {
            before,
            after,
            field,
        } = pattern
        else {
            self.spend(element.len())?;
            return Ok(matches!(pattern, Pattern::Element).then(|| element.clone()));
        };
        let mut key = std::mem::take(&mut self.key);
        key.clear();
        [before, self.get(element), after]
            .iter()
            .for_each(|part| key.extend(*part));
        self.spend(key.len() + field.map_or(0, <[u8]>::len))?;
        let mut entry = cx.db.entry(&key);
        let value = match field {
            Some(field) => entry.hash_field(field),
            None => entry.string(),
        };
        let span = match value {
            Ok(Some(value)) => Some(self.spend(value.len()).and_then(|()| self.push(value))?),
            Ok(None) | Err(StoreError::WrongType) => None,
            Err(error) => return Err(error.into()),
        };
        self.key = key;
        Ok(span)
    }

    fn spend(&mut self, bytes: usize) -> Outcome {
        self.looked_up_bytes += bytes;
        (self.looked_up_bytes <= LOOKED_UP_BYTES_MAX)
            .then_some(())
            .ok_or(TOO_LARGE)
    }
}

fn sort(cx: &mut Context, arguments: Arguments, may_store: bool) -> Outcome {
    let mut query = Query::parse(&arguments[2..], may_store, may_read_any_key(cx, arguments))?;
    let mut texts = Texts::default();
    let mut elements = read_elements(cx, arguments[1], &mut query, &mut texts)?;
    if !query.keeps_order {
        elements = match query.is_alphabetic {
            true => order_as_text(cx, &query, &mut texts, elements)?,
            false => order_as_numbers(cx, &query, &mut texts, elements)?,
        };
    }
    if query.gets.is_empty() {
        query.gets.push(Pattern::Element);
    }
    let len = elements.len().saturating_mul(query.gets.len());
    if query.gets.len() > FEW_PATTERNS && len as u64 > REPEATED_ITEMS_MAX {
        return Err(TOO_LARGE);
    }
    // Under equal weights a set's own order shows, which another server would not share.
    let is_repeatable = !(query.is_alphabetic && query.by.is_some());
    let (mut list, kept_bytes) = (List::default(), texts.bytes.len());
    if query.destination.is_none() {
        cx.reply.array(len);
    }
    for (element, &pattern) in
        (elements.iter()).flat_map(|it| query.gets.iter().map(move |get| (it, get)))
    {
        let span = texts.look_up(cx, pattern, element)?;
        let value = span.map(|span| texts.get(&span));
        if query.destination.is_some() {
            let value = value.unwrap_or_default();
            if !crate::memory::can_allocate(value.len()) {
                return Err(CommandError::OUT_OF_MEMORY);
            }
            list.push(End::Back, value);
        } else {
            cx.reply.bulk_or_null(value);
        }
        texts.bytes.truncate(kept_bytes);
    }
    if let Some(destination) = query.destination {
        if !is_repeatable && len > 0 {
            cx.journal_as(&[b"DEL", destination]);
            list.iter()
                .for_each(|value| cx.journal_as(&[b"RPUSH", destination, &value]));
        }
        store(cx, destination, "sortstore", list, len);
    }
    Ok(())
}

/// All the elements, or only those that `LIMIT` leaves if they keep their order.
fn read_elements(
    cx: &mut Context,
    key: &[u8],
    query: &mut Query,
    texts: &mut Texts,
) -> Outcome<Vec<Span>> {
    let must_repeat = query.destination.is_some() || cx.client.modes.contains(Modes::SCRIPT);
    let entry = cx.db.entry(key);
    let is_set = entry.kind() == Some(Kind::Set);
    // A set has no order of its own that another server would share.
    if is_set && query.keeps_order && must_repeat {
        (query.keeps_order, query.is_alphabetic, query.by) = (false, true, None);
    }
    let is_reversed = query.keeps_order && query.is_descending && !is_set;
    let wanted = |len| {
        let window = if query.keeps_order {
            query.window(len)
        } else {
            0..len
        };
        // Each element gets a place here, one beside its weight, and one while it is sorted.
        check_allocation(window.len() * 6 * size_of::<Span>())?;
        Outcome::Ok(if is_reversed {
            len - window.end..len - window.start
        } else {
            window
        })
    };
    let mut elements: Vec<Span> = match entry.kind() {
        Some(Kind::Set) => entry.get()?.map(|set: &Set| {
            let wanted = wanted(set.len())?;
            let members = set.iter().skip(wanted.start).take(wanted.len());
            members.map(|member| texts.push(&member)).collect()
        }),
        Some(Kind::SortedSet) => entry.get()?.map(|set: &SortedSet| {
            let entries = set.range(wanted(set.len())?);
            entries.map(|(member, _)| texts.push(&member)).collect()
        }),
        _ => entry.get()?.map(|list: &List| {
            let wanted = wanted(list.len())?;
            let elements = list.iter_from(wanted.start).take(wanted.len());
            elements.map(|element| texts.push(&element)).collect()
        }),
    }
    .unwrap_or(Outcome::Ok(Vec::new()))?;
    if is_reversed {
        elements.reverse();
    }
    Ok(elements)
}

/// A missing weight is 0, and the elements themselves break ties.
fn order_as_numbers(
    cx: &mut Context,
    query: &Query,
    texts: &mut Texts,
    elements: Vec<Span>,
) -> Outcome<Vec<Span>> {
    let kept_bytes = texts.bytes.len();
    let weighted = elements.into_iter().map(|element| {
        let weight = weight_of(cx, query, texts, &element)?;
        let weight = weight.map_or(Some(0.0), |span| parse_f64(texts.get(&span)));
        texts.bytes.truncate(kept_bytes);
        let not_a_number =
            CommandError::fixed("ERR One or more scores can't be converted into double");
        // Adding zero turns -0 into 0.
        Ok((weight.ok_or(not_a_number)? + 0.0, element))
    });
    let weighted = weighted.collect::<Outcome<_>>()?;
    Ok(order(query, weighted, |left: &(f64, Span), right| {
        (left.0.total_cmp(&right.0)).then_with(|| texts.get(&left.1).cmp(texts.get(&right.1)))
    }))
}

/// A missing weight comes first.
fn order_as_text(
    cx: &mut Context,
    query: &Query,
    texts: &mut Texts,
    elements: Vec<Span>,
) -> Outcome<Vec<Span>> {
    let weighted = elements.into_iter().map(|element| {
        let weight = weight_of(cx, query, texts, &element)?.map(|span| match query.destination {
            Some(_) => span,
            None => span.start..span.start + until_zero(texts.get(&span)).len(),
        });
        Ok((weight, element))
    });
    let weighted = weighted.collect::<Outcome<_>>()?;
    let text = |(weight, _): &(Option<Span>, Span)| weight.as_ref().map(|span| texts.get(span));
    Ok(order(query, weighted, |left, right| {
        text(left).cmp(&text(right))
    }))
}

fn weight_of(
    cx: &mut Context,
    query: &Query,
    texts: &mut Texts,
    element: &Span,
) -> Outcome<Option<Span>> {
    match query.by {
        Some(pattern) => texts.look_up(cx, pattern, element),
        None => Ok(Some(element.clone())),
    }
}

fn order<W>(
    query: &Query,
    mut weighted: Vec<(W, Span)>,
    compare: impl Fn(&(W, Span), &(W, Span)) -> Ordering,
) -> Vec<Span> {
    let window = query.window(weighted.len());
    // Redis sorts a part only under `BY`, and that decides the order of ties.
    let sorted = query.by.map_or(0..weighted.len(), |_| window.clone());
    sort_part(
        &mut weighted,
        sorted,
        &|left, right| match query.is_descending {
            true => compare(right, left),
            false => compare(left, right),
        },
    );
    weighted.drain(window).map(|(_, element)| element).collect()
}
