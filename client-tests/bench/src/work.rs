//! A closed loop of one kind of request over many connections, from one thread.

use std::io::{ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use blitzkv_protocol::write_request;
use fastrand::Rng;
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};
use pico_args::Arguments;

use crate::data::zipf::Zipf;
use crate::data::{Row, Source, write_command};
use crate::{Outcome, timing};

/// Rows whose names and values the requests use.
const EXAMPLE_ROWS: usize = 20_000;
/// Keys are drawn beforehand, so that drawing does not slow the client. They repeat after this many.
const DRAWS: usize = 1 << 22;
const PATIENCE: Duration = Duration::from_secs(60);

struct Requests {
    operation: String,
    key: Vec<u8>,
    prefix_bytes: usize,
    examples: Vec<Row>,
    draws: Vec<u32>,
    made: usize,
    random: Rng,
}

impl Requests {
    fn new(flags: &mut Arguments) -> Outcome<Self> {
        let source = Source::open(&flags.value_from_str::<_, String>("--table")?, EXAMPLE_ROWS)?;
        let rows: usize = flags.value_from_str("--rows")?;
        let mut random = Rng::with_seed(flags.value_from_str("--seed")?);
        let zipf = flags.contains("--zipf").then(|| Zipf::new(rows));
        // A large prime scatters the hot rows over the table.
        let mut draw = || {
            zipf.as_ref().map_or(random.usize(..rows), |zipf| {
                zipf.draw(&mut random) * 2_654_435_761 % rows
            })
        };
        let draws = (0..DRAWS).map(|_| draw() as u32).collect();
        let (key, _) = source.row(0);
        let examples = (0..EXAMPLE_ROWS as u64)
            .map(|number| source.row(number).1)
            .collect();
        Ok(Self {
            operation: flags.value_from_str("--operation")?,
            prefix_bytes: key.len() - 1,
            key,
            examples,
            draws,
            made: 0,
            random,
        })
    }

    /// Appends one operation and returns how many replies it gets.
    fn next(&mut self, out: &mut Vec<u8>) -> Outcome<usize> {
        let number = if self.operation == "insert" {
            self.made as u32
        } else {
            self.draws[self.made % DRAWS]
        };
        self.made += 1;
        self.key.truncate(self.prefix_bytes);
        self.key
            .extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        let key = &self.key[..];
        let example = &self.examples[self.random.usize(..EXAMPLE_ROWS)];
        let update = |out: &mut Vec<u8>| {
            let (name, value) = &example[example.len() / 2];
            write_request(out, &[b"HSET", key, name, value]);
        };
        match &self.operation[..] {
            "hgetall" => write_request(out, &[b"HGETALL", key]),
            "hget" => write_request(
                out,
                &[
                    b"HGET",
                    key,
                    &self.examples[0][self.random.usize(..self.examples[0].len())].0,
                ],
            ),
            "hset" => update(out),
            "get" => write_request(out, &[b"GET", key]),
            "set" | "insert" => write_request(out, &write_command(key, example)),
            "read-modify-write" => {
                write_request(out, &[b"HGETALL", key]);
                update(out);
                return Ok(2);
            }
            other => return Err(format!("no operation {other}").into()),
        }
        Ok(1)
    }
}

struct Connection {
    stream: TcpStream,
    unread: Vec<u8>,
    /// Values still to come; an array's header adds its items.
    owed: usize,
    sent_at: Instant,
}

impl Connection {
    fn send(&mut self, requests: &mut Requests, depth: usize, out: &mut Vec<u8>) -> Outcome {
        out.clear();
        for _ in 0..depth {
            self.owed += requests.next(out)?;
        }
        self.sent_at = Instant::now();
        // A batch is far smaller than the socket's buffer, which the last replies have emptied.
        Ok(self.stream.write_all(out)?)
    }

