//! Comparison of short byte strings.

/// `left == right`, without a library call for the short texts that names mostly are.
#[inline(always)]
pub fn same(left: &[u8], right: &[u8]) -> bool {
    #[inline(always)]
    fn ends<const N: usize>(left: &[u8], right: &[u8]) -> bool {
        (left.first_chunk::<N>() == right.first_chunk())
            & (left.last_chunk::<N>() == right.last_chunk())
    }
    left.len() == right.len()
        && match left.len() {
            0 => true,
            1 => left[0] == right[0],
            2..4 => ends::<2>(left, right),
            4..8 => ends::<4>(left, right),
            8..=16 => ends::<8>(left, right),
            _ => left == right,
        }
}

#[test]
fn a_difference_at_any_place_is_found() {
    for length in 0..20 {
        let text = vec![b'a'; length];
        assert!(same(&text, &text) && !same(&text, &vec![b'a'; length + 1]));
        for place in 0..length {
            let mut other = text.clone();
            other[place] = b'b';
            assert!(!same(&text, &other), "byte {place} of {length}");
        }
    }
}
