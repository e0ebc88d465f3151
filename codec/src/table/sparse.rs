//! Finds the tables of contexts that are few among many possible.

use std::hash::BuildHasher;
use std::hint::select_unpredictable;

use foldhash::fast::RandomState;

use super::guided::Handle;
use crate::memory::heap_bytes;

pub(super) const FACTORS: [u32; 2] = [0x9E37_79B1, 0x85EB_CA6B];
const GROUP_CONTEXTS: usize = 3;

/// A perfect hash table, so that a look-up takes no branch: contexts are hashed into small groups,
/// and each group has a *pilot* that sends its contexts to slots of their own.
pub(super) struct Sparse {
    pub pilots: Vec<u16>,
    /// A context and its handle. A vacant one holds `absent`.
    pub slots: Vec<[u32; 2]>,
    pub absent: Handle,
    pub seed: u32,
}

/// Mixes the bits, one to one.
#[inline(always)]
fn scramble(bits: u32) -> u32 {
    let bits = bits.wrapping_mul(FACTORS[0]);
    (bits ^ bits >> 15).wrapping_mul(FACTORS[1])
}

#[inline(always)]
fn scale(hash: u32, count: usize) -> u32 {
    ((u64::from(hash) * u64::from(count as u32)) >> 32) as u32
}

impl Sparse {
    /// The contexts are distinct. All others have the table `absent`.
    pub fn new(contexts: &[(u32, Handle)], absent: Handle) -> Self {
        // A seed fails very rarely, and being random it cannot be made to.
        let random = RandomState::default();
        (0u64..)
            .find_map(|attempt| Self::with_seed(contexts, absent, random.hash_one(attempt) as u32))
            .expect("the attempts do not end")
    }

    fn with_seed(contexts: &[(u32, Handle)], absent: Handle, seed: u32) -> Option<Self> {
        let mut sparse = Self {
            pilots: vec![0; contexts.len() / GROUP_CONTEXTS + 1],
            slots: vec![[0, absent.0]; contexts.len() * 5 / 4 + 2],
            absent,
            seed,
        };
        let mut sorted = contexts.to_vec();
        sorted.sort_unstable_by_key(|entry| sparse.hash(entry.0));
        let group_of = |entry: &(u32, Handle)| sparse.group(sparse.hash(entry.0));
        let mut groups: Vec<_> = sorted.chunk_by(|a, b| group_of(a) == group_of(b)).collect();
        // Large groups go first, while most slots are vacant.
        groups.sort_unstable_by_key(|group| std::cmp::Reverse(group.len()));
        let mut slots = Vec::new();
        for group in groups {
            let pilot = (0..=u16::MAX).find(|&pilot| {
                slots.clear();
                group.iter().all(|entry| {
                    let slot = sparse.slot(sparse.hash(entry.0), pilot) as usize;
                    let is_vacant = sparse.slots[slot][1] == absent.0 && !slots.contains(&slot);
                    slots.push(slot);
                    is_vacant
                })
            })?;
            let number = sparse.group(sparse.hash(group[0].0));
            sparse.pilots[number as usize] = pilot;
            for (&slot, &entry) in slots.iter().zip(group) {
                sparse.slots[slot] = [entry.0, entry.1.0];
            }
        }
        Some(sparse)
    }

    #[inline(always)]
    fn hash(&self, context: u32) -> u32 {
        scramble(context ^ self.seed)
    }

    #[inline(always)]
    fn group(&self, hash: u32) -> u32 {
        scale(hash, self.pilots.len())
    }

    #[inline(always)]
    fn slot(&self, hash: u32, pilot: u16) -> u32 {
        scale(scramble(hash ^ u32::from(pilot)), self.slots.len())
    }

    #[inline(always)]
    pub fn get(&self, context: u32) -> Handle {
        let hash = self.hash(context);
        let pilot = self.pilots[self.group(hash) as usize];
        let [found, handle] = self.slots[self.slot(hash, pilot) as usize];
        select_unpredictable(found == context, Handle(handle), self.absent)
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, Handle)> {
        let slots = self.slots.iter().map(|slot| (slot[0], Handle(slot[1])));
        slots.filter(|slot| slot.1 != self.absent)
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + heap_bytes(&self.pilots) + heap_bytes(&self.slots)
    }
}

#[test]
fn every_context_finds_its_own_table_and_no_other_finds_one() {
    let (mut tables, absent) = (super::guided::Tables::default(), Handle::NONE.into_root());
    for (count, stride) in [(1, 1 << 31), (2, 7), (40, 1 << 16), (20_000, 257)] {
        let table = |n: u32| (n * stride, tables.add(&vec![(n as u16, 128)]));
        let contexts: Vec<_> = (0..count).map(table).collect();
        let sparse = Sparse::new(&contexts, absent);
        assert_eq!(sparse.iter().count(), contexts.len());
        for (context, handle) in contexts {
            assert!(sparse.get(context) == handle && sparse.get(context + 1) == absent);
        }
    }
}
