use std::time::{Duration, Instant};

const PASSES: usize = 15;

/// The median of several passes of `pass`, which does `operations` things, in nanoseconds each.
pub fn nanoseconds_each(operations: usize, pass: impl FnMut()) -> f64 {
    nanoseconds_in_turn(operations, &mut [pass])[0]
}

/// The same for several kinds of pass, which take turns so that each sees the same machine.
pub fn nanoseconds_in_turn(operations: usize, passes: &mut [impl FnMut()]) -> Vec<f64> {
    let mut times = vec![Vec::new(); passes.len()];
    for _ in 0..PASSES {
        for (pass, times) in passes.iter_mut().zip(&mut times) {
            let started = Instant::now();
            pass();
            times.push(started.elapsed());
        }
    }
    let median = |mut times: Vec<Duration>| {
        times.sort();
        times[PASSES / 2].as_nanos() as f64 / operations as f64
    };
    times.into_iter().map(median).collect()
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
