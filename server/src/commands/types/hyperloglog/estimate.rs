//! From elements to registers, and from registers to a count. Both are Redis's, so that counts agree.

const INDEX_BITS: u32 = 14;
/// The bits of a hash in which zeros are counted.
const RANK_BITS: usize = 64 - INDEX_BITS as usize;
pub const REGISTERS: usize = 1 << INDEX_BITS;

pub type Registers = [u8; REGISTERS];

/// The register that an element falls in, and the value that it raises it to.
pub fn observe(element: &[u8]) -> (usize, u8) {
    let hash = murmur_64a(element, 0xadc8_3b19);
    let zeros = (hash >> INDEX_BITS | 1 << RANK_BITS).trailing_zeros();
    (hash as usize % REGISTERS, zeros as u8 + 1)
}

/// Austin Appleby's MurmurHash64A.
fn murmur_64a(bytes: &[u8], seed: u64) -> u64 {
    let scramble = |word: u64| word.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let fold = |word: u64| word ^ word >> 47;
    let (words, tail) = bytes.as_chunks();
    let mut hash = (words.iter()).fold(seed ^ scramble(bytes.len() as u64), |hash, word| {
        scramble(hash ^ scramble(fold(scramble(u64::from_le_bytes(*word)))))
    });
    if !tail.is_empty() {
        let word = (tail.iter().rev()).fold(0, |word, &byte| word << 8 | u64::from(byte));
        hash = scramble(hash ^ word);
    }
    fold(scramble(fold(hash)))
}

/// The improved raw estimator of Otmar Ertl (arXiv:1702.01284).
pub fn count(registers: &Registers) -> i64 {
    const SIZE: f64 = REGISTERS as f64;
    let mut histogram = [0u32; 64];
    for &value in registers {
        histogram[usize::from(value)] += 1;
    }
    let histogram = histogram.map(f64::from);
    let saturated = SIZE * tau((SIZE - histogram[RANK_BITS + 1]) / SIZE);
    let sum = (histogram[1..=RANK_BITS].iter().rev()).fold(saturated, |sum, n| (sum + n) * 0.5);
    let sum = sum + SIZE * sigma(histogram[0] / SIZE);
    (0.5 * std::f64::consts::LOG2_E * SIZE * SIZE / sum).round() as i64
}

fn sigma(mut share: f64) -> f64 {
    if share == 1.0 {
        return f64::INFINITY;
    }
    let (mut sum, mut weight) = (share, 1.0);
    loop {
        share *= share;
        let next = sum + share * weight;
        if next == sum {
            return sum;
        }
        (sum, weight) = (next, weight * 2.0);
    }
}

fn tau(mut share: f64) -> f64 {
    if share == 0.0 || share == 1.0 {
        return 0.0;
    }
    let (mut sum, mut weight) = (1.0 - share, 0.5);
    loop {
        share = share.sqrt();
        let next = sum - (1.0 - share).powi(2) * weight;
        if next == sum {
            return sum / 3.0;
        }
        (sum, weight) = (next, weight * 0.5);
    }
}
