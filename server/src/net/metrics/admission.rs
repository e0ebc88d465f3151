//! Who may see the status page.

use std::net::{IpAddr, SocketAddr};

use base64ct::{Base64, Encoding};
use httparse::Header;

use super::Response;
use crate::acl::{DEFAULT_USER, Origin, Reason};
use crate::commands::may_see_report;
use crate::engine::{Counter, Server};
use crate::net::accept::is_protected_from;
use crate::store::unix_time_ms;

const CHALLENGE: &str = "Content-Type: text/plain; charset=utf-8\r\n\
    WWW-Authenticate: Basic realm=\"BlitzKV\", charset=\"UTF-8\"\r\n";

#[derive(Clone, Copy)]
pub(super) struct Ends {
    pub peer: SocketAddr,
    pub local: SocketAddr,
}

pub(super) fn check(server: &Server, ends: Ends, headers: &[Header]) -> Result<(), Response> {
    let forbidden = |reason| Err(Response::refusal("403 Forbidden", reason));
    // Any site can point its own name at 127.0.0.1, and its scripts could then read the page.
    if is_loopback(ends.local.ip()) && !only(headers, "host").is_some_and(names_loopback) {
        return forbidden("On loopback, the page is served only as localhost, 127.0.0.1 or [::1].");
    }
    if is_protected_from(server, ends.peer.ip()) {
        return forbidden(
            "Protected mode keeps the page to loopback. Give the server a password, or set \
             protected-mode to no.",
        );
    }
    let accounts = &server.access.accounts;
    let account = match only(headers, "authorization").and_then(credentials) {
        Some((name, password)) => accounts.authenticate(&name, &password).or_else(|| {
            log_failure(server, ends, &name);
            None
        }),
        None => server.access.is_open().then(|| accounts.default.clone()),
    };
    // A browser asks for another user only after this status.
    let challenge = |reason| Response {
        headers: CHALLENGE,
        ..Response::refusal("401 Unauthorized", reason)
    };
    match account {
        Some(account) if may_see_report(server, &account) => Ok(()),
        Some(_) => Err(challenge("The page is for users who may run BLITZ.REPORT.")),
        None => Err(challenge(
            "Give the server's password. The user name may be left empty.",
        )),
    }
}

/// The value of a header that is there exactly once.
fn only<'a>(headers: &[Header<'a>], name: &str) -> Option<&'a str> {
    let mut found = (headers.iter()).filter(|it| it.name.eq_ignore_ascii_case(name));
    let value = found.next().filter(|_| found.next().is_none())?.value;
    str::from_utf8(value).ok()
}

fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}

/// Any port will do, since a tunnel may have changed it.
fn names_loopback(host: &str) -> bool {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => name,
        _ => host,
    };
    let address = name.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
    name.eq_ignore_ascii_case("localhost") || address.unwrap_or(name).parse().is_ok_and(is_loopback)
}

/// The user and password of HTTP's Basic scheme.
fn credentials(header: &str) -> Option<(Vec<u8>, Vec<u8>)> {
    let (_, encoded) = (header.split_once(' ')).filter(|it| it.0.eq_ignore_ascii_case("basic"))?;
    let mut buffer = vec![0; encoded.len()];
    let pair = Base64::decode(encoded.trim(), &mut buffer).ok()?;
    let (name, password) = pair.split_at(memchr::memchr(b':', pair)?);
    let name = if name.is_empty() { DEFAULT_USER } else { name };
    Some((name.into(), password[1..].into()))
}

/// As for a failed `AUTH`.
fn log_failure(server: &Server, Ends { peer, local }: Ends, name: &[u8]) {
    server.stats.add(Counter::FailedAuthentications, 1);
    let client = format!("addr={peer} laddr={local} name=status-page");
    let (mut log, kind) = (
        server.access.log.lock(),
        (Reason::Password, Origin::Request),
    );
    log.add(kind, [b"AUTH", name], client, unix_time_ms());
    log.entries.truncate(server.config.load().acllog_max_len);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn only_loopback_s_own_names_pass() {
        for host in [
            "localhost",
            "LocalHost:9121",
            "127.0.0.1:80",
            "127.1.2.3",
            "[::1]",
            "[::1]:1",
        ] {
            assert!(names_loopback(host), "{host}");
        }
        let foreign = "example.org localhost.example.org 127.0.0.1.example.org:80 \
            localhost:1@example.org 192.0.2.1 [2001:db8::1]:80 [::1 :";
        for host in foreign.split(' ').chain([""]) {
            assert!(!names_loopback(host), "{host}");
        }
    }

    #[test]
    fn beyond_loopback_any_host_passes_but_protected_mode_holds() {
        let ends = Ends {
            peer: "192.0.2.1:50000".parse().unwrap(),
            local: "192.0.2.2:9121".parse().unwrap(),
        };
        let status = |setting: &str, value: &str, authorization: &str| {
            let config = Config::default().with_changes(&[(setting.as_bytes(), value.as_bytes())]);
            let headers = [
                ("Host", "cache.example.org"),
                ("Authorization", authorization),
            ];
            let headers = headers.map(|(name, value)| Header {
                name,
                value: value.as_bytes(),
            });
            let refusal = check(&Server::new(config.unwrap()), ends, &headers).err();
            refusal.map_or("200", |it| &it.status[..3])
        };
        assert_eq!(status("protected-mode", "yes", ""), "403");
        assert_eq!(status("protected-mode", "no", ""), "200");
        assert_eq!(status("requirepass", "a:b", ""), "401");
        assert_eq!(status("requirepass", "a:b", "basic OmE6Yg=="), "200");
        assert_eq!(status("requirepass", "a:b", "Basic OmE6Yg=!"), "401");
        assert_eq!(status("requirepass", "a:b", "Bearer OmE6Yg=="), "401");
    }
}
