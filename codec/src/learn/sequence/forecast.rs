//! Fits the time-series model, and offers its residuals to the search as views of the column.

use super::Past;
use crate::block::forecast::{Forecast, WEIGHT_BITS, WEIGHTS_MAX};
use crate::learn::profile::{Profile, Seen};
use crate::learn::structure::Choice;
use crate::learn::view::View;
use crate::learn::{Terms, cheapest, spread};
use crate::value::number;

const LAG_MAX: u8 = 64;
const POINTS_MAX: usize = 2048;
/// What a candidate must save on each number, roughly counted, to be tried in full.
const PROMISE_BITS_MIN: f64 = 0.15;
/// The pull and the weights.
const TERMS: usize = WEIGHTS_MAX + 1;

/// The number that each of the column's values spells.
pub(super) fn numbers(choice: &Choice, past: &Past) -> Vec<Option<i64>> {
    let parse = |(_, text)| number::parse(&choice.profile.spelling.forms, text);
    let parsed = past.cells.iter().map(parse);
    parsed.map(|parsed| Some(parsed?.number)).collect()
}

/// The forecast for each of the column's values.
pub(super) fn bases(forecast: &Forecast, numbers: &[Option<i64>], past: &Past) -> Vec<i64> {
    let (mut bases, mut known) = (Vec::with_capacity(numbers.len()), Vec::new());
    for block in &past.blocks {
        known.clear();
        for &number in &numbers[block.clone()] {
            bases.push(forecast.next(&known));
            known.extend(number);
        }
    }
    bases
}

/// Gives the column with this number the views of its best forecast's residuals, with itself as
/// their base. `places` are those of the seen rows' values.
pub(super) fn offer(
    choice: &mut Choice,
    column: usize,
    past: &Past,
    places: &[Option<u32>],
    terms: Terms,
) -> Option<Forecast> {
    if choice.profile.spelling.forms.is_empty() {
        return None;
    }
    let numbers = numbers(choice, past);
    let candidates = candidates(&numbers, past, choice.profile.spelling.grain);
    let trials = candidates.into_iter().filter_map(|forecast| {
        let bases = bases(&forecast, &numbers, past);
        let see = |place: u32| Seen::Number {
            number: bases[place as usize],
            form: 0,
            repeated: None,
        };
        let seen = places.iter().map(|place| place.map_or(Seen::Absent, see));
        let forecasts = Profile {
            spelling: choice.profile.spelling.clone(),
            words: Vec::new(),
            repeated: Vec::new(),
            seen: seen.collect(),
            count: numbers.len(),
        };
        let views = View::bucketed(&choice.profile, Some((column, &forecasts)), terms);
        let (cost_bits, ()) = cheapest(views.iter().map(|view| (view.cost_bits, ())))?;
        Some((cost_bits, (forecast, views)))
    });
    let (_, (forecast, views)) = cheapest(trials)?;
    choice.views.extend(views);
    Some(forecast)
}

/// A number, after those before it in its block.
type Point<'a> = (&'a [i64], i64);

