//! Members chosen at random.

use blitzkv_protocol::ReplyWriter;

use crate::commands::arguments::{REPEATED_BYTES_MAX, REPEATED_ITEMS_MAX, REPLY_TOO_LARGE};
use crate::engine::Outcome;

/// `count` different positions below `len`, or all of them, in time that follows `count`.
pub fn distinct_positions(len: usize, count: usize) -> Vec<usize> {
    if count >= len {
        return (0..len).collect();
    }
    // Floyd's algorithm: one draw for each position, with no retries.
    let mut chosen = foldhash::HashSet::default();
    for top in len - count..len {
        if !chosen.insert(fastrand::usize(..=top)) {
            chosen.insert(top);
        }
    }
    chosen.into_iter().collect()
}

/// Replies with random members of a collection of `len`: different ones for a positive `count`,
/// and perhaps the same again for a negative one. `write` writes `values_each` values.
pub fn reply_sample(
    reply: &mut ReplyWriter,
    len: usize,
    count: i64,
    values_each: usize,
    write: impl Fn(&mut ReplyWriter, usize),
) -> Outcome {
    if count >= 0 || len == 0 {
        let positions = distinct_positions(len, count.unsigned_abs() as usize);
        reply.array(positions.len() * values_each);
        positions
            .into_iter()
            .for_each(|position| write(reply, position));
        return Ok(());
    }
    if count.unsigned_abs() > REPEATED_ITEMS_MAX {
        return Err(REPLY_TOO_LARGE);
    }
    let end_max = reply.as_bytes().len() + REPEATED_BYTES_MAX;
    reply.array(-count as usize * values_each);
    for _ in count..0 {
        if reply.as_bytes().len() > end_max {
            return Err(REPLY_TOO_LARGE);
        }
        write(reply, fastrand::usize(..len));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::distinct_positions;

    #[test]
    fn every_position_is_equally_likely() {
        fastrand::seed(1);
        let mut draws = [0; 10];
        for _ in 0..5000 {
            let positions = distinct_positions(10, 4);
            assert_eq!(positions.len(), 4);
            positions
                .into_iter()
                .for_each(|position| draws[position] += 1);
        }
        assert!(
            draws.iter().all(|count| (1850..2150).contains(count)),
            "{draws:?}"
        );
    }
}
