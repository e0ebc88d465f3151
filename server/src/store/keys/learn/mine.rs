//! Finds patterns in a sample of keys, from the top down.
//!
//! A group starts as `*`. What nearly all of its keys share becomes fixed text. When nothing more is
//! shared, the keys with a word that marks values of their own leave as a new group.

use std::collections::BTreeMap;

use smallvec::{SmallVec, smallvec};

use super::shape::Profile;
use super::{SampledKey, Size, part_costs};
use crate::store::keys::packing::{canonical_number, is_uuid};

/// Those that cut a key into larger pieces come first.
const SEPARATORS: &[u8] = b":|#{}/?&=@,; .-_";
/// A group may lose one key in this many to a step that suits all the others.
const OUTLIER_DIVISOR: usize = 20;
/// Fewer keys tell nothing about a group.
const KEYS_MIN: usize = 12;
const PARTS_MAX: usize = 12;
const PATTERNS_MAX: usize = 160;
/// Bounds the work, which for each step is linear in the sample.
const STEPS_MAX: usize = 2048;
/// Keys leave their group from this [contrast](Profile::contrast) on.
const CONTRAST_MIN: f64 = 1.0 / 3.0;
/// Keys that open with this much fixed text leave even if their values are like the others'.
const LONG_PREFIX_BYTES: usize = 10;
/// A longer run of letters and digits is taken for a token, perhaps with a name before it.
const NAME_BYTES_MAX: usize = 16;
const NAME_BYTES_MIN: usize = 3;

/// The patterns' texts. A key belongs to the first that it fits.
pub(super) fn mine(sample: &[SampledKey]) -> Vec<Vec<u8>> {
    let members = sample.iter().map(|key| Member {
        key,
        parts: smallvec![&*key.key],
    });
    let mut pending = vec![Group {
        fixed: vec![Vec::new(); 2],
        members: members.collect(),
    }];
    let (mut patterns, mut steps) = (Vec::new(), 0);
    while let Some(group) = pending.pop() {
        if !is_worth_a_pattern(group.members.iter()) {
            continue;
        }
        steps += 1;
        let has_room = steps < STEPS_MAX && patterns.len() + pending.len() + 1 < PATTERNS_MAX;
        match has_room.then(|| group.next_step()).flatten() {
            Some((part, step)) => {
                let (inside, outside) = group.divide(part, step);
                pending.extend([outside, inside]);
            }
            None => patterns.push(group.into_pattern()),
        }
    }
    patterns
}

fn is_worth_a_pattern<'a, 'k: 'a>(members: impl ExactSizeIterator<Item = &'a Member<'k>>) -> bool {
    members.len() >= KEYS_MIN
        && members
            .map(|it| it.key.size)
            .sum::<Size>()
            .is_worth_a_model()
}

/// A way to make a variable part more definite. Its text holds no `*`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Step<'a> {
    Whole(&'a [u8]),
    Prefix(&'a [u8]),
    Suffix(&'a [u8]),
    /// At the separator's first occurrence.
    Cut(u8),
}

impl Step<'_> {
    /// What still varies of a part that the step suits.
    fn apply(self, part: &[u8]) -> Option<SmallVec<[&[u8]; 2]>> {
        Some(match self {
            Self::Whole(text) => (part == text).then(SmallVec::new)?,
            Self::Prefix(text) => smallvec![part.strip_prefix(text)?],
            Self::Suffix(text) => smallvec![part.strip_suffix(text)?],
            Self::Cut(separator) => {
                let at = memchr::memchr(separator, part)?;
                smallvec![&part[..at], &part[at + 1..]]
            }
        })
    }
}

struct Member<'a> {
    key: &'a SampledKey,
    parts: SmallVec<[&'a [u8]; 3]>,
}

struct Group<'a> {
    /// The text before, between and after the variable parts.
    fixed: Vec<Vec<u8>>,
    members: Vec<Member<'a>>,
}

