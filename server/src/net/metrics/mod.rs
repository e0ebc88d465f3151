//! The Prometheus endpoint: just enough HTTP to answer `GET /metrics`.

mod page;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::accept::{linger, patiently};
use crate::engine::Server;

const SCRAPES_MAX: usize = 8;
const SCRAPE_TIME_MAX: Duration = Duration::from_secs(10);
const REQUEST_LINE_BYTES_MAX: u64 = 4096;

pub(super) async fn serve(listener: TcpListener, server: Arc<Server>) {
    let seats = Arc::new(Semaphore::new(SCRAPES_MAX));
    while let Ok(seat) = seats.clone().acquire_owned().await {
        let (stream, _) = patiently(|| listener.accept()).await;
        let answer = tokio::time::timeout(SCRAPE_TIME_MAX, answer(stream, server.clone()));
        tokio::spawn(async move { (answer.await, seat) });
    }
}

async fn answer(mut stream: TcpStream, server: Arc<Server>) -> io::Result<()> {
    let mut line = Vec::new();
    BufReader::new((&mut stream).take(REQUEST_LINE_BYTES_MAX))
        .read_until(b'\n', &mut line)
        .await?;
    let words: Vec<_> = line.split(|byte| b" ?".contains(byte)).take(2).collect();
    let (status, body) = match words[..] {
        // The page needs each shard's lock, which a slow script may hold.
        [b"GET" | b"HEAD", b"/metrics"] => (
            "200 OK",
            tokio::task::spawn_blocking(move || page::render(&server)).await?,
        ),
        _ => (
            "404 Not Found",
            "Only GET /metrics is served here.\n".into(),
        ),
    };
    let mut response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    if !line.starts_with(b"HEAD ") {
        response += &body;
    }
    stream.write_all(response.as_bytes()).await?;
    linger(stream).await
}
