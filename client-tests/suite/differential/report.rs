//! What the runs found.

use std::collections::{BTreeMap, BTreeSet};

use blitzkv_client_tests::Command;

use crate::coverage::names_of;
use crate::grammar::Words;
use crate::pair::Difference;
use crate::run::Variant;

/// One fault usually shows many times.
const SHOWN_A_COMMAND: usize = 2;
const HISTORY_SHOWN: usize = 12;

#[derive(Default)]
pub struct Report {
    pub commands: usize,
    pub refused: usize,
    /// Commands and subcommands that were compared without an error at least once.
    pub covered: BTreeSet<String>,
    differences: BTreeMap<String, usize>,
}

impl Report {
    pub fn compared(&mut self, words: &Words, succeeded: bool) {
        self.commands += 1;
        match succeeded {
            true => self.covered.extend(names_of(words)),
            false => self.refused += 1,
        }
    }

    /// Prints a difference, after the last commands that named one of its keys.
    pub fn differs(&mut self, variant: Variant, difference: &Difference, history: &[Words]) {
        let mut words = difference.subject.split(' ');
        let name = words.next().unwrap_or_default().to_ascii_uppercase();
        let count = self.differences.entry(name).or_default();
        *count += 1;
        if *count > SHOWN_A_COMMAND {
            return;
        }
        println!("\n{variant:?}");
        let keys: Vec<&[u8]> = words
            .filter(|word| word.contains(':'))
            .map(str::as_bytes)
            .collect();
        let related = history
            .iter()
            .filter(|words| words.iter().any(|word| keys.contains(&&word[..])));
        let related: Vec<String> = related.map(Command::shown).collect();
        let earlier = related.iter().filter(|&shown| *shown != difference.subject);
        for shown in earlier.skip(related.len().saturating_sub(HISTORY_SHOWN)) {
            println!("  after {shown:.160}");
        }
        println!("{difference}");
    }

    pub fn differences(&self) -> usize {
        self.differences.values().sum()
    }
}
