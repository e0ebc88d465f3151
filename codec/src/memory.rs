//! Accounting for heap memory, and reusing it.

/// The memory behind a vector, without what its elements own.
pub(crate) fn heap_bytes<T>(vector: &Vec<T>) -> usize {
    vector.capacity() * size_of::<T>()
}

/// Empties a vector of borrows and hands its allocation to borrows of another lifetime, which
/// lets scratch space outlive the rows that it points into.
pub(crate) fn recycle<T, U>(mut vector: Vec<T>) -> Vec<U> {
    vector.clear();
    vector
        .into_iter()
        .map(|_| unreachable!("the vector is empty"))
        .collect()
}

#[test]
fn recycling_keeps_the_allocation() {
    let text = [1u8, 2];
    let mut borrows: Vec<&[u8]> = Vec::with_capacity(100);
    borrows.push(&text);
    assert_eq!(recycle::<_, &'static [u8]>(borrows).capacity(), 100);
}
