//! Keys are stored as their pattern's number and their variable parts, packed.

mod alphabet;
mod detect;
pub(super) mod learn;
mod packing;
mod pattern;
mod routes;
mod words;

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

pub(super) use detect::{Split, detect, detect_prefix};
pub(super) use pattern::Pattern;
pub(super) use routes::{ROUTED_KEY_BYTES_MAX, Role, Route, Routes};
use words::Words;

/// A key as the client sent it. Most fit without an allocation.
pub type KeyBuffer = smallvec::SmallVec<[u8; 64]>;

/// Seeded for each process, so that clients cannot choose keys that collide.
#[inline]
pub(super) fn hash(key: &[u8]) -> u64 {
    static SEED: LazyLock<foldhash::quality::RandomState> = LazyLock::new(Default::default);
    let mut hasher = SEED.build_hasher();
    hasher.write(key);
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn coded(key: &[u8]) -> (Pattern, Vec<u8>) {
        let (split, mut words, mut packed) = (detect(key), Words::default(), Vec::new());
        words.add(b"abcdef");
        (0..300).for_each(|number| words.add(format!("word{number}").as_bytes()));
        words.add(b"ABCDEF");
        let pattern = Pattern::new(&split.pattern_text(key)).with_words(words);
        pattern.pack(key, &split, &mut packed);
        (pattern, packed)
    }

    #[test]
    fn common_keys_find_their_pattern_and_pack_small() {
        let feast =
            b"\x01\0\0\0\x02\0\0\0\x09\0\0\0driver_id\x04\0\0\0\x08\0\0\0\xe9\x03\0\0\0\0\0\0rides";
        let cases: &[(&[u8], &[u8], usize)] = &[
            (b"user:42", b"user:*", 2),
            (b"flights:3367759", b"flights:*", 3),
            (b"user6284781860667377211", b"user*", 9),
            (b"user:42:cart", b"user:*:cart", 2),
            (b"user_42_cart", b"user_*_cart", 2),
            (b"app:order-17", b"app:order-*", 2),
            (b"user:alice", b"user:*", 5),
            (b"user:abcdef", b"user:*", 1),
            (b"user:ABCDEF", b"user:*", 2),
            (b"id:01HQ3ZK8T5M7N9P2R4S6V8W0XY", b"id:*", 20),
            (b"id:a+B=c&D?e@F,g;H", b"id:*", 14),
            (b"key:000000012345", b"key:*", 8),
            (b"order:1:2:3", b"order:*:*:*", 6),
            (b"{user:7}:name", b"{user:*}:name", 2),
            (
                b"spring:session:sessions:fade0bca-9c4f-4d2a-8b1e-0123456789ab",
                b"spring:session:sessions:*",
                17,
            ),
            (
                b"session:abcdefab-cdef-abcd-efab-cdefabcdefab",
                b"session:*",
                17,
            ),
            (b"session:aB3_x9QmZ-71kLp0", b"session:*", 14),
            (b"session:qWeRtYuIoPaSdFgH", b"session:*", 14),
            (b"sess_k2j4h5g6f7d8", b"sess_*", 9),
            (b"d41d8cd98f00b204e9800998ecf8427e", b"*", 18),
            (b"counter", b"*", 6),
            (b"", b"*", 1),
            (feast, b"\x01\0\0\0\x02\0\0\0\x09\0\0\0driver_id*rides", 17),
        ];
        for &(key, pattern, packed_bytes) in cases {
            let (found, packed) = coded(key);
            assert_eq!(
                found.text().escape_ascii().to_string(),
                pattern.escape_ascii().to_string()
            );
            assert_eq!(packed.len(), packed_bytes, "{}", key.escape_ascii());
        }
    }

    #[test]
    fn any_key_comes_back_and_matches_only_itself() {
        let pieces: &[&[u8]] = &[
            b":",
            b":",
            b"_",
            b"-",
            b"*",
            b"\0",
            b"\xff",
            b"0",
            b"7",
            b"8191",
            b"8192",
            b"268435456",
            b"18446744073709551615",
            b"18446744073709551616",
            b"user",
            b"abcdef",
            b"ABCDEF",
            b"{",
            b"%",
            b"$",
            b"Zz",
            b"XYZ",
            b"fade0bca-9c4f-4d2a-8b1e-0123456789ab",
            b"FADE0BCA-9C4F-4D2A-8B1E-0123456789AB",
            &[b'9'; 300],
        ];
        let mut random = fastrand::Rng::with_seed(1);
        let mut previous = Vec::new();
        for _ in 0..20_000 {
            let key = (0..random.usize(..14))
                .map(|_| pieces[random.usize(..pieces.len())])
                .collect::<Vec<_>>()
                .concat();
            let (pattern, mut packed) = coded(&key);
            let packed_bytes = packed.len();
            packed.extend_from_slice(b"value");
            assert_eq!(pattern.unpack(&packed).as_slice(), key);
            assert_eq!(pattern.packed_bytes(&packed), packed_bytes);
            assert_eq!(pattern.matches(&packed, &key), Some(packed_bytes));
            assert_eq!(
                pattern.matches(&packed, &previous).is_some(),
                previous == key
            );
            assert_eq!(pattern.matches(&packed, &[&key[..], b"0"].concat()), None);
            assert_eq!(
                pattern
                    .split(&key)
                    .map(|split| split.pattern_text(&key).to_vec()),
                Some(pattern.text().to_vec())
            );
            previous = key;
        }
    }
}
