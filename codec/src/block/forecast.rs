//! The time-series model: an autoregressive forecast, from which a column codes its difference.
//!
//! It uses integers only, so every platform forecasts alike.

use serde::{Deserialize, Serialize};

/// Weights are fixed-point numbers with this many bits after the point.
pub(crate) const WEIGHT_BITS: u32 = 12;
pub(crate) const WEIGHTS_MAX: usize = 3;

/// With `x[k]` the number `k × lag` rows back, the forecast is
///
/// ```text
/// x[1] + pull × (centre − x[1]) + weights[0] × (x[2] − x[1]) + weights[1] × (x[3] − x[1]) + ...
/// ```
///
/// Terms that reach before the block are left out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Forecast {
    /// More than 1 where several series take turns.
    pub lag: u8,
    /// A typical number, which is also the forecast for the first of a block.
    pub centre: i64,
    pub pull: i32,
    pub weights: Vec<i32>,
    /// The forecast is a multiple of this away from `x[1]`, as the column's numbers are.
    pub grain: i64,
}

impl Forecast {
    pub fn is_sound(&self) -> bool {
        self.lag > 0 && self.grain > 0 && self.weights.len() <= WEIGHTS_MAX
    }

    /// The number expected after `past`, the column's numbers so far in the block.
    #[inline]
    pub fn next(&self, past: &[i64]) -> i64 {
        let lag = usize::from(self.lag);
        let mut earlier = past.iter().rev().skip(lag - 1).step_by(lag);
        let Some(&latest) = earlier.next().or(past.last()) else {
            return self.centre;
        };
        let term = |weight: i32, number: i64| {
            i128::from(weight) * (i128::from(number) - i128::from(latest))
        };
        let terms =
            (self.weights.iter().zip(earlier)).map(|(&weight, &number)| term(weight, number));
        let sum = term(self.pull, self.centre) + terms.sum::<i128>();
        if sum == 0 {
            return latest;
        }
        let unit = i128::from(self.grain) << WEIGHT_BITS;
        let grains = (sum + unit / 2).div_euclid(unit) as i64;
        latest.wrapping_add(grains.wrapping_mul(self.grain))
    }

    pub fn describe(&self) -> String {
        let order = self.weights.len() + 1;
        match self.lag {
            1 => format!("series(order {order})"),
            lag => format!("series(order {order}, lag {lag})"),
        }
    }
}
