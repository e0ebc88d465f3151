//! One connection of the closed loop. It counts replies and keeps none.

use std::io::{ErrorKind, Read, Write};
use std::time::Instant;

use mio::net::TcpStream;
use mio::{Interest, Poll, Token};

use super::requests::Requests;
use crate::Outcome;

pub struct Connection {
    stream: TcpStream,
    unread: Vec<u8>,
    /// Values still to come; an array's header adds its items.
    pub owed: usize,
    pub sent_at: Instant,
}

impl Connection {
    pub fn open(port: u16, poll: &Poll, token: Token) -> Outcome<Self> {
        let stream = std::net::TcpStream::connect(("127.0.0.1", port))?;
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        let mut stream = TcpStream::from_std(stream);
        poll.registry()
            .register(&mut stream, token, Interest::READABLE)?;
        Ok(Self {
            stream,
            unread: Vec::new(),
            owed: 0,
            sent_at: Instant::now(),
        })
    }

    pub fn send(&mut self, requests: &mut Requests, depth: usize, out: &mut Vec<u8>) -> Outcome {
        out.clear();
        for _ in 0..depth {
            self.owed += requests.next(out);
        }
        self.sent_at = Instant::now();
        // A batch is far smaller than the socket's buffer, which the last replies have emptied.
        Ok(self.stream.write_all(out)?)
    }

    /// Whether every reply has come.
    pub fn receive(&mut self, buffer: &mut [u8]) -> Outcome<bool> {
        while self.owed > 0 {
            match self.stream.read(buffer) {
                Ok(0) => return Err("the server closed the connection".into()),
                Ok(length) => self.unread.extend_from_slice(&buffer[..length]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
                Err(error) => return Err(error.into()),
            }
            self.skip_values()?;
        }
        Ok(true)
    }

    /// Skips frames instead of reading them as `Reply`s. One thread must outrun the server here,
    /// and an allocation for every value would make the benchmark measure this client.
    fn skip_values(&mut self) -> Outcome {
        let mut rest = &self.unread[..];
        while let Some(line_end) = rest.iter().position(|&byte| byte == b'\n') {
            let number = || {
                rest[1..line_end - 1]
                    .iter()
                    .fold(0, |sum, digit| sum * 10 + usize::from(digit - b'0'))
            };
            let (body_bytes, items) = match rest[..2] {
                [b'-', _] | [b'$', b'-'] | [b'*', b'0'] => {
                    return Err(
                        format!("unexpected reply {}", rest[..line_end].escape_ascii()).into(),
                    );
                }
                [b'$', _] => (number() + 2, 0),
                [b'*', _] => (0, number()),
                _ => (0, 0),
            };
            let Some(after) = rest.get(line_end + 1 + body_bytes..) else {
                break;
            };
            (rest, self.owed) = (after, self.owed + items - 1);
        }
        self.unread.drain(..self.unread.len() - rest.len());
        Ok(())
    }
}
