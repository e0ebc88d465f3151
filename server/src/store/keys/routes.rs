//! What a database has learned about its keys: which patterns take them, and the patterns' words.

use std::sync::Arc;

use foldhash::HashMap;

use super::{Pattern, Split, Words, detect};
use crate::varint;

/// A longer key is left to the guess, which bounds the work of learning and of matching.
pub(in crate::store) const ROUTED_KEY_BYTES_MAX: usize = 512;
/// One for each keyspace that there is, and as many for those to come.
const ROUTES_MAX: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::store) enum Role {
    /// Takes the keys that fit it, unless an earlier one does.
    Learned = 0,
    /// A guess that has proved right. It keeps its keys, even if a learned pattern fits them.
    Confirmed = 1,
    /// Takes no keys, but some are still packed with its words.
    Retired = 2,
}

#[derive(Clone, Debug)]
pub(in crate::store) struct Route {
    pub pattern: Arc<Pattern>,
    pub role: Role,
}

/// Immutable, and shared by a database's partitions.
#[derive(Default)]
pub(in crate::store) struct Routes {
    all: Vec<Route>,
    by_text: HashMap<Box<[u8]>, usize>,
    learned: Vec<(Pairs, Arc<Pattern>)>,
}

impl Routes {
    /// Of two routes with one text the first counts.
    pub fn new(routes: impl IntoIterator<Item = Route>) -> Self {
        let mut made = Self::default();
        for route in routes {
            let text = route.pattern.text();
            if made.by_text.contains_key(text) {
                continue;
            }
            made.by_text.insert(text.into(), made.all.len());
            if route.role == Role::Learned {
                let pairs = Pairs::of(text.split(|&byte| byte == b'*'));
                made.learned.push((pairs, route.pattern.clone()));
            }
            made.all.push(route);
        }
        made
    }

    pub fn iter(&self) -> impl Iterator<Item = &Route> {
        self.all.iter()
    }

    pub fn get(&self, text: &[u8]) -> Option<&Route> {
        self.by_text.get(text).map(|&place| &self.all[place])
    }

    #[inline]
    pub fn has_learned(&self) -> bool {
        !self.learned.is_empty()
    }

    /// The pattern that takes `key`, and the key's variable parts.
    pub fn find(&self, key: &[u8]) -> Option<(&Pattern, Split)> {
        let guess = detect(key);
        if let Some(route) = self.get(&guess.pattern_text(key))
            && route.role == Role::Confirmed
        {
            return Some((&route.pattern, guess));
        }
        if key.len() > ROUTED_KEY_BYTES_MAX {
            return None;
        }
        let pairs = Pairs::of([key]);
        let mut likely = self.learned.iter().filter(|it| pairs.include(&it.0));
        likely.find_map(|(_, pattern)| Some((&**pattern, pattern.split(key)?)))
    }

    /// For each route: its role, its text, a count of words, and the words.
    pub fn write(&self, out: &mut Vec<u8>) {
        for Route { pattern, role } in &self.all {
            out.push(*role as u8);
            varint::write_prefixed(out, pattern.text());
            varint::write(out, pattern.words().len() as u64);
            for word in pattern.words().iter() {
                varint::write_prefixed(out, word);
            }
        }
    }

    /// `None` for bytes that [`Self::write`] did not write.
    pub fn read(mut bytes: &[u8]) -> Option<Self> {
        fn text<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
            let length = usize::try_from(varint::read_checked(bytes)?).ok()?;
            bytes.split_off(..length)
        }
        let mut routes = Vec::new();
        while let Some(&role) = bytes.split_off_first() {
            let role = *[Role::Learned, Role::Confirmed, Role::Retired].get(usize::from(role))?;
            let (pattern, mut words) = (text(&mut bytes)?, Words::default());
            for _ in 0..varint::read_checked(&mut bytes)? {
                words.add(text(&mut bytes)?);
            }
            if routes.len() == ROUTES_MAX || pattern.len() > 2 * ROUTED_KEY_BYTES_MAX {
                return None;
            }
            let pattern = Arc::new(Pattern::new(pattern).with_words(words));
            routes.push(Route { pattern, role });
        }
        Some(Self::new(routes))
    }
}

/// A Bloom filter of neighbouring bytes. It rules out most patterns without a search of the key.
struct Pairs([u64; 4]);

impl Pairs {
    fn of<'a>(texts: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut bits = [0; 4];
        for pair in texts.into_iter().flat_map(|text| text.windows(2)) {
            let bit = pair[0].wrapping_mul(37).wrapping_add(pair[1]);
            bits[usize::from(bit / 64)] |= 1 << (bit % 64);
        }
        Self(bits)
    }

    fn include(&self, other: &Self) -> bool {
        (self.0.iter().zip(other.0)).all(|(ours, theirs)| theirs & !ours == 0)
    }
}
