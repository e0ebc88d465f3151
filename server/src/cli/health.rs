//! `blitzkv health`: asks a server on this machine whether it serves, for a container's health check.

use std::ffi::{OsStr, OsString};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use super::Failure;
use crate::config::{self, Config, Invocation};
use crate::net::address_of;
use crate::remote::{Limits, Remote};

const TIMEOUT: Duration = Duration::from_secs(4);
const USAGE: &str = "usage: blitzkv health [FILE] [--SETTING VALUE ...], as the server was started, or blitzkv health --pid PID";

pub(super) fn run(arguments: impl Iterator<Item = OsString>) -> Result<(), Failure> {
    let mut arguments: Vec<_> = arguments.collect();
    if let [flag, pid] = &arguments[..]
        && flag == "--pid"
    {
        arguments = arguments_of(
            pid.to_str()
                .and_then(|text| text.parse().ok())
                .ok_or(USAGE)?,
        )?;
    }
    let Invocation::Serve(config) = config::parse_command_line(arguments.into_iter())? else {
        println!("{USAGE}");
        return Ok(());
    };
    let reply = probe(&config).map_err(|error| format!("the server does not answer: {error}"))?;
    // A server that wants a password or has reached `maxclients` is still healthy.
    let good_starts = ["+PONG", "-NOAUTH", "-DENIED", "-ERR max number of clients"];
    match reply.filter(|reply| !good_starts.iter().any(|start| reply.starts_with(start))) {
        Some(reply) => Err(format!("the server answers {reply:?}").into()),
        None => Ok(()),
    }
}

/// The server's arguments, whether the process is the server or an init that started it.
fn arguments_of(pid: u32) -> Result<Vec<OsString>, Failure> {
    let path = format!("/proc/{pid}/cmdline");
    let line = std::fs::read(&path).map_err(|error| format!("cannot read {path}: {error}"))?;
    let words = line
        .strip_suffix(b"\0")
        .unwrap_or(&line)
        .split(|&byte| byte == 0)
        .map(OsStr::from_bytes);
    let own_name = std::env::current_exe()?;
    let from_program = words.skip_while(|word| Path::new(word).file_name() != own_name.file_name());
    Ok(from_program.skip(1).map(Into::into).collect())
}

/// The reply to a `PING`. A server with only a TLS port just has to accept the connection.
fn probe(config: &Config) -> io::Result<Option<String>> {
    match &config.unixsocket {
        _ if config.port != 0 => ping(connect(config, config.port)?).map(Some),
        Some(path) => {
            let stream = UnixStream::connect(config.dir.join(path))?;
            stream.set_read_timeout(Some(TIMEOUT))?;
            ping(stream).map(Some)
        }
        None => connect(config, config.tls_port).map(|_| None),
    }
}

fn connect(config: &Config, port: u16) -> io::Result<TcpStream> {
    let mut address = address_of(config.bind.first().map_or("*", String::as_str), port)?;
    match &mut address {
        SocketAddr::V4(it) if it.ip().is_unspecified() => it.set_ip(Ipv4Addr::LOCALHOST),
        SocketAddr::V6(it) if it.ip().is_unspecified() => it.set_ip(Ipv6Addr::LOCALHOST),
        _ => {}
    }
    let stream = TcpStream::connect_timeout(&address, TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    Ok(stream)
}

fn ping(stream: impl Read + Write) -> io::Result<String> {
    let mut server = Remote::new(stream, Limits::STATUS);
    server.send(&["PING"]);
    Ok(server.receive()?.to_string())
}
