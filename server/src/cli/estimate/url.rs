//! Redis URLs. An error never repeats the URL, which may hold a password.

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Url {
    /// The arguments of `AUTH`: none, a password, or a user and a password.
    pub credentials: Vec<Vec<u8>>,
    pub host: String,
    pub port: u16,
    /// `None` for every database.
    pub database: Option<u64>,
}

impl Url {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let rest = match text.split_once("://") {
            Some(("redis" | "valkey", rest)) => rest,
            Some(("rediss" | "valkeys", _)) => {
                return Err(
                    "estimate does not speak TLS; give it a file from redis-cli --tls --rdb",
                );
            }
            _ => return Err("the URL must start with redis://"),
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
        })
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
                    database
                })
            );
        }
        for text in [
            "http://a",
            "rediss://a",
            "redis://a:x",
            "redis://a/b",
            "redis://%4@a",
        ] {
            assert!(Url::parse(text).is_err(), "{text}");
        }
    }
}
