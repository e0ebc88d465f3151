use std::time::{Duration, Instant};

const PASSES: usize = 5;

/// The median of several passes of `pass`, which does `operations` things, in nanoseconds each.
pub fn nanoseconds_each(operations: usize, mut pass: impl FnMut()) -> f64 {
    let mut times = [(); PASSES].map(|()| {
        let started = Instant::now();
        pass();
        started.elapsed()
    });
    times.sort();
    times[PASSES / 2].as_nanos() as f64 / operations as f64
}

pub fn print_latencies(port: u16, mut latencies: Vec<Duration>) {
    latencies.sort_unstable();
    let slow = latencies
        .iter()
        .rev()
        .take_while(|it| it.as_secs_f64() > 0.01)
        .count();
    println!(
        "{port}.waits {}\n{port}.waits_over_10_ms {slow}",
        latencies.len()
    );
    for (name, share) in [("p50", 0.5), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)] {
        let latency = latencies[((latencies.len() - 1) as f64 * share) as usize];
        println!("{port}.{name}_us {}", latency.as_secs_f64() * 1e6);
    }
}
