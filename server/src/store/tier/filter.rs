//! A Bloom filter of a partition's cold keys. It is all that they keep in memory, and it tells,
//! without the disk, whether a request may have to wait for it.

/// About one missing key in a hundred passes when the filter is full.
const BITS_PER_KEY: usize = 10;
const PROBES: u32 = 6;
const SPARE_KEYS_MIN: usize = 256;

/// A key's bits all lie in one block, so a test costs one cache miss.
type Block = [u64; 8];
const BLOCK_BITS: usize = 8 * size_of::<Block>();

pub struct Filter {
    blocks: Box<[Block]>,
    /// The keys that have set a bit. Those that have left since still count.
    added: usize,
}

impl Filter {
    /// With room for a third more.
    pub fn for_keys(keys: usize) -> Self {
        let bits = (keys + keys / 3 + SPARE_KEYS_MIN) * BITS_PER_KEY;
        Self {
            blocks: vec![Block::default(); bits.div_ceil(BLOCK_BITS)].into(),
            added: 0,
        }
    }

    pub fn add(&mut self, position: u32) {
        self.added += usize::from(!self.may_have(position));
        let block = &mut self.blocks[self.block_of(position)];
        bits_of(position).for_each(|(word, bit)| block[word] |= bit);
    }

    #[inline]
    pub fn may_have(&self, position: u32) -> bool {
        let block = &self.blocks[self.block_of(position)];
        bits_of(position).all(|(word, bit)| block[word] & bit != 0)
    }

    /// Whether it is too full, or far too large, for `keys` keys.
    pub fn is_unfit_for(&self, keys: usize) -> bool {
        self.added > self.capacity() || self.capacity() > 2 * (keys + SPARE_KEYS_MIN)
    }

    /// Whether it lets so many missing keys pass that it cannot wait for upkeep.
    pub fn is_swamped_by(&self, keys: usize) -> bool {
        keys > self.capacity() + self.capacity() / 2
    }

    fn capacity(&self) -> usize {
        self.blocks.len() * BLOCK_BITS / BITS_PER_KEY
    }

    /// By the position's low bits: keys leave in the order of the high ones.
    fn block_of(&self, position: u32) -> usize {
        ((u64::from(position.reverse_bits()) * self.blocks.len() as u64) >> 32) as usize
    }
}

fn bits_of(position: u32) -> impl Iterator<Item = (usize, u64)> {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let mixed = u64::from(position).wrapping_mul(ODD);
    let mixed = (mixed ^ mixed >> 32).wrapping_mul(ODD);
    (1..=PROBES).map(move |probe| {
        let bit = (mixed >> (64 - 9 * probe)) as usize % BLOCK_BITS;
        (bit / 64, 1 << (bit % 64))
    })
}

#[test]
fn a_full_filter_has_all_its_keys_and_few_others() {
    let (mut random, mut filter) = (fastrand::Rng::with_seed(1), Filter::for_keys(30_000));
    let keys: Vec<u32> = (0..filter.capacity()).map(|_| random.u32(..)).collect();
    keys.iter().for_each(|&key| filter.add(key));
    assert!(keys.iter().all(|&key| filter.may_have(key)));
    let passed = (0..100_000).filter(|_| filter.may_have(random.u32(..)));
    assert!(passed.count() < 1500);
}