    /// Whether every reply has come.
    fn receive(&mut self, buffer: &mut [u8]) -> Outcome<bool> {
        while self.owed > 0 {
            match self.stream.read(buffer) {
                Ok(0) => return Err("the server closed the connection".into()),
                Ok(length) => self.unread.extend_from_slice(&buffer[..length]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
                Err(error) => return Err(error.into()),
            }
            self.skip_values()?;
        }
        Ok(true)
    }

    fn skip_values(&mut self) -> Outcome {
        let mut rest = &self.unread[..];
        while let Some(line_end) = rest.iter().position(|&byte| byte == b'\n') {
            let number = || {
                rest[1..line_end - 1]
                    .iter()
                    .fold(0, |sum, digit| sum * 10 + usize::from(digit - b'0'))
            };
            let (body_bytes, items) = match rest[..2] {
                [b'-', _] | [b'$', b'-'] | [b'*', b'0'] => {
                    return Err(
                        format!("unexpected reply {}", rest[..line_end].escape_ascii()).into(),
                    );
                }
                [b'$', _] => (number() + 2, 0),
                [b'*', _] => (0, number()),
                _ => (0, 0),
            };
            let Some(after) = rest.get(line_end + 1 + body_bytes..) else {
                break;
            };
            (rest, self.owed) = (after, self.owed + items - 1);
        }
        self.unread.drain(..self.unread.len() - rest.len());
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

/// Latencies are those of a whole pipeline.
pub fn run(flags: &mut Arguments) -> Outcome {
    let mut requests = Requests::new(flags)?;
    let (port, pid): (u16, u32) = (
        flags.value_from_str("--port")?,
        flags.value_from_str("--pid")?,
    );
    let (connection_count, depth): (usize, usize) = (
        flags.value_from_str("--connections")?,
        flags.value_from_str("--pipeline")?,
    );
    let duration = Duration::from_secs_f64(flags.value_from_str("--seconds")?);
    let operations_max = flags
        .opt_value_from_str("--operations")?
        .unwrap_or(usize::MAX);
    // A command, such as BGSAVE, whose effect on the other requests is to be measured.
    let trigger: Option<String> = flags.opt_value_from_str("--trigger")?;

    let (mut poll, mut events) = (Poll::new()?, Events::with_capacity(connection_count));
    let mut connections = Vec::new();
    for number in 0..connection_count {
        let stream = std::net::TcpStream::connect(("127.0.0.1", port))?;
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        let mut stream = TcpStream::from_std(stream);
        poll.registry()
            .register(&mut stream, Token(number), Interest::READABLE)?;
        connections.push(Connection {
            stream,
            unread: Vec::new(),
            owed: 0,
            sent_at: Instant::now(),
        });
    }
    let mut side = std::net::TcpStream::connect(("127.0.0.1", port))?;

    let (mut out, mut buffer, mut latencies) =
        (Vec::new(), vec![0; 1 << 16], Vec::with_capacity(1 << 22));
    let (started, cpu_before) = (Instant::now(), cpu_seconds(pid)?);
    if let Some(command) = &trigger {
        side.write_all(format!("{command}\r\n").as_bytes())?;
    }
    connections
        .iter_mut()
        .try_for_each(|connection| connection.send(&mut requests, depth, &mut out))?;
    let mut active = connection_count;
    while active > 0 {
        poll.poll(&mut events, Some(PATIENCE))?;
        if events.is_empty() {
            return Err("the server stopped answering".into());
        }
        for event in &events {
            let connection = &mut connections[event.token().0];
            if connection.owed > 0 && connection.receive(&mut buffer)? {
                let now = Instant::now();
                latencies.push(now - connection.sent_at);
                if now - started < duration && requests.made < operations_max {
                    connection.send(&mut requests, depth, &mut out)?;
                } else {
                    active -= 1;
                }
            }
        }
    }
    println!(
        "operations_per_second {}",
        requests.made as f64 / started.elapsed().as_secs_f64()
    );
    println!(
        "cpu_us {}",
        (cpu_seconds(pid)? - cpu_before) * 1e6 / requests.made as f64
    );
    timing::print_latencies(latencies);
    if trigger.is_some() && side.read(&mut buffer).map(|_| buffer[0])? != b'+' {
        return Err("the server refused the trigger".into());
    }
    Ok(())
}