impl<'a> Group<'a> {
    fn column(&self, part: usize) -> Vec<&'a [u8]> {
        self.members.iter().map(|it| it.parts[part]).collect()
    }

    fn next_step(&self) -> Option<(usize, Step<'a>)> {
        let is_atom = |part: &[u8]| is_uuid(part) || canonical_number(part).is_some();
        let may_cut = self.fixed.len() <= PARTS_MAX;
        let mut open = Vec::new();
        for part in 0..self.fixed.len() - 1 {
            let column = self.column(part);
            if nearly_all(&column, is_atom) {
                continue;
            }
            if let Some(step) = shared_step(&column, may_cut) {
                return Some((part, step));
            }
            open.push(part);
        }
        let whole = Profile::of(self.members.iter().map(|it| &it.key.shape));
        let mut best = None;
        for part in open {
            for (step, members) in self.candidates(part, may_cut) {
                let score = Profile::of(members.iter().map(|it| &it.key.shape))
                    .contrast(&whole)
                    .max(match is_own_scheme(part, step, &members) {
                        true => CONTRAST_MIN,
                        false => 0.0,
                    });
                if score >= CONTRAST_MIN && best.is_none_or(|(best, _)| score > best) {
                    best = Some((score, (part, step)));
                }
            }
        }
        best.map(|(_, step)| step)
    }

    /// The steps that suit enough keys for a keyspace, with those keys.
    fn candidates(&self, part: usize, may_cut: bool) -> BTreeMap<Step<'a>, Vec<&Member<'a>>> {
        let mut found = foldhash::HashMap::<_, Vec<_>>::default();
        for member in &self.members {
            let text = member.parts[part];
            let cuts = SEPARATORS.iter().filter(|it| may_cut && text.contains(it));
            let cuts = cuts.map(|&separator| Step::Cut(separator));
            for step in cuts.chain(opening(text)).chain(ending(text)) {
                found.entry(step).or_default().push(member);
            }
        }
        let is_wanted = |members: &[&Member]| {
            members.len() < self.members.len() && is_worth_a_pattern(members.iter().copied())
        };
        found.into_iter().filter(|it| is_wanted(&it.1)).collect()
    }

    /// The keys that the step suits, under their new pattern, and the others.
    fn divide(self, part: usize, step: Step) -> (Self, Self) {
        let mut fixed = self.fixed.clone();
        match step {
            Step::Whole(text) => {
                let after = fixed.remove(part + 1);
                fixed[part].extend(text.iter().chain(&after));
            }
            Step::Prefix(text) => fixed[part].extend(text),
            Step::Suffix(text) => fixed[part + 1] = [text, &fixed[part + 1]].concat(),
            Step::Cut(separator) => fixed.insert(part + 1, vec![separator]),
        }
        let (mut inside, mut outside) = (Vec::new(), Vec::new());
        for mut member in self.members {
            if let Some(parts) = step.apply(member.parts[part]) {
                member.parts.remove(part);
                member.parts.insert_from_slice(part, &parts);
                inside.push(member);
            } else {
                outside.push(member);
            }
        }
        let group = |fixed, members| Self { fixed, members };
        (group(fixed, inside), group(self.fixed, outside))
    }

    /// Joins the parts again whose cut has not made keys shorter.
    fn into_pattern(mut self) -> Vec<u8> {
        let cost = |column: &[&[u8]]| part_costs(column).sum::<usize>();
        let mut part = 0;
        while part + 2 < self.fixed.len() {
            let start_of = |member: &Member| {
                let before = self.fixed[..=part].iter().map(Vec::len);
                before
                    .chain(member.parts[..part].iter().map(|it| it.len()))
                    .sum::<usize>()
            };
            let joined: Vec<&[u8]> = (self.members.iter())
                .map(|it| {
                    let length = it.parts[part].len() + 1 + it.parts[part + 1].len();
                    &it.key.key[start_of(it)..][..length]
                })
                .collect();
            // A cut must save half a byte a key, since every part takes time to compare.
            let apart = cost(&self.column(part)) + cost(&self.column(part + 1)) + joined.len() / 2;
            if self.fixed[part + 1].len() == 1 && cost(&joined) <= apart {
                self.fixed.remove(part + 1);
                for (member, text) in self.members.iter_mut().zip(joined) {
                    member.parts.remove(part + 1);
                    member.parts[part] = text;
                }
            } else {
                part += 1;
            }
        }
        self.fixed.join(&b'*')
    }
}

fn quorum(column: &[&[u8]]) -> usize {
    column.len() - column.len() / OUTLIER_DIVISOR
}

fn nearly_all(column: &[&[u8]], accepts: impl Fn(&[u8]) -> bool) -> bool {
    column.iter().filter(|part| accepts(part)).count() >= quorum(column)
}

