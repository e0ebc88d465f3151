//! Redis URLs. An error never repeats the URL, which may hold a password.

use std::{fmt, io};

use super::{Connection, Limits, Remote, Reply, Stream, TIMEOUT, TlsFiles, connect_patiently};

/// How to reach a server and log in. It prints as its host and port only.
#[derive(Clone, PartialEq, Eq)]
pub struct Url {
    /// The arguments of `AUTH`: none, a password, or a user and a password.
    pub credentials: Vec<Vec<u8>>,
    pub host: String,
    pub port: u16,
    /// `None` for every database.
    pub database: Option<u64>,
    pub tls: Option<TlsFiles>,
}

impl Url {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let (tls, rest) = match text.split_once("://") {
            Some(("redis" | "valkey", rest)) => (None, rest),
            Some(("rediss" | "valkeys", rest)) => (Some(TlsFiles::default()), rest),
            _ => return Err("the URL must start with redis:// or rediss://"),
        };
        let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (address, database) = rest.split_once('/').unwrap_or((rest, ""));
        let (host, port) = match address.rsplit_once(':') {
            Some((host, port)) if !address.ends_with(']') => (host, port),
            _ => (address, "6379"),
        };
        let credentials = match login.split_once(':') {
            None if login.is_empty() => vec![],
            None => vec![login],
            Some(("", password)) => vec![password],
            Some((user, password)) => vec![user, password],
        };
        let database = (!database.is_empty()).then(|| database.parse());
        Ok(Self {
            credentials: credentials
                .into_iter()
                .map(unescape)
                .collect::<Option<_>>()
                .ok_or("a % in the URL's password must be written %25")?,
            host: if host.is_empty() {
                "127.0.0.1"
            } else {
                host.trim_matches(['[', ']'])
            }
            .into(),
            port: port
                .parse()
                .or(Err("the URL's port is not a port number"))?,
            database: database
                .transpose()
                .or(Err("only a database's number may follow the URL's host"))?,
            tls,
        })
    }

    /// Has no effect on a URL without TLS.
    pub fn with_tls(mut self, files: &TlsFiles) -> Self {
        self.tls = self.tls.map(|_| files.clone());
        self
    }

    /// Takes a missing password from the environment. `redis://user:@host` names only a user.
    pub fn or_password_from(mut self, variable: &str) -> Self {
        if self.credentials.last().is_none_or(Vec::is_empty)
            && let Some(password) = std::env::var_os(variable).filter(|it| !it.is_empty())
        {
            self.credentials.pop();
            self.credentials.push(password.into_encoded_bytes());
        }
        self
    }

    /// Connects and logs in, but selects no database.
    pub fn connect(&self) -> io::Result<Connection> {
        let Self { host, port, .. } = self;
        let tcp = connect_patiently(host, *port).map_err(|cause| {
            io::Error::other(format!("no server answers on {host} port {port}: {cause}"))
        })?;
        let stream = match &self.tls {
            Some(files) => Stream::secure(tcp, files.load()?, host, TIMEOUT)?,
            None => Stream::Plain(tcp),
        };
        let mut server = Remote::new(stream, Limits::DATA);
        if !self.credentials.is_empty() {
            server.send(&[&[b"AUTH".to_vec()], &self.credentials[..]].concat());
            if let Reply::Error(text) = server.receive()? {
                // Only the code, because the error for an unknown command repeats its arguments.
                let code = text.split(' ').next().unwrap_or_default();
                let cause = format!("the server answered the password with {code}");
                return Err(io::Error::other(cause));
            }
        }
        Ok(server)
    }
}

impl fmt::Display for Url {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(formatter, "[{}]:{}", self.host, self.port),
            false => write!(formatter, "{}:{}", self.host, self.port),
        }
    }
}

impl fmt::Debug for Url {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

fn unescape(text: &str) -> Option<Vec<u8>> {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend_from_slice(rest.as_bytes());
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_read_as_clients_read_them() {
        for (text, credentials, host, port, database) in [
            ("redis://cache", &[][..], "cache", 6379, None),
            (
                "valkey://:p%40ss@[::1]:7000/3",
                &["p@ss"],
                "::1",
                7000,
                Some(3),
            ),
            (
                "redis://me:a:b/c@d@[::1]/",
                &["me", "a:b/c@d"],
                "::1",
                6379,
                None,
            ),
            ("redis://secret@:1", &["secret"], "127.0.0.1", 1, None),
        ] {
            let credentials = credentials.iter().map(|&word: &&str| word.into()).collect();
            assert_eq!(
                Url::parse(text),
                Ok(Url {
                    credentials,
                    host: host.into(),
                    port,
                    database,
                    tls: None,
                })
            );
        }
        assert!(Url::parse("rediss://a").unwrap().tls.is_some());
        for text in ["http://a", "redis://a:x", "redis://a/b", "redis://%4@a"] {
            assert!(Url::parse(text).is_err(), "{text}");
        }
    }
}
