//! A closed loop of one kind of request over many connections, from one thread.
//!
//! A shared machine changes speed from one second to the next, so several servers take short turns
//! at the same requests, and each sees the same machine.

mod connection;
mod requests;

use std::io::{Read, Write};
use std::time::{Duration, Instant};

use mio::{Events, Poll, Token};
use pico_args::Arguments;

use crate::{Outcome, timing};
use connection::Connection;
pub use requests::Requests;

const TURN: Duration = Duration::from_millis(50);
const PATIENCE: Duration = Duration::from_secs(60);

/// The load on one server.
struct Load {
    poll: Poll,
    connections: Vec<Connection>,
    depth: usize,
    requests: Requests,
    operations_max: usize,
    elapsed: Duration,
    /// Those of whole pipelines.
    latencies: Vec<Duration>,
}

impl Load {
    /// Keeps every connection busy for `duration`, and waits for the last replies.
    fn take_turn(&mut self, duration: Duration) -> Outcome {
        let (mut out, mut buffer) = (Vec::new(), [0; 1 << 16]);
        let (started, mut active) = (Instant::now(), self.connections.len());
        let mut events = Events::with_capacity(active);
        for connection in &mut self.connections {
            connection.send(&mut self.requests, self.depth, &mut out)?;
        }
        while active > 0 {
            self.poll.poll(&mut events, Some(PATIENCE))?;
            if events.is_empty() {
                return Err("the server stopped answering".into());
            }
            for event in &events {
                let connection = &mut self.connections[event.token().0];
                if connection.owed > 0 && connection.receive(&mut buffer)? {
                    let now = Instant::now();
                    self.latencies.push(now - connection.sent_at);
                    if now - started < duration && self.requests.made < self.operations_max {
                        connection.send(&mut self.requests, self.depth, &mut out)?;
                    } else {
                        active -= 1;
                    }
                }
            }
        }
        self.elapsed += started.elapsed();
        Ok(())
    }
}

/// The CPU time of a process with all its threads, to a hundredth of a second.
fn cpu_seconds(pid: u32) -> Outcome<f64> {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat"))?;
    let after_name = stat.rsplit(')').next().unwrap_or_default();
    let ticks: Result<u64, _> = after_name
        .split_whitespace()
        .skip(11)
        .take(2)
        .map(str::parse::<u64>)
        .sum();
    Ok(ticks? as f64 / 100.0)
}

/// Each server is a `--port` and a `--pid`. They share one `--rows`, or have one each. A server's
/// figures start with its port.
pub fn run(flags: &mut Arguments) -> Outcome {
    let requests = Requests::from_flags(flags)?;
    let (ports, pids): (Vec<u16>, Vec<u32>) = (
        flags.values_from_str("--port")?,
        flags.values_from_str("--pid")?,
    );
    if requests.is_empty() || ports.is_empty() || ports.len() != pids.len() {
        return Err("each server needs a --port, a --pid and --rows".into());
    }
    let (connection_count, depth) = (
        flags.value_from_str("--connections")?,
        flags.value_from_str("--pipeline")?,
    );
    let duration = Duration::from_secs_f64(flags.value_from_str("--seconds")?);
    let operations_max = flags
        .opt_value_from_str("--operations")?
        .unwrap_or(usize::MAX);
    // A command, such as BGSAVE, whose effect on the other requests is to be measured.
    let trigger: Option<String> = flags.opt_value_from_str("--trigger")?;

    let (mut loads, mut sides) = (Vec::new(), Vec::new());
    for (&port, requests) in ports.iter().zip(requests.iter().cycle()) {
        let poll = Poll::new()?;
        let connections = (0..connection_count)
            .map(|number| Connection::open(port, &poll, Token(number)))
            .collect::<Outcome<_>>()?;
        let (requests, latencies) = (requests.clone(), Vec::with_capacity(1 << 22));
        loads.push(Load {
            poll,
            connections,
            depth,
            requests,
            operations_max,
            elapsed: Duration::ZERO,
            latencies,
        });
    }
    let cpu_now = || {
        pids.iter()
            .map(|&pid| cpu_seconds(pid))
            .collect::<Outcome<Vec<_>>>()
    };
    let cpu_before = cpu_now()?;
    for (&port, command) in ports.iter().zip(trigger.iter().cycle()) {
        let mut side = std::net::TcpStream::connect(("127.0.0.1", port))?;
        side.write_all(format!("{command}\r\n").as_bytes())?;
        sides.push(side);
    }
    let turn = if loads.len() == 1 { duration } else { TURN };
    let has_work =
        |load: &&mut Load| load.elapsed < duration && load.requests.made < operations_max;
    while let Some(load) = loads
        .iter_mut()
        .filter(has_work)
        .min_by_key(|load| load.elapsed)
    {
        load.take_turn(turn)?;
    }

    let cpu = cpu_now()?
        .into_iter()
        .zip(cpu_before)
        .map(|(after, before)| after - before);
    for ((port, load), cpu_seconds) in ports.iter().zip(loads).zip(cpu) {
        let operations = load.requests.made as f64;
        println!(
            "{port}.operations_per_second {}",
            operations / load.elapsed.as_secs_f64()
        );
        println!("{port}.cpu_us {}", cpu_seconds * 1e6 / operations);
        timing::print_latencies(*port, load.latencies);
    }
    for mut side in sides {
        let mut first = [0];
        side.read_exact(&mut first)?;
        if first != *b"+" {
            return Err("the server refused the trigger".into());
        }
    }
    Ok(())
}
