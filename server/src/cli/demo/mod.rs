//! `blitzkv demo`: loads generated orders into a running server and shows what they take.

mod orders;

use std::ffi::OsString;
use std::io;
use std::time::Duration;

use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressFinish, ProgressStyle};

use super::Failure;
use crate::remote::{Remote, Reply};

const USAGE: &str = "\
Loads generated orders into a running server, reads them back and prints what they take.
They stay there, as the hashes demo:order:<number>. A password is read from REDISCLI_AUTH.

Usage: blitzkv demo [--host 127.0.0.1] [--port 6379] [--rows 500000]";
const KEYSPACE: &str = "demo:order:*";
const BATCH_ROWS: u64 = 1000;
const POLL: Duration = Duration::from_millis(100);

struct Options {
    host: String,
    port: u16,
    rows: u64,
}

impl Options {
    /// `None` if help was asked for.
    fn parse(arguments: impl Iterator<Item = OsString>) -> Result<Option<Self>, Failure> {
        let mut options = Self {
            host: "127.0.0.1".into(),
            port: 6379,
            rows: 500_000,
        };
        let mut words = arguments.map(|word| word.to_string_lossy().into_owned());
        while let Some(flag) = words.next() {
            let mut value = || words.next().ok_or_else(|| format!("{flag} needs a value"));
            match flag.as_str() {
                "--help" | "-h" => return Ok(None),
                "--host" => options.host = value()?,
                "--port" => {
                    options.port = value()?.parse().map_err(|_| "--port needs a port number")?
                }
                "--rows" => {
                    options.rows = value()?
                        .parse()
                        .ok()
                        .filter(|&rows| rows > 0)
                        .ok_or("--rows needs a number above 0")?
                }
                _ => {
                    return Err(
                        format!("demo has no option {flag:?}; see blitzkv demo --help").into(),
                    );
                }
            }
        }
        Ok(Some(options))
    }
}

pub(super) fn run(arguments: impl Iterator<Item = OsString>) -> Result<(), Failure> {
    let Some(Options { host, port, rows }) = Options::parse(arguments)? else {
        println!("{USAGE}");
        return Ok(());
    };
    let mut server = Remote::connect(&host, port).map_err(|cause| format!("no server answers on {host} port {port} ({cause}); start one with `blitzkv` or `cargo run --release`"))?;
    if let Some(password) = std::env::var_os("REDISCLI_AUTH") {
        server.call(&[b"AUTH", password.as_encoded_bytes()])?;
    }
    server.call(&["BLITZ.STATS"])?;
    let is_reload = server.call(&["EXISTS", &key(0)])?.integer() == Some(1);
    let resident_before = resident_bytes(&mut server)?;
    load(&mut server, rows)?;
    let stats = settle(&mut server)?;
    verify(&mut server, rows)?;
    let growth = resident_bytes(&mut server)?.saturating_sub(resident_before);

    let figure = |name| count(&stats, name);
    let line = |label: &str, bytes: u64| {
        println!(
            "  {label:<38}{:>11}{:>8.1} bytes a row",
            HumanBytes(bytes).to_string(),
            bytes as f64 / figure("rows").max(1) as f64
        )
    };
    let compressed = figure("stored_bytes") + figure("model_bytes");
    println!("{} orders were read back unchanged.", HumanCount(rows));
    line("Field names and values as sent", figure("raw_bytes"));
    line("Compressed, with their model", compressed);
    line("Growth of the server's resident memory", growth);
    let saving = if is_reload {
        "The orders were there already, so the saving in resident memory cannot be measured.".into()
    } else {
        describe_saving(figure("raw_bytes"), growth)
    };
    println!("{saving} Try: redis-cli -p {port} HGETALL {}", key(0));
    println!("{}", point_to_page(&mut server, &host, port)?);
    Ok(())
}

fn point_to_page(server: &mut Remote, host: &str, port: u16) -> io::Result<String> {
    // The error of a server that keeps `CONFIG` from us reads as no port.
    server.send(&["CONFIG", "GET", "metrics-port"]);
    let setting = server.receive()?;
    let page_port = (setting.field("metrics-port"))
        .and_then(|it| str::from_utf8(it.bytes()).ok()?.parse::<u16>().ok());
    let host = match host.contains(':') {
        true => format!("[{host}]"),
        false => host.into(),
    };
    Ok(match page_port {
        Some(0) | None => format!(
            "See each field's cost: blitzkv report --fields redis://{host}:{port}\n\
             A server started with --metrics-port 9121 has a status page on that port."
        ),
        Some(page_port) => {
            format!("See each field's cost on the status page: http://{host}:{page_port}/")
        }
    })
}

