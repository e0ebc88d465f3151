//! Keeps a server's threads busy from a client that costs almost nothing: it sends long pipelines
//! that were prepared beforehand, and does not parse the replies. The caller must check for errors.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::{Duration, Instant};

use pico_args::Arguments;

use crate::Outcome;
use crate::work::Requests;

const CONNECTIONS: usize = 8;
const PIPELINE: usize = 4000;
/// For each connection. Together they have a million requests, which then repeat.
const PIPELINES: usize = 32;
const LAST_REQUEST: &[u8] = b"*1\r\n$4\r\nPING\r\n";
const LAST_REPLY: &[u8] = b"+PONG\r\n";

pub fn run(flags: &mut Arguments) -> Outcome {
    let port: u16 = flags.value_from_str("--port")?;
    let time = Duration::from_secs_f64(flags.value_from_str("--seconds")?);
    let mut requests = Requests::from_flags(flags)?.pop().ok_or("no --rows")?;
    let mut prepare = |_| {
        let mut bytes = Vec::new();
        (0..PIPELINE).for_each(|_| _ = requests.next(&mut bytes));
        bytes.extend_from_slice(LAST_REQUEST);
        bytes
    };
    let pipelines: Vec<_> = (0..CONNECTIONS * PIPELINES).map(&mut prepare).collect();
    let started = Instant::now();
    let operations = thread::scope(|scope| {
        let start = |own| scope.spawn(move || flood(port, own, started + time));
        let clients: Vec<_> = pipelines.chunks(PIPELINES).map(start).collect();
        let counts = clients
            .into_iter()
            .map(|it| it.join().expect("a client panicked"));
        counts.sum::<Outcome<usize>>()
    })?;
    let rate = operations as f64 / started.elapsed().as_secs_f64();
    println!("operations {operations}\noperations_per_second {rate}");
    Ok(())
}

/// Returns how many operations were answered.
fn flood(port: u16, pipelines: &[Vec<u8>], deadline: Instant) -> Outcome<usize> {
    let mut stream = TcpStream::connect(("127.0.0.1", port))?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(Duration::from_secs(120)))?;
    let (mut replies, mut operations) = (vec![0; 1 << 20], 0);
    for pipeline in pipelines
        .iter()
        .cycle()
        .take_while(|_| Instant::now() < deadline)
    {
        stream.write_all(pipeline)?;
        let mut end = 0;
        while !replies[..end].ends_with(LAST_REPLY) {
            end += match stream.read(&mut replies[end..])? {
                0 => return Err("the replies are too long, or the server has gone".into()),
                bytes => bytes,
            };
        }
        operations += PIPELINE;
    }
    Ok(operations)
}
