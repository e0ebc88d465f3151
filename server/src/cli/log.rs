//! The log: how its lines look, and where they go.

use std::fmt::{self, Write as _};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::sync::Arc;

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::dynamic_filter_fn;
use tracing_subscriber::fmt::FormatFields;
use tracing_subscriber::fmt::format::{DefaultFields, Writer};
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

use super::Failure;
use crate::config::{Config, LogFormat, TimestampFormat};
use crate::engine::Server;
use crate::store::unix_time_ms;

#[cfg(not(target_os = "macos"))]
const SYSLOG_SOCKET: &str = "/dev/log";
#[cfg(target_os = "macos")]
const SYSLOG_SOCKET: &str = "/var/run/syslog";

/// The level and the formats follow `CONFIG SET`.
pub(super) fn start(server: &Arc<Server>) -> Result<(), Failure> {
    if let Some(path) = &server.config.load().logfile {
        append_to(path).map_err(|error| format!("cannot write the log to {path:?}: {error}"))?;
    }
    let (log, server) = (Log(server.clone()), server.clone());
    let filter = dynamic_filter_fn(move |event, _| {
        *event.level() <= server.config.load().loglevel.tracing_level()
    });
    tracing_subscriber::registry()
        .with(log.with_filter(filter))
        .init();
    // A panic's message could quote a value, so only its place is logged.
    std::panic::set_hook(Box::new(|panic| match panic.location() {
        Some(place) => tracing::error!("Panic at {place}"),
        None => tracing::error!("Panic"),
    }));
    Ok(())
}

struct Log(Arc<Server>);

impl<S: Subscriber> Layer<S> for Log {
    /// A failure to log has nowhere to be reported.
    fn on_event(&self, event: &Event, _: Context<S>) {
        let (config, level) = (self.0.config.load(), *event.metadata().level());
        let mut message = String::new();
        let _ = DefaultFields::new().format_fields(Writer::new(&mut message), event);
        let line = line(&config, self.0.replication.is_replica(), level, &message);
        // The file is opened for each line, so that it can be rotated.
        let _ = match config.logfile.as_deref().map(append_to) {
            Some(Ok(mut file)) => file.write_all(line.as_bytes()),
            _ => io::stdout().write_all(line.as_bytes()),
        };
        if config.syslog_enabled {
            let _ = send_to_syslog(Path::new(SYSLOG_SOCKET), &config, level, &message);
        }
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path)
}

/// Redis's name for the level, and syslog's number.
fn severity(level: Level) -> (&'static str, u8) {
    match level {
        Level::ERROR | Level::WARN => ("warning", 4),
        Level::INFO => ("notice", 5),
        Level::DEBUG => ("verbose", 6),
        Level::TRACE => ("debug", 7),
    }
}

fn line(config: &Config, is_replica: bool, level: Level, message: &str) -> String {
    let mut time = String::new();
    let _ = match config.log_timestamp_format {
        TimestampFormat::Milliseconds => write!(time, "{}", unix_time_ms()),
        TimestampFormat::Legacy | TimestampFormat::Iso8601 => {
            SystemTime.format_time(&mut Writer::new(&mut time))
        }
    };
    let (pid, name, text) = (std::process::id(), severity(level).0, Quoted(message));
    let role = if is_replica { "replica" } else { "primary" };
    let line = match config.log_format {
        LogFormat::Legacy => format!("{time} {level:>5} {message}"),
        LogFormat::Logfmt => {
            format!(r#"pid={pid} role={role} timestamp="{time}" level={name} message={text}"#)
        }
        LogFormat::Json => format!(
            r#"{{"pid":{pid},"role":"{role}","timestamp":"{time}","level":"{name}","message":{text}}}"#
        ),
    };
    line + "\n"
}

/// A string as JSON writes it, which logfmt reads too.
struct Quoted<'a>(&'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_char('"')?;
        for character in self.0.chars() {
            match character {
                '"' | '\\' => write!(f, "\\{character}")?,
                _ if character.is_control() => write!(f, "\\u{:04x}", character as u32)?,
                _ => f.write_char(character)?,
            }
        }
        f.write_char('"')
    }
}

fn send_to_syslog(path: &Path, config: &Config, level: Level, message: &str) -> io::Result<()> {
    let priority = config.syslog_facility.code() * 8 + severity(level).1;
    let (ident, pid) = (&config.syslog_ident, std::process::id());
    let socket = UnixDatagram::unbound()?;
    // A daemon that has stalled must not stall requests.
    socket.set_nonblocking(true)?;
    let datagram = format!("<{priority}>{ident}[{pid}]: {message}");
    socket.send_to(datagram.as_bytes(), path).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_cannot_leave_its_field() {
        for (format, end) in [
            ("json", r#""level":"warning","message":"a\"\\\u000ab"}"#),
            ("logfmt", r#"level=warning message="a\"\\\u000ab""#),
        ] {
            let change = (&b"log-format"[..], format.as_bytes());
            let config = Config::default().with_changes(&[change]).unwrap();
            let line = line(&config, true, Level::WARN, "a\"\\\nb");
            assert!(line.ends_with(&format!("{end}\n")), "{line}");
            assert!(line.contains("replica"), "{line}");
        }
    }

    #[test]
    fn syslog_gets_the_facility_and_the_severity() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let daemon = UnixDatagram::bind(&path).unwrap();
        send_to_syslog(&path, &Config::default(), Level::INFO, "hello").unwrap();
        let mut datagram = [0; 100];
        let length = daemon.recv(&mut datagram).unwrap();
        let expected = format!("<133>blitzkv[{}]: hello", std::process::id());
        assert_eq!(&datagram[..length], expected.as_bytes());
    }
}
