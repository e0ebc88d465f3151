//! The longest common subsequence of two strings.

use super::string_bytes_max;
use crate::commands::arguments::{Options, check_allocation, integer, is};
use crate::engine::{Arguments, CommandError, Context, Outcome};
use crate::store::StoreError;

/// Redis spends this on each pair of positions, and refuses a table above `proto-max-bulk-len`.
/// The same limit bounds our time and memory.
const CELL_BYTES: usize = 4;

/// Bytes that follow one another in both strings.
#[derive(Debug, PartialEq, Eq)]
struct Run {
    starts: [usize; 2],
    length: usize,
}

pub fn lcs(cx: &mut Context, arguments: Arguments) -> Outcome {
    let mut read = |key| match cx.db.entry(key).string() {
        Err(StoreError::WrongType) => Err(CommandError::fixed(
            "ERR The specified keys must contain string values",
        )),
        value => Ok(value?.unwrap_or_default().to_vec()),
    };
    let (first, second) = (read(arguments[1])?, read(arguments[2])?);
    let (mut wants_length, mut wants_runs, mut with_lengths, mut run_length_min) =
        (false, false, false, 0);
    let mut options = Options(&arguments[3..]);
    while let Some(option) = options.next() {
        match option {
            _ if is(option, "len") => wants_length = true,
            _ if is(option, "idx") => wants_runs = true,
            _ if is(option, "withmatchlen") => with_lengths = true,
            _ if is(option, "minmatchlen") => run_length_min = integer(options.value()?)?,
            _ => return Err(CommandError::SYNTAX),
        }
    }
    if wants_length && wants_runs {
        return Err(CommandError::fixed(
            "ERR If you want both the length and indexes, please just use IDX.",
        ));
    }
    let table_bytes = (first.len() + 1).saturating_mul((second.len() + 1) * CELL_BYTES);
    if table_bytes > string_bytes_max(cx) {
        return Err(CommandError::fixed(
            "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }

    check_allocation(table_bytes)?;
    let mut runs = common_runs(&first, &second);
    let length = runs.iter().map(|run| run.length).sum();
    if wants_runs {
        runs.retain(|run| run.length as i64 >= run_length_min);
        cx.reply.map(2);
        cx.reply.bulk("matches");
        reply_runs(cx, &runs, with_lengths);
        cx.reply.bulk("len");
        cx.reply.count(length);
    } else if wants_length {
        cx.reply.count(length);
    } else {
        let pieces = runs
            .iter()
            .rev()
            .flat_map(|run| &first[run.starts[0]..][..run.length]);
        cx.reply.bulk(pieces.copied().collect::<Vec<u8>>());
    }
    Ok(())
}

fn reply_runs(cx: &mut Context, runs: &[Run], with_lengths: bool) {
    cx.reply.array(runs.len());
    for run in runs {
        cx.reply.array(2 + usize::from(with_lengths));
        for start in run.starts {
            cx.reply.array(2);
            cx.reply.count(start);
            cx.reply.count(start + run.length - 1);
        }
        if with_lengths {
            cx.reply.count(run.length);
        }
    }
}

/// The runs of the subsequence, last first. Among equally long ones it is the one Redis picks.
fn common_runs(first: &[u8], second: &[u8]) -> Vec<Run> {
    let words = second.len().div_ceil(64);
    let table = flat_steps(first, second, words);
    let mut runs: Vec<Run> = Vec::new();
    let (mut row, mut column) = (first.len(), second.len());
    while row > 0 && column > 0 {
        if first[row - 1] == second[column - 1] {
            let run = runs.pop_if(|run| run.starts == [row, column]);
            (row, column) = (row - 1, column - 1);
            let length = run.map_or(1, |run| run.length + 1);
            runs.push(Run {
                starts: [row, column],
                length,
            });
        } else if table[row * words + (column - 1) / 64] >> ((column - 1) % 64) & 1 == 1 {
            column -= 1;
        } else {
            row -= 1;
        }
    }
    runs
}

/// The classic table at one bit a cell, built 64 cells at a time. Bit `j` of row `i` is set if
/// `second[j]` adds nothing to what `second[..j]` shares with `first[..i]`.
fn flat_steps(first: &[u8], second: &[u8], words: usize) -> Vec<u64> {
    let mut places_of: [Vec<u64>; 256] = std::array::from_fn(|_| Vec::new());
    first
        .iter()
        .for_each(|&byte| places_of[usize::from(byte)].resize(words, 0));
    for (column, &byte) in second.iter().enumerate() {
        if let Some(word) = places_of[usize::from(byte)].get_mut(column / 64) {
            *word |= 1 << (column % 64);
        }
    }
    let mut table = Vec::with_capacity((first.len() + 1) * words);
    table.resize(words, u64::MAX);
    for &byte in first {
        let mut carry = false;
        for &places in &places_of[usize::from(byte)] {
            let above = table[table.len() - words];
            let sum;
            (sum, carry) = above.carrying_add(above & places, carry);
            table.push(sum | above & !places);
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::common_runs;

    fn length_by_the_textbook(first: &[u8], second: &[u8]) -> usize {
        let mut row = vec![0; second.len() + 1];
        for byte in first {
            let above = row.clone();
            for (at, other) in second.iter().enumerate() {
                row[at + 1] = if byte == other {
                    above[at] + 1
                } else {
                    row[at].max(above[at + 1])
                };
            }
        }
        row[second.len()]
    }

    #[test]
    fn finds_a_longest_common_subsequence() {
        let mut rng = fastrand::Rng::with_seed(1);
        for letters in (1..60).map(|round| round % 20 + 1) {
            let mut text =
                || -> Vec<u8> { (0..rng.usize(..200)).map(|_| rng.u8(..letters)).collect() };
            let (first, second) = (text(), text());
            let runs = common_runs(&first, &second);
            let mut ends = [first.len(), second.len()];
            for run in &runs {
                let [left, right] = run.starts.map(|start| start..start + run.length);
                assert!(left.end <= ends[0] && right.end <= ends[1]);
                assert_eq!(first[left], second[right]);
                ends = run.starts;
            }
            let length: usize = runs.iter().map(|run| run.length).sum();
            assert_eq!(length, length_by_the_textbook(&first, &second));
        }
    }
}
