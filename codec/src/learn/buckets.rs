//! Histograms for the numeric model: quantiles first, then cuts wherever the density changes.

use std::collections::BinaryHeap;

use super::Part;
use crate::value::number::Edges;

/// An edge and its symbol.
pub(super) const BUCKET_BYTES: f64 = 15.0;
/// A cut must gain this much beyond its memory, or it only fits the sample's noise.
const NOISE_BITS: f64 = 9.0;
const CUTS_TRIED: usize = 12;

/// Numbers in rising order, in multiples of a grain.
pub(super) struct Sorted {
    grain: i64,
    distinct: Vec<i64>,
    /// How many numbers are below each distinct one, and last how many there are.
    below: Vec<u32>,
}

/// The numbers `low..high`, of which `distinct[first..end]` occur.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Bucket {
    low: i64,
    high: i64,
    first: usize,
    end: usize,
}

impl Sorted {
    /// Nearly all `numbers` should be multiples of `grain`; no bucket will be narrower.
    pub fn new(numbers: impl Iterator<Item = i64>, grain: i64) -> Self {
        let grains = |number: i64| {
            if grain == 1 {
                number
            } else {
                number.div_euclid(grain)
            }
        };
        let mut sorted: Vec<i64> = numbers
            .map(|number| grains(number).clamp(i64::MIN / grain, i64::MAX / grain - 1))
            .collect();
        sorted.sort_unstable();
        let (mut distinct, mut below) = (Vec::new(), vec![0]);
        for run in sorted.chunk_by(|a, b| a == b) {
            distinct.push(run[0]);
            below.push(below[below.len() - 1] + run.len() as u32);
        }
        Self {
            grain,
            distinct,
            below,
        }
    }

    pub fn distinct(&self) -> usize {
        self.distinct.len()
    }

    fn count(&self) -> u32 {
        self.below[self.distinct.len()]
    }

    /// The cost of a bucket's numbers, less a term that no cut changes.
    fn bits(&self, bucket: Bucket) -> f64 {
        match f64::from(self.below[bucket.end] - self.below[bucket.first]) {
            0.0 => 0.0,
            count => count * (bucket.high.abs_diff(bucket.low) as f64 / count).log2(),
        }
    }

    /// The best cut just before or after one of a few of the bucket's numbers, and its gain.
    fn best_cut(&self, bucket: Bucket) -> Option<(u64, Bucket, Bucket)> {
        let inside = bucket.end - bucket.first;
        let tried = Part::new(CUTS_TRIED, inside)
            .items()
            .chain(inside.checked_sub(1))
            .map(|offset| bucket.first + offset);
        let cuts = tried.flat_map(|index| {
            [
                (self.distinct[index], index),
                (self.distinct[index] + 1, index + 1),
            ]
        });
        let whole = self.bits(bucket);
        let halves = cuts
            .filter(|&(at, _)| bucket.low < at && at < bucket.high)
            .map(|(at, index)| {
                let (left, right) = (
                    Bucket {
                        high: at,
                        end: index,
                        ..bucket
                    },
                    Bucket {
                        low: at,
                        first: index,
                        ..bucket
                    },
                );
                (
                    (whole - self.bits(left) - self.bits(right)) as u64,
                    left,
                    right,
                )
            });
        halves.max()
    }

    /// At most `buckets_max` buckets, about `quantiles` of which are cut whether that pays or not,
    /// so that contexts have something to tell apart.
    pub fn edges(&self, quantiles: usize, buckets_max: usize, byte_bits: f64) -> Edges {
        let (Some(&low), Some(&last)) = (self.distinct.first(), self.distinct.last()) else {
            return Edges(vec![0]);
        };
        let (share, mut edges, mut taken) = (self.count().div_ceil(quantiles as u32), vec![low], 0);
        for (index, &number) in self.distinct.iter().enumerate() {
            let (before, through) = (self.below[index], self.below[index + 1]);
            if through - before >= share {
                edges.extend([number, number + 1]);
                taken = through;
            } else if before - taken >= share {
                edges.push(number);
                taken = before;
            }
        }
        edges.push(last + 1);
        edges.dedup();
        let index_of = |edge: i64| self.distinct.partition_point(|&number| number < edge);
        let bucket = |pair: &[i64]| Bucket {
            low: pair[0],
            high: pair[1],
            first: index_of(pair[0]),
            end: index_of(pair[1]),
        };
        let mut cuts: BinaryHeap<_> = edges
            .windows(2)
            .filter_map(|pair| self.best_cut(bucket(pair)))
            .collect();
        while let Some((gain, left, right)) = cuts.pop()
            && gain as f64 > NOISE_BITS + BUCKET_BYTES * byte_bits
            && edges.len() <= buckets_max
        {
            edges.push(right.low);
            cuts.extend(
                [left, right]
                    .into_iter()
                    .filter_map(|half| self.best_cut(half)),
            );
        }
        edges.sort_unstable();
        Edges(edges.iter().map(|edge| edge * self.grain).collect())
    }

    /// Roughly what all the numbers cost without a context.
    pub fn cost_bits(&self) -> f64 {
        let edges = self.edges(4, 32, 0.0).0;
        let index_of = |edge: i64| self.distinct.partition_point(|&number| number < edge);
        let bits = edges.windows(2).map(|pair| {
            let (low, high) = (pair[0] / self.grain, pair[1] / self.grain);
            self.bits(Bucket {
                low,
                high,
                first: index_of(low),
                end: index_of(high),
            }) + NOISE_BITS
        });
        bits.sum::<f64>() + f64::from(self.count()) * f64::from(self.count().max(1)).log2()
    }
}
