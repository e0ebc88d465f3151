//! Random commands, valid and spoiled.

use fastrand::Rng;

use crate::coverage::Catalog;
use crate::form::{Comparison, Form, Place, read_forms};
use crate::grammar::{Node, Rules, Words};

pub struct Drawn {
    pub words: Words,
    pub comparison: Comparison,
}

pub struct Generator<'a> {
    pub rng: Rng,
    forms: Vec<Form>,
    rules: Rules,
    catalog: &'a Catalog,
    /// Whether the invalidations that follow reads are compared.
    is_tracked: bool,
}

impl<'a> Generator<'a> {
    pub fn new(seed: u64, catalog: &'a Catalog, is_tracked: bool) -> Self {
        let (forms, rules) = read_forms();
        Self {
            rng: Rng::with_seed(seed),
            forms,
            rules,
            catalog,
            is_tracked,
        }
    }

    pub fn setup(&mut self) -> Vec<Words> {
        let mut commands = Vec::new();
        for form in self.forms.iter().filter(|form| form.place == Place::Setup) {
            let mut words = Words::new();
            form.node.draw(&self.rules, &mut self.rng, &mut words);
            commands.push(words);
        }
        commands
    }

    /// A command of a form that `suits`, spoiled in `spoiled_percent` of cases.
    pub fn draw(&mut self, spoiled_percent: u8, suits: impl Fn(&Form) -> bool) -> Drawn {
        loop {
            let form = &self.forms[self.rng.usize(..self.forms.len())];
            if !suits(form) || self.rng.usize(..3) >= form.weight {
                continue;
            }
            let mut words = Words::new();
            form.node.draw(&self.rules, &mut self.rng, &mut words);
            while !form.is_intact && self.rng.u8(..100) < spoiled_percent {
                spoil(&mut words, &self.rules, &mut self.rng);
            }
            if is_repeatable(&words)
                && !(differs_on_purpose(&words) || self.is_tracked && miscounts_keys(&words))
                && !self.catalog.is_unsupported(&words)
            {
                let comparison = form.comparison;
                return Drawn { words, comparison };
            }
        }
    }
}

/// Makes one mistake, or one harmless change, in a command's arguments.
fn spoil(words: &mut Words, rules: &Rules, rng: &mut Rng) {
    let mut junk = Words::new();
    Node::Rule("<junk>").draw(rules, rng, &mut junk);
    let junk = junk.concat();
    if words.len() == 1 {
        return words.push(junk);
    }
    let [at, other] = [(); 2].map(|()| rng.usize(1..words.len()));
    match rng.u8(..9) {
        0 => drop(words.remove(at)),
        1 => words.truncate(at),
        2 => words.insert(at, junk),
        3 => words.push(junk),
        4 => words.swap(at, other),
        5 => words.extend_from_within(at..),
        6 => words
            .iter_mut()
            .for_each(|word| word.make_ascii_lowercase()),
        _ => words[at] = junk,
    }
}

/// Whether a command is quick, small, and answered the same whenever it runs.
fn is_repeatable(words: &Words) -> bool {
    let text = |word: &Vec<u8>| String::from_utf8_lossy(word).to_ascii_uppercase();
    let words: Vec<String> = words.iter().map(text).collect();
    let word = |at: usize| words.get(at).map_or("", String::as_str);
    let integer = |word: &str| word.trim_start_matches('#').parse::<i64>().unwrap_or(0);
    let is_far = |word: &str| !(1..200_000_000).contains(&integer(word));
    let is_brief = |word: &str| word == "0.001" || !word.contains(char::is_numeric);
    let is_near_start = |word: &String| !(200_000..1 << 32).contains(&integer(word));
    let times_are_far =
        (words.windows(2)).all(|pair| !matches!(pair[0].as_str(), "EX" | "PX") || is_far(&pair[1]));
    times_are_far
        && match word(0) {
            "EXPIRE" | "PEXPIRE" | "HEXPIRE" | "HPEXPIRE" | "SETEX" | "PSETEX" => is_far(word(2)),
            "BLMPOP" | "BZMPOP" => is_brief(word(1)),
            "BLPOP" | "BRPOP" | "BLMOVE" | "BRPOPLPUSH" | "BZPOPMIN" | "BZPOPMAX" => {
                is_brief(word(words.len() - 1))
            }
            "HRANDFIELD" | "SRANDMEMBER" | "ZRANDMEMBER" => {
                !(i64::MIN + 1..-1000).contains(&integer(word(2)))
            }
            "SETRANGE" | "SETBIT" | "BITFIELD" => words.iter().all(is_near_start),
            // Valkey stores a key whose time is past, and removes it a moment later.
            "MSETEX" => words.windows(2).all(|pair| match pair[0].as_str() {
                "EXAT" => !(1..4_000_000_000).contains(&integer(&pair[1])),
                "PXAT" => !(1..4_000_000_000_000).contains(&integer(&pair[1])),
                _ => true,
            }),
            "XADD" => !words.iter().any(|word| word == "*"),
            "XREAD" | "XREADGROUP" => {
                (words.windows(2)).all(|pair| pair[0] != "BLOCK" || pair[1] == "1")
            }
            "XCLAIM" | "XAUTOCLAIM" | "XPENDING" => {
                is_far(word(4)) || word(0) == "XPENDING" && word(3) != "IDLE"
            }
            "COMMAND" => words.len() > 1,
            _ => true,
        }
}

/// Whether a command meets one of the edge cases that `docs/compatibility.md` lists.
fn differs_on_purpose(words: &Words) -> bool {
    let integer = |word: &Vec<u8>| str::from_utf8(word).ok()?.parse::<i64>().ok();
    let mut integers = words.iter().filter_map(integer);
    match &words[0].to_ascii_uppercase()[..] {
        b"BITFIELD" => integers.any(|value| value < i64::MIN / 2),
        b"LSET" => integers.any(|index| i32::try_from(index).is_err()),
        b"HGETEX" | b"HSETEX" => words
            .get(1)
            .is_some_and(|key| key.eq_ignore_ascii_case(b"FIELDS")),
        name if name.ends_with(b"SCAN") => words.iter().any(|word| word == b" 1" || word == b"-0"),
        name => takes_score_bounds(name) && words.iter().any(|word| word.contains(&0)),
    }
}

fn takes_score_bounds(name: &[u8]) -> bool {
    name.ends_with(b"BYSCORE") || matches!(name, b"ZCOUNT" | b"ZRANGE" | b"ZRANGESTORE")
}

/// Whether a read gives a wrong number of keys, so that which keys it names is a matter of taste.
fn miscounts_keys(words: &Words) -> bool {
    let name = words[0].to_ascii_uppercase();
    if name == b"XREAD" {
        let is_streams = |word: &Vec<u8>| word.eq_ignore_ascii_case(b"STREAMS");
        return (words.iter().position(is_streams))
            .is_some_and(|at| (words.len() - at).is_multiple_of(2));
    }
    let is_count = |word: &Vec<u8>| (1..words.len() - 1).any(|n| *word == n.to_string().as_bytes());
    matches!(
        &name[..],
        b"SINTERCARD" | b"ZDIFF" | b"ZINTER" | b"ZINTERCARD" | b"ZUNION"
    ) && !words.get(1).is_some_and(is_count)
}