/// The forecasts worth a trial: an earlier number as it is, which keeps the residuals on the
/// lattice that rounded readings lie on, and the best with weights.
fn candidates(numbers: &[Option<i64>], past: &Past, grain: i64) -> Vec<Forecast> {
    let series: Vec<i64> = numbers.iter().copied().flatten().collect();
    let (mut points, mut end) = (Vec::<Point>::new(), 0);
    for block in &past.blocks {
        let start = end;
        end += numbers[block.clone()].iter().flatten().count();
        points.extend((start + 1..end).map(|at| (&series[start..at], series[at])));
    }
    // An odd count, lest the points fall in step with series that take turns.
    let points = spread(&points, POINTS_MAX - 1);
    let Some(centre) = quantile(points.iter().map(|point| point.1).collect(), 0.5) else {
        return Vec::new();
    };
    let rough_bits = |forecast: &Forecast, history: bool| {
        let misses = points.iter().map(|&(earlier, number)| {
            number.wrapping_sub(forecast.next(if history { earlier } else { &[] }))
        });
        let misses: Vec<i64> = misses.collect();
        // A steady rise costs nothing.
        let usual = quantile(misses.clone(), 0.5).unwrap_or(0);
        let bits = |miss: &i64| (1.0 + miss.abs_diff(usual) as f64 / grain as f64).log2();
        misses.iter().map(bits).sum::<f64>() / misses.len() as f64
    };
    let repeat = |lag| Forecast {
        lag,
        centre,
        pull: 0,
        weights: Vec::new(),
        grain,
    };
    let price = |forecast: Forecast| {
        let handicap = if forecast.lag > 1 {
            PROMISE_BITS_MIN
        } else {
            0.0
        };
        (rough_bits(&forecast, true) + handicap, forecast)
    };
    let plain = cheapest((1..=LAG_MAX).map(repeat).map(price)).expect("there are lags");
    let lags = [1]
        .into_iter()
        .chain(Some(plain.1.lag).filter(|&lag| lag > 1));
    let weighted = lags.flat_map(|lag| {
        let straight_line = Forecast {
            weights: vec![-1 << WEIGHT_BITS],
            ..repeat(lag)
        };
        regress(repeat(lag), &points)
            .into_iter()
            .chain([straight_line])
    });
    let weighted = cheapest(weighted.map(price)).filter(|weighted| weighted.0 < plain.0);
    let limit = rough_bits(&plain.1, false) - PROMISE_BITS_MIN;
    let promising = [plain].into_iter().chain(weighted);
    let promising = promising.filter(|candidate| candidate.0 < limit);
    promising.map(|candidate| candidate.1).collect()
}

fn quantile<T: Ord + Copy>(mut values: Vec<T>, share: f64) -> Option<T> {
    let rank = (values.len().checked_sub(1)? as f64 * share) as usize;
    Some(*values.select_nth_unstable(rank).1)
}

/// Fits the pull and the weights by least squares, without the jumps that would dominate it.
fn regress(forecast: Forecast, points: &[Point]) -> Option<Forecast> {
    let lag = usize::from(forecast.lag);
    // The factors of the terms, then the step that they should add up to.
    let equations = points.iter().map(|&(earlier, number)| {
        let back = |steps: usize| earlier.len().checked_sub(steps * lag).map(|at| earlier[at]);
        let latest = back(1).unwrap_or(earlier[earlier.len() - 1]);
        std::array::from_fn(|term| match term {
            0 => forecast.centre.wrapping_sub(latest),
            TERMS => number.wrapping_sub(latest),
            _ => back(term + 1).map_or(0, |number| number.wrapping_sub(latest)),
        })
    });
    let equations: Vec<[i64; TERMS + 1]> = equations.collect();
    let jump = |equation: &[i64; TERMS + 1]| equation[1..].iter().map(|x| x.unsigned_abs()).max();
    let jump_max = quantile(equations.iter().map(jump).collect(), 0.97)?;
    let mut normal = [[0.0; TERMS + 1]; TERMS];
    for equation in equations
        .iter()
        .filter(|equation| jump(equation) <= jump_max)
    {
        for (row, &factor) in normal.iter_mut().zip(equation) {
            for (sum, &other) in row.iter_mut().zip(equation) {
                *sum += factor as f64 * other as f64;
            }
        }
    }
    let [pull, weights @ ..] =
        solve(normal).map(|weight| (weight * f64::from(1 << WEIGHT_BITS)).round() as i32);
    Some(Forecast {
        pull,
        weights: weights.into(),
        ..forecast
    })
}

/// Solves normal equations by elimination. A little ridge gives a term that is always zero, or a
/// copy of another, a solution too.
fn solve(mut rows: [[f64; TERMS + 1]; TERMS]) -> [f64; TERMS] {
    for (term, row) in rows.iter_mut().enumerate() {
        row[term] += 1e-9 * (1.0 + row[term]);
    }
    for term in 0..TERMS {
        let pivot = rows[term].map(|value| value / rows[term][term]);
        for row in &mut rows {
            let factor = row[term];
            (row.iter_mut().zip(pivot)).for_each(|(value, unit)| *value -= factor * unit);
        }
        rows[term] = pivot;
    }
    rows.map(|row| row[TERMS])
}
