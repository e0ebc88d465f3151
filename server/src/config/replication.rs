//! The settings of replication. Hosts appear in `INFO` and in the configuration file, so they hold
//! nothing that could be read as a separator there.

use std::fmt;

use super::syntax::{Integer, Own, Syntax, Words, split_words};
use super::{ClientClass, Config};

const HOST_BYTES_MAX: usize = 255;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// A name or an IP address.
pub fn parse_host(text: &[u8]) -> Option<String> {
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:%".contains(byte);
    let is_host = (1..=HOST_BYTES_MAX).contains(&text.len()) && text.iter().all(is_allowed);
    is_host.then(|| String::from_utf8_lossy(text).into_owned())
}

impl Syntax<Option<Address>> for Own {
    fn parse(&self, text: &[u8]) -> Result<Option<Address>, String> {
        match split_words(text).collect::<Vec<_>>()[..] {
            [no, one] if no.eq_ignore_ascii_case(b"no") && one.eq_ignore_ascii_case(b"one") => {
                Ok(None)
            }
            [host, port] => Ok(Some(Address {
                host: parse_host(host).ok_or("Invalid master host")?,
                port: Integer(0, 65535)
                    .parse(port)
                    .map_err(|_| "Invalid master port")?,
            })),
            _ => Err("takes a host and a port".into()),
        }
    }

    fn print(&self, address: &Option<Address>) -> Vec<u8> {
        address
            .as_ref()
            .map(|Address { host, port }| format!("{host} {port}").into())
            .unwrap_or_default()
    }

    fn hint(&self) -> String {
        "host port".into()
    }

    fn words(&self) -> Words {
        Words::Many
    }
}

/// A host, or nothing.
pub(super) struct Host;

impl Syntax<Option<String>> for Host {
    fn parse(&self, text: &[u8]) -> Result<Option<String>, String> {
        match parse_host(text) {
            None if !text.is_empty() => Err("argument must be a host name or an IP address".into()),
            host => Ok(host),
        }
    }

    fn print(&self, host: &Option<String>) -> Vec<u8> {
        host.clone().unwrap_or_default().into()
    }

    fn hint(&self) -> String {
        "host".into()
    }
}

/// A user of another server, or nothing.
pub(super) struct UserName;

impl Syntax<Option<String>> for UserName {
    fn parse(&self, text: &[u8]) -> Result<Option<String>, String> {
        let name = str::from_utf8(text).map_err(|_| "argument must be UTF-8")?;
        Ok((!name.is_empty()).then(|| name.into()))
    }

    fn print(&self, name: &Option<String>) -> Vec<u8> {
        name.clone().unwrap_or_default().into()
    }

    fn hint(&self) -> String {
        "name".into()
    }
}

impl Config {
    /// How far a replica may fall behind. What it lacks is held in memory.
    pub fn replica_lag_bytes_max(&self) -> u64 {
        let output_limit = self.client_output_buffer_limit.of(ClientClass::Replica);
        let limits = [output_limit.hard_bytes, self.maxmemory / 4];
        limits
            .into_iter()
            .filter(|&bytes| bytes > 0)
            .min()
            .unwrap_or(u64::MAX)
    }

    /// The settings after `REPLICAOF`, for `CONFIG GET` and `CONFIG REWRITE`.
    pub fn with_primary(&self, primary: Option<Address>) -> Self {
        let mut changed = Self {
            replicaof: primary,
            ..self.clone()
        };
        changed.origin.implied.remove("replicaof");
        changed
    }
}
