use fastrand::Rng;

/// YCSB's skew.
const EXPONENT: f64 = 0.99;

/// Ranks from 0, the low ones most often.
pub struct Zipf {
    cumulative: Vec<f64>,
}

impl Zipf {
    pub fn new(count: usize) -> Self {
        let mut sum = 0.0;
        let add = |rank: usize| {
            sum += (rank as f64).powf(-EXPONENT);
            sum
        };
        Self {
            cumulative: (1..=count).map(add).collect(),
        }
    }

    pub fn draw(&self, random: &mut Rng) -> usize {
        let point = random.f64() * self.cumulative[self.cumulative.len() - 1];
        self.cumulative.partition_point(|&sum| sum < point)
    }
}
