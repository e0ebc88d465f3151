//! Error replies by their code, counted by each thread for itself.

use std::collections::{BTreeMap, BTreeSet};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use smallvec::SmallVec;
use thread_local::ThreadLocal;

/// Scripts can make up codes, so only the first this many are told apart.
const CODES_MAX: usize = 128;
const CODE_BYTES_MAX: usize = 32;

type Code = SmallVec<[u8; CODE_BYTES_MAX]>;

/// `codes` is locked before a thread's counts.
#[derive(Default)]
pub(super) struct Errors {
    codes: Mutex<BTreeSet<Code>>,
    counts: ThreadLocal<CachePadded<Mutex<BTreeMap<Code, u64>>>>,
}

impl Errors {
    /// Counts an error reply under its first word.
    pub fn count(&self, text: &[u8]) {
        let word = text.iter().take_while(|byte| !b" \r".contains(byte));
        let safe = |&byte: &u8| match byte.is_ascii_alphanumeric() {
            true => byte,
            false => b'_',
        };
        let code: Code = word.take(CODE_BYTES_MAX).map(safe).collect();
        let own = self.counts.get_or_default();
        if let Some(count) = own.lock().get_mut(&code) {
            *count += 1;
            return;
        }
        let mut codes = self.codes.lock();
        if codes.len() < CODES_MAX || codes.contains(&code) {
            codes.insert(code.clone());
            own.lock().insert(code, 1);
        }
    }

    pub fn sums(&self) -> BTreeMap<String, u64> {
        let mut sums = BTreeMap::new();
        for counts in &self.counts {
            for (code, count) in &*counts.lock() {
                *sums.entry(code.escape_ascii().to_string()).or_default() += count;
            }
        }
        sums
    }

    pub fn clear(&self) {
        let mut codes = self.codes.lock();
        codes.clear();
        self.counts.iter().for_each(|counts| counts.lock().clear());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_share_the_limit_on_codes_and_their_counts_add_up() {
        let errors = Errors::default();
        let count = || (0..600).for_each(|it| errors.count(format!("E{} x", it % 200).as_bytes()));
        std::thread::scope(|scope| (0..8).for_each(|_| _ = scope.spawn(count)));
        assert_eq!(Vec::from_iter(errors.sums().into_values()), [24; CODES_MAX]);
        errors.clear();
        errors.count(b"a:b\r\n");
        assert_eq!(errors.sums(), [("a_b".into(), 1)].into());
    }
}
