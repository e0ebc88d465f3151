//! Learns where to cut the values of a serializer that has no splitter.
//!
//! Member names and the framing around them recur from value to value. Each round cuts the values
//! at the marks known so far, groups the gaps by the mark before them, and looks in each group for
//! one more string that the gaps share.

mod trim;

use std::cmp::Reverse;

use foldhash::HashMap;

use super::forms::is_binary;
use super::{spread, tally};
use crate::value::{MARK_BYTES_MAX, Marks};

const ROUNDS: usize = 32;
/// A mark grows from a seed, a short string that is frequent in a few of a group's gaps.
const SEED_BYTES: usize = 3;
const SEED_GAPS: usize = 96;
const SEED_TEXT_BYTES_MAX: usize = 32 << 10;
const SEEDS_TRIED: usize = 8;
/// A mark occurs at least this often, and in this share of its group's gaps.
const USES_MIN: usize = 8;
const SHARE_MIN: f64 = 1.0 / 16.0;
/// A mark in a smaller share of the gaps is an optional member, or only a frequent value.
const USUAL_SHARE: f64 = 0.95;
/// The share of the bytes that must lie in marks.
const COVERED_SHARE_MIN: f64 = 0.2;

const NUMBER_BYTES_MAX: usize = 8;

/// What lies between two marks in a value.
#[derive(Clone, Copy)]
struct Gap<'a> {
    value: &'a [u8],
    start: u32,
    end: u32,
    /// The mark after it.
    next: Option<u16>,
}

impl<'a> Gap<'a> {
    fn text(&self) -> &'a [u8] {
        &self.value[self.start as usize..self.end as usize]
    }
}

/// The gaps after each mark, and last those that start a value.
fn gaps<'a>(values: &[&'a [u8]], marks: &Marks) -> Vec<Vec<Gap<'a>>> {
    let mut groups = vec![Vec::new(); marks.len() + 1];
    for &value in values {
        let (mut group, mut start) = (marks.len(), 0);
        loop {
            let found = marks.find(value, start);
            let end = found.map_or(value.len(), |found| found.start);
            // Short marks could make a gap of every few bytes.
            if groups[group].len() < 2 * values.len() {
                groups[group].push(Gap {
                    value,
                    start: start as u32,
                    end: end as u32,
                    next: found.map(|found| found.number as u16),
                });
            }
            let Some(found) = found else { break };
            (group, start) = (found.number, found.end);
        }
    }
    groups
}

/// `None` if the values share too little to be cut this way.
pub(super) fn learn(values: &[&[u8]]) -> Option<Marks> {
    let mut marks = Marks::new([]);
    // The size of each group in which nothing was found; it is searched again only if that changes.
    let mut settled = HashMap::<Vec<u8>, usize>::default();
    for _ in 0..ROUNDS {
        let (groups, mut next) = (gaps(values, &marks), Vec::new());
        for (gaps, before) in groups.iter().zip(marks.iter().chain([&[][..]])) {
            // Longer marks may have taken all the places of this one.
            if !gaps.is_empty() {
                next.push(extended(before, gaps, &marks));
            }
            let texts = gaps.iter().map(Gap::text).filter(|text| !text.is_empty());
            let texts: Vec<&[u8]> = texts.collect();
            let bytes = texts.iter().map(|text| text.len()).sum();
            if settled.get(before) != Some(&bytes) {
                match shared_string(&texts) {
                    Some(mark) => next.push(mark),
                    None => _ = settled.insert(before.to_vec(), bytes),
                }
            }
        }
        let next = Marks::new(next);
        if next.iter().eq(marks.iter()) {
            break;
        }
        marks = next;
    }
    let marks = without_framing(values, &marks);
    let groups = gaps(values, &marks);
    let in_gaps: usize = groups.iter().flatten().map(|gap| gap.text().len()).sum();
    let bytes: usize = values.iter().map(|value| value.len()).sum();
    (in_gaps as f64 <= (1.0 - COVERED_SHARE_MIN) * bytes as f64)
        .then(|| trim::to_whole_values(&marks, &groups))
}

/// Drops the marks that come straight after several others in one value. They tell a member's type
/// and not which member it is, so they would put unrelated members in one column.
fn without_framing(values: &[&[u8]], marks: &Marks) -> Marks {
    let (mut uses, mut abutting) = (vec![0; marks.len()], vec![0; marks.len()]);
    for gap in gaps(values, marks).iter().flatten() {
        if let Some(next) = gap.next.map(usize::from) {
            uses[next] += 1;
            abutting[next] += usize::from(gap.start == gap.end);
        }
    }
    let is_kept = |&mark: &usize| abutting[mark] <= values.len().max(uses[mark] * 3 / 4);
    Marks::new((0..marks.len()).filter(is_kept).map(|mark| marks.get(mark)))
}

/// `mark` together with the gap and the mark after it, if these never vary.
fn extended<'a>(mark: &'a [u8], gaps: &[Gap<'a>], marks: &Marks) -> &'a [u8] {
    let first = gaps[0];
    let is_fixed = (gaps.iter()).all(|gap| gap.next == first.next && gap.text() == first.text());
    let next_bytes = first.next.map_or(0, |next| marks.get(next.into()).len());
    let joined = &first.value[first.start as usize - mark.len()..first.end as usize + next_bytes];
    if is_fixed && !mark.is_empty() && joined.len() <= MARK_BYTES_MAX {
        joined
    } else {
        mark
    }
}

/// A seed grown to all that its occurrences have in common.
struct Shared<'a> {
    text: &'a [u8],
    uses: usize,
    /// The uses that start their gap, and those that have more of it after them.
    leading: usize,
    followed: usize,
    /// The bytes of the gaps that have it.
    gap_bytes: usize,
}