/// A step that suits nearly all of a column.
fn shared_step<'a>(column: &[&'a [u8]], may_cut: bool) -> Option<Step<'a>> {
    let (holder, length) = shared_run(column, |part, at| part.get(at).copied());
    let prefix = &holder[..length];
    if nearly_all(column, |part| part == prefix) {
        return Some(Step::Whole(prefix));
    }
    if let prefix @ [_, ..] = without_open_token(prefix) {
        return Some(Step::Prefix(prefix));
    }
    let mut separators = SEPARATORS.iter().filter(|_| may_cut);
    let cut = separators.find(|it| nearly_all(column, |part| part.contains(it)));
    let (holder, length) = shared_run(column, |part, at| part.iter().rev().nth(at).copied());
    let suffix = &holder[holder.len() - length..];
    match suffix.iter().position(|byte| !byte.is_ascii_alphanumeric()) {
        Some(start) => Some(Step::Suffix(&suffix[start..])),
        None => cut.map(|&separator| Step::Cut(separator)),
    }
}

/// How many bytes from one end nearly all of a column agree on, and a part that has them.
fn shared_run<'a>(
    column: &[&'a [u8]],
    byte_at: impl Fn(&[u8], usize) -> Option<u8>,
) -> (&'a [u8], usize) {
    let (mut agreeing, mut length) = (column.to_vec(), 0);
    loop {
        let mut counts = [0; 256];
        let bytes = agreeing.iter().filter_map(|part| byte_at(part, length));
        bytes.for_each(|byte| counts[usize::from(byte)] += 1);
        match counts.iter().position(|&count| count >= quorum(column)) {
            Some(byte) if byte != usize::from(b'*') => {
                agreeing.retain(|part| byte_at(part, length) == Some(byte as u8));
                length += 1;
            }
            _ => return (agreeing[0], length),
        }
    }
}

/// Cuts off the start of a number or token, which today's keys share only because it counts up.
fn without_open_token(prefix: &[u8]) -> &[u8] {
    let boundary = prefix.iter().rposition(|it| !it.is_ascii_alphanumeric());
    let (closed, open) = prefix.split_at(boundary.map_or(0, |at| at + 1));
    let letters = &open[..run(open, u8::is_ascii_alphabetic)];
    if open.len() > NAME_BYTES_MAX && !open.iter().all(u8::is_ascii_digit) {
        prefix
    } else if letters.len() >= NAME_BYTES_MIN && !letters.iter().all(u8::is_ascii_hexdigit) {
        &prefix[..closed.len() + letters.len()]
    } else {
        closed
    }
}

/// The step that fixes a part's first word.
fn opening(part: &[u8]) -> Option<Step<'_>> {
    let length = run(part, u8::is_ascii_alphanumeric);
    let letters = run(part, u8::is_ascii_alphabetic);
    match part.get(length) {
        _ if length > NAME_BYTES_MAX => {
            (letters >= NAME_BYTES_MIN).then(|| Step::Prefix(&part[..NAME_BYTES_MIN]))
        }
        _ if letters >= NAME_BYTES_MIN && letters < length => Some(Step::Prefix(&part[..letters])),
        None => canonical_number(part)
            .is_none()
            .then_some(Step::Whole(part)),
        Some(b'*') => None,
        Some(_) => Some(Step::Prefix(&part[..=length])),
    }
}

/// The step that fixes a part's last word.
fn ending(part: &[u8]) -> Option<Step<'_>> {
    let start = part.iter().rposition(|it| !it.is_ascii_alphabetic())?;
    (start + 1 < part.len() && SEPARATORS.contains(&part[start]))
        .then(|| Step::Suffix(&part[start..]))
}

/// Whether the keys look unlike the rest of their group, so that no one pattern could pack both.
fn is_own_scheme(part: usize, step: Step, members: &[&Member]) -> bool {
    match step {
        Step::Cut(separator) => matches!(separator, b':' | b'@'),
        Step::Prefix(_) => {
            let column: Vec<_> = members.iter().map(|it| it.parts[part]).collect();
            let shared = shared_step(&column, false);
            matches!(shared, Some(Step::Prefix(text)) if text.len() >= LONG_PREFIX_BYTES)
        }
        Step::Whole(_) | Step::Suffix(_) => false,
    }
}

fn run(text: &[u8], accepts: impl Fn(&u8) -> bool) -> usize {
    text.iter().take_while(|byte| accepts(byte)).count()
}
