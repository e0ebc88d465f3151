//! Commands whose replies are arbitrary, and are checked with further commands.

use blitzkv_client_tests::{Client, Command, Reply};

use crate::compare::{leaves, sorted};
use crate::form::Comparison;
use crate::grammar::Words;
use crate::pair::{Outcome, Pair, judge};

fn has_option(words: &Words, options: &[&str]) -> bool {
    let is = |word: &Vec<u8>| {
        options
            .iter()
            .any(|one| word.eq_ignore_ascii_case(one.as_bytes()))
    };
    words.iter().any(is)
}

/// Follows each server's cursor to the end, and compares what was found.
pub fn finish_scan(pair: &mut Pair, words: &Words, first_pages: [Reply; 2]) -> Outcome {
    let cursor_at = if words[0].eq_ignore_ascii_case(b"SCAN") {
        1
    } else {
        2
    };
    if first_pages[0].is_error() || words[cursor_at] != b"0" {
        return Ok(());
    }
    let has_pairs =
        has_option(words, &["HSCAN", "ZSCAN"]) && !has_option(words, &["NOVALUES", "NOSCORES"]);
    let finish = |client: &mut Client, mut page: Reply| {
        let mut words = words.clone();
        let mut found = Vec::new();
        loop {
            found.extend_from_slice(page.items()[1].items());
            words[cursor_at] = page.items()[0].bytes().into();
            if words[cursor_at] == b"0" {
                let mut groups = sorted(&found, 1 + usize::from(has_pairs));
                groups.dedup();
                return Reply::Array(groups.concat());
            }
            page = client.call(&words);
        }
    };
    let [ours, theirs] = first_pages;
    let found = [finish(&mut pair.0[0], ours), finish(&mut pair.0[1], theirs)];
    let comparison = if has_option(words, &["ZSCAN"]) {
        Comparison::Scores
    } else {
        Comparison::Exact
    };
    judge(|| words.shown(), comparison, found).map(drop)
}

/// Checks that what each server picked is in the key, and has no repeats unless they were asked for.
pub fn check_picks(pair: &mut Pair, words: &Words, replies: [Reply; 2]) -> Outcome {
    let picks = replies.each_ref().map(leaves);
    if replies[0].is_error() || picks[0].is_empty() {
        return Ok(());
    }
    let name = words[0].to_ascii_uppercase();
    let key = words.get(1).map_or(&[][..], Vec::as_slice);
    if name == b"SPOP" {
        // Putting the members back makes the sets equal again.
        let mut added = pair.0.iter_mut().zip(&picks).map(|(client, picks)| {
            let members = picks.iter().map(Reply::bytes);
            client.call(
                [b"SADD", key]
                    .into_iter()
                    .chain(members)
                    .collect::<Vec<_>>(),
            )
        });
        let added = [(); 2].map(|()| added.next().expect("a pair has two"));
        judge(
            || format!("undoing {}", words.shown()),
            Comparison::Exact,
            added,
        )?;
    }
    let with_values = words.len() == 4;
    let listing: &[&[u8]] = match (&name[..], with_values) {
        (b"RANDOMKEY", _) => &[b"KEYS", b"*"],
        (b"HRANDFIELD", false) => &[b"HKEYS", key],
        (b"HRANDFIELD", true) => &[b"HGETALL", key],
        (b"ZRANDMEMBER", false) => &[b"ZRANGE", key, b"0", b"-1"],
        (b"ZRANDMEMBER", true) => &[b"ZRANGE", key, b"0", b"-1", b"WITHSCORES"],
        _ => &[b"SMEMBERS", key],
    };
    let group = 1 + usize::from(with_values);
    let comparison = if name == b"ZRANDMEMBER" {
        Comparison::Scores
    } else {
        Comparison::Unordered { group }
    };
    let contents = pair.compare(listing, comparison)?.each_ref().map(leaves);
    let may_repeat = words.get(2).is_some_and(|count| count.starts_with(b"-"));
    let faults = [0, 1].map(|side| {
        let (picks, all) = (sorted(&picks[side], group), sorted(&contents[side], group));
        let strangers = picks.iter().filter(|pick| all.binary_search(pick).is_err());
        let repeats = picks
            .windows(2)
            .filter(|two| !may_repeat && two[0] == two[1]);
        let faults = strangers.chain(repeats.map(|two| &two[0]));
        Reply::Array(faults.flat_map(|pick| pick.to_vec()).collect())
    });
    judge(
        || format!("wrong picks of {}", words.shown()),
        Comparison::Exact,
        faults,
    )
    .map(drop)
}