/// The best mark among the gaps `texts`, if there is one.
fn shared_string<'a>(texts: &[&'a [u8]]) -> Option<&'a [u8]> {
    if texts.len() < USES_MIN {
        return None;
    }
    let (bytes, spaces) = texts.iter().fold((0, 0), |(bytes, spaces), text| {
        let own = text.iter().filter(|&&byte| byte == b' ').count();
        (bytes + text.len(), spaces + own)
    });
    let is_prose = spaces * 12 > bytes;
    // A dictionary codes such gaps whole, and their frequent values are no member names.
    let repeats = || tally(texts, 1).len() * 4 < texts.len();
    let is_mark = |shared: &Shared| {
        let (text, share) = (shared.text, shared.uses as f64 / texts.len() as f64);
        if text.iter().filter(|&&byte| byte != 0).count() < 2 {
            // Padding, or a small number of several bytes.
            return false;
        }
        if share >= USUAL_SHARE {
            return !is_prose || text.len() >= 2 * SEED_BYTES;
        }
        // An optional member makes its gaps longer, which a frequent start of a value does not.
        let mean = |bytes: usize, count: usize| bytes as f64 / count as f64;
        let added = mean(shared.gap_bytes, shared.uses)
            - mean(bytes - shared.gap_bytes, texts.len() - shared.uses);
        // Framing may also come in variants, but is then more than a part of one number. And a mark
        // of framing alone is followed by one of several names.
        let is_variant = is_binary(text)
            && shared.gap_bytes > shared.uses * (text.len() + NUMBER_BYTES_MAX)
            || text.len() >= 2 * SEED_BYTES && shared.leading == shared.uses;
        shared.uses >= USES_MIN
            && share >= SHARE_MIN
            && (text.len() > SEED_BYTES || share >= 0.5)
            && shared.followed * 10 >= shared.uses * 9
            && (added >= text.len() as f64 || is_variant)
            && !text.iter().all(trim::is_numeric)
            && !is_prose
            && !repeats()
    };
    let mut grown: Vec<Shared> = Vec::new();
    let fitting = texts.len() * SEED_TEXT_BYTES_MAX / bytes;
    for seed in seeds(&spread(texts, fitting.clamp(USES_MIN, SEED_GAPS))) {
        let is_known = |shared: &Shared| position(shared.text, seed).is_some();
        if !grown.iter().any(is_known) {
            grown.extend(grow(texts, seed));
        }
        if grown.len() == SEEDS_TRIED {
            break;
        }
    }
    let usual_uses = (USUAL_SHARE * texts.len() as f64).ceil() as usize;
    grown.sort_by_key(|shared| Reverse((shared.uses.min(usual_uses), shared.text.len())));
    grown.into_iter().find(is_mark).map(|shared| shared.text)
}

type Seed = [u8; SEED_BYTES];

/// The seeds that enough of `texts` have, those in most of them first.
fn seeds(texts: &[&[u8]]) -> Vec<Seed> {
    let mut counts = HashMap::<Seed, (u8, u8)>::default();
    for (text, number) in texts.iter().zip(1..) {
        for &seed in text.array_windows() {
            let (count, last) = counts.entry(seed).or_default();
            *count += u8::from(std::mem::replace(last, number) != number);
        }
    }
    let count_min = ((SHARE_MIN * texts.len() as f64) as u8).max(2);
    let frequent = counts.into_iter().filter(|(_, seen)| seen.0 >= count_min);
    // In sorted order, all the seeds tried could come from framing, which grows least.
    let scramble = |[a, b, c]: Seed| u32::from_le_bytes([a, b, c, 0]).wrapping_mul(0x9E37_79B1);
    let mut seeds: Vec<_> = frequent.collect();
    seeds.sort_unstable_by_key(|&(seed, (count, _))| (Reverse(count), scramble(seed)));
    seeds.into_iter().map(|seed| seed.0).collect()
}

fn position(text: &[u8], seed: Seed) -> Option<usize> {
    text.array_windows().position(|&window| window == seed)
}

/// Grows `seed` around its first occurrence in each text that has it.
fn grow<'a>(texts: &[&'a [u8]], seed: Seed) -> Option<Shared<'a>> {
    let uses: Vec<(&[u8], &[u8])> = (texts.iter())
        .filter_map(|text| Some(text.split_at(position(text, seed)?)))
        .collect();
    let first = *texts.iter().find(|text| position(text, seed).is_some())?;
    let (mut before, mut after) = uses[0];
    for (own_before, own_after) in &uses {
        let back = before.iter().rev().zip(own_before.iter().rev());
        before = &before[before.len() - back.take_while(|(a, b)| a == b).count()..];
        after = &after[..crate::value::vocabulary::common_prefix(after, own_after)];
    }
    let text = &first[uses[0].0.len() - before.len()..][..before.len() + after.len()];
    Some(Shared {
        text: &text[..text.len().min(MARK_BYTES_MAX)],
        uses: uses.len(),
        leading: uses.iter().filter(|it| it.0.len() == before.len()).count(),
        gap_bytes: uses.iter().map(|it| it.0.len() + it.1.len()).sum(),
        followed: uses.iter().filter(|it| it.1.len() > after.len()).count(),
    })
}
