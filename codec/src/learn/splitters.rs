//! Proposes the ways in which values could be cut into parts.

use std::collections::BTreeMap;

use super::forms::is_binary;
use super::layout::regularity;
use super::{tally, widths};
use crate::value::{Grammar, Marks, Splitter};

/// The most elements of a tuple, and of one whose elements are all of one type.
const TUPLE_ELEMENTS_MAX: usize = 64;
const UNIFORM_ELEMENTS_MAX: usize = 16;

/// The splitter for `values`, if most of them are JSON.
pub(super) fn json(values: &[&[u8]]) -> Option<Splitter> {
    let (mut fields, mut arrays, mut objects) = (Vec::new(), BTreeMap::<_, Vec<_>>::new(), 0);
    for value in values {
        if !Splitter::JsonObject.split(value, &mut fields) {
            continue;
        }
        objects += 1;
        for &(glue, array) in fields.iter().filter(|field| field.1.starts_with(b"[")) {
            if let Some(name) = Splitter::JsonObject.member_name(glue) {
                arrays.entry(name).or_default().push(array);
            }
        }
    }
    if objects * 2 <= values.len() {
        let is_array = |value: &&&[u8]| Splitter::JsonArray.split(value, &mut Vec::new());
        let arrays = values.iter().filter(is_array).count();
        return (arrays * 2 > values.len()).then_some(Splitter::JsonArray);
    }
    let tuples: Vec<Vec<u8>> = (arrays.iter())
        .filter(|(_, arrays)| arrays.len() * 16 > objects && are_tuples(arrays))
        .map(|(name, _)| [b"\"", *name, b"\""].concat())
        .collect();
    Some(if tuples.is_empty() {
        Splitter::JsonObject
    } else {
        Splitter::JsonTuples(Marks::new(tuples.iter().map(Vec::as_slice)))
    })
}

/// Whether an element's position says what it is: nearly all the `arrays` are short, and they mix
/// types or are of one length.
pub(super) fn are_tuples(arrays: &[&[u8]]) -> bool {
    let (mut fields, mut lengths, mut mixed) = (Vec::new(), Vec::new(), 0);
    for array in arrays {
        if Splitter::JsonArray.split(array, &mut fields)
            && let [first, others @ .., _closing] = &fields[..]
            && others.len() < TUPLE_ELEMENTS_MAX
        {
            let kind = |element: &[u8]| b"\"[{".iter().position(|&it| element[0] == it);
            mixed += usize::from(others.iter().any(|other| kind(other.1) != kind(first.1)));
            // Objects in a row are best served by one model for all.
            lengths.extend(
                (first.1[0] != b'{' && others.len() < UNIFORM_ELEMENTS_MAX).then_some(others.len()),
            );
        }
    }
    let usual = tally(lengths, 1).first().map_or(0, |it| it.1 as usize);
    mixed * 2 > arrays.len() || usual * 10 >= arrays.len() * 9
}

/// The splitters that find a regular structure in `values` by their look.
pub(super) fn by_look(values: &[&[u8]]) -> Vec<Splitter> {
    let mut fields = Vec::new();
    let mut is_regular = |splitter: &Splitter| {
        let layouts = values.iter().map(|value| {
            let split = splitter.split(value, &mut fields) && (2..=64).contains(&fields.len());
            split.then(|| fields.iter().map(|field| field.0).collect::<Vec<_>>())
        });
        // Any byte splits random text into a few common layouts, so a delimiter must give a single
        // one.
        let ways = if matches!(splitter, Splitter::Delimited(_)) {
            1
        } else {
            8
        };
        regularity(layouts, ways) > 0.75
    };
    let binary = values.iter().filter(|value| is_binary(value)).count() * 2 > values.len();
    let by_grammar = binary
        .then_some(Splitter::Protobuf)
        .into_iter()
        .chain(b",|\t;\x1f\0".map(Splitter::Delimited))
        .find(&mut is_regular);
    // Several grammars may fit the same bytes, so each is priced.
    let items = Grammar::ALL.map(Splitter::Items).into_iter();
    let items: Vec<_> = items.filter(|it| binary && is_regular(it)).collect();
    by_grammar
        .into_iter()
        .chain(items)
        .chain(widths::learn(values).map(Splitter::Widths))
        .chain(
            [Splitter::Digits, Splitter::Words]
                .into_iter()
                .find(is_regular),
        )
        .collect()
}
