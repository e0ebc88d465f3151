//! The metrics port: just enough HTTP for Prometheus and for the status page.

mod admission;
mod prometheus;

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::accept::{linger, patiently};
use crate::engine::Server;
use crate::report::{self, Report};
use admission::Ends;

/// A browser may keep six of them open and idle.
const CONNECTIONS_MAX: usize = 32;
const CONNECTION_TIME_MAX: Duration = Duration::from_secs(10);
const REQUEST_LINE_BYTES_MAX: u64 = 4096;
/// A browser sends the cookies of everything else on the same host.
const HEADERS_BYTES_MAX: u64 = 32 << 10;
const HEADERS_MAX: usize = 100;

const METRICS: &str = "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n";
const TEXT: &str = "Content-Type: text/plain; charset=utf-8\r\n";
const SCRIPT: &str = "Content-Type: text/javascript; charset=utf-8\r\nCache-Control: no-store\r\n";
/// The policy is a second defence, after the template's escaping.
const PAGE: &str = "Content-Type: text/html; charset=utf-8\r\nCache-Control: no-store\r\n\
    Content-Security-Policy: default-src 'none'; script-src 'self'; connect-src 'self'; \
    style-src 'unsafe-inline'; img-src data:; base-uri 'none'; frame-ancestors 'none'\r\n\
    X-Content-Type-Options: nosniff\r\n";

struct Response {
    status: &'static str,
    /// Whole lines.
    headers: &'static str,
    body: String,
}

impl Response {
    fn ok(headers: &'static str, body: String) -> Self {
        Self {
            status: "200 OK",
            headers,
            body,
        }
    }

    fn refusal(status: &'static str, reason: &str) -> Self {
        Self {
            status,
            headers: TEXT,
            body: format!("{reason}\n"),
        }
    }
}

/// Held until both the connection and the thread that works for it are done.
type Seat = Arc<OwnedSemaphorePermit>;

pub(super) async fn serve(listener: TcpListener, server: Arc<Server>) {
    let seats = Arc::new(Semaphore::new(CONNECTIONS_MAX));
    while let Ok(seat) = seats.clone().acquire_owned().await {
        let (stream, _) = patiently(|| listener.accept()).await;
        let answer = answer(stream, server.clone(), Arc::new(seat));
        tokio::spawn(tokio::time::timeout(CONNECTION_TIME_MAX, answer));
    }
}

async fn answer(mut stream: TcpStream, server: Arc<Server>, seat: Seat) -> io::Result<()> {
    let ends = Ends {
        peer: stream.peer_addr()?,
        local: stream.local_addr()?,
    };
    let (mut reader, mut line) = (BufReader::new(&mut stream), Vec::new());
    let mut first = (&mut reader).take(REQUEST_LINE_BYTES_MAX);
    first.read_until(b'\n', &mut line).await?;
    let words: Vec<_> = line.split(|byte| b" ?".contains(byte)).take(3).collect();
    let Response {
        status,
        headers,
        body,
    } = match words[..] {
        [b"GET" | b"HEAD", b"/metrics", ..] => {
            let metrics = on_own_thread(&seat, move || prometheus::render(&server));
            Response::ok(METRICS, metrics.await?)
        }
        [b"GET" | b"HEAD", b"/refresh.js", ..] => Response::ok(SCRIPT, report::SCRIPT.into()),
        [b"GET" | b"HEAD", b"/", query] => {
            let (query, headers) = (query.to_vec(), read_headers(reader).await?);
            let is_whole = line.ends_with(b"\n");
            on_own_thread(&seat, move || match is_whole {
                true => page(&server, ends, &query, &headers),
                false => Response::refusal("414 URI Too Long", "The address is too long."),
            })
            .await?
        }
        _ => Response::refusal(
            "404 Not Found",
            "Only GET / and GET /metrics are served here.",
        ),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\n{headers}Content-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all(head.as_bytes()).await?;
    if !line.starts_with(b"HEAD ") {
        stream.write_all(body.as_bytes()).await?;
    }
    drop(body);
    linger(stream).await
}

/// The figures need each shard's lock, which a slow script may hold.
async fn on_own_thread<T: Send + 'static>(
    seat: &Seat,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let seat = seat.clone();
    Ok(tokio::task::spawn_blocking(move || (work(), seat).0).await?)
}

/// Up to and with the empty line, or as far as the limit.
async fn read_headers(reader: impl AsyncBufRead + Unpin) -> io::Result<Vec<u8>> {
    let (mut reader, mut text) = (reader.take(HEADERS_BYTES_MAX), Vec::new());
    while reader.read_until(b'\n', &mut text).await? > b"\r\n".len() {}
    Ok(text)
}

/// `query` may be `open=` and the [IDs](report::Keyspace::id) of keyspaces, between commas.
fn page(server: &Server, ends: Ends, query: &[u8], headers: &[u8]) -> Response {
    let mut slots = [httparse::EMPTY_HEADER; HEADERS_MAX];
    let Ok(httparse::Status::Complete((_, headers))) = httparse::parse_headers(headers, &mut slots)
    else {
        return Response::refusal("400 Bad Request", "The headers are malformed or too large.");
    };
    if let Err(refusal) = admission::check(server, ends, headers) {
        return refusal;
    }
    let open = query.strip_prefix(b"open=").unwrap_or_default();
    let open: HashSet<&[u8]> = open.split(|&byte| byte == b',').collect();
    let is_open = |it: &report::Keyspace| open.contains(it.id().as_bytes());
    let report = Report::of_server(server, &server.store.totals(), is_open);
    Response::ok(PAGE, report.to_page())
}