fn describe_saving(sent_bytes: u64, growth_bytes: u64) -> String {
    if growth_bytes == 0 {
        return "The server reused free pages, so the saving in resident memory cannot be measured.".into();
    }
    let factor = sent_bytes as f64 / growth_bytes as f64;
    if factor > 1.0 {
        format!("The saving in resident memory is {factor:.1} times.")
    } else {
        "There is no saving in resident memory with so few rows.".into()
    }
}

fn key(number: u64) -> String {
    KEYSPACE.replace('*', &number.to_string())
}

fn load(server: &mut Remote, rows: u64) -> Result<(), Failure> {
    let request = |server: &mut Remote, number| {
        let (key, order) = (key(number), orders::order(number));
        let fields = order.iter().flat_map(|(name, value)| [*name, value]);
        server.send(&["HSET", &key].into_iter().chain(fields).collect::<Vec<_>>());
    };
    pipeline(server, "Loading", rows, request, |_, _| Ok(()))
}

fn verify(server: &mut Remote, rows: u64) -> Result<(), Failure> {
    let request = |server: &mut Remote, number| server.send(&["HGETALL", &key(number)]);
    pipeline(server, "Checking", rows, request, |number, reply| {
        let order = orders::order(number);
        let expected = order
            .iter()
            .flat_map(|(name, value)| [name.as_bytes(), value.as_bytes()]);
        match reply.items() {
            items if items.iter().map(Reply::bytes).eq(expected) => Ok(()),
            [] => Err(format!(
                "{} is gone; the server's memory limit may be too small for {rows} rows",
                key(number)
            )
            .into()),
            _ => Err(format!("{} came back changed", key(number)).into()),
        }
    })
}

fn pipeline(
    server: &mut Remote,
    task: &'static str,
    rows: u64,
    request: impl Fn(&mut Remote, u64),
    check: impl Fn(u64, Reply) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let style = ProgressStyle::with_template("{msg:9} {bar:40} {human_pos} of {human_len} rows")?;
    let bar = ProgressBar::new(rows)
        .with_style(style)
        .with_message(task)
        .with_finish(ProgressFinish::AndClear);
    for first in (0..rows).step_by(BATCH_ROWS as usize) {
        let batch = first..rows.min(first + BATCH_ROWS);
        batch.clone().for_each(|number| request(server, number));
        for number in batch.clone() {
            check(number, server.receive()?.accepted()?)?;
        }
        bar.set_position(batch.end);
    }
    Ok(())
}

/// Waits for training to end and returns the keyspace's statistics. Requests a training if there
/// are too few rows for one to start by itself.
fn settle(server: &mut Remote) -> io::Result<Reply> {
    let spinner = ProgressBar::new_spinner()
        .with_message("Training")
        .with_finish(ProgressFinish::AndClear);
    let mut has_asked = false;
    loop {
        let stats = server.call(&["BLITZ.STATS", KEYSPACE])?;
        if count(&stats, "background_jobs") == 0 {
            if has_asked || count(&stats, "compressed_rows") > 0 {
                return Ok(stats);
            }
            server.call(&["BLITZ.TRAIN", KEYSPACE])?;
            has_asked = true;
        }
        spinner.tick();
        std::thread::sleep(POLL);
    }
}

fn count(stats: &Reply, name: &str) -> u64 {
    stats.field(name).and_then(Reply::integer).unwrap_or(0) as u64
}

fn resident_bytes(server: &mut Remote) -> Result<u64, Failure> {
    let info = server.call(&["INFO", "memory"])?;
    let info = String::from_utf8_lossy(info.bytes());
    let bytes = info
        .lines()
        .find_map(|line| line.strip_prefix("used_memory_rss:")?.parse().ok());
    Ok(bytes.ok_or("the server does not report its resident memory")?)
}

#[cfg(test)]
mod tests {
    use super::describe_saving;

    #[test]
    fn a_saving_is_claimed_only_if_it_was_measured() {
        assert!(describe_saving(1000, 80).contains("is 12.5 times"));
        assert!(describe_saving(1000, 2000).contains("no saving"));
        assert!(describe_saving(1000, 0).contains("cannot be measured"));
    }
}
