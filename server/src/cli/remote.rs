//! A blocking RESP2 client, for the subcommands that talk to a running server.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use blitzkv_protocol::write_request;

use crate::text::number::parse_i64;

const PATIENCE: Duration = Duration::from_secs(30);
const LINE_BYTES_MAX: u64 = 64 << 10;
const DEPTH_MAX: usize = 8;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Reply {
    Null,
    Integer(i64),
    /// A simple or a bulk string.
    Text(Vec<u8>),
    Error(String),
    Array(Vec<Reply>),
}

impl Reply {
    /// Empty unless it is a string.
    pub fn bytes(&self) -> &[u8] {
        if let Self::Text(bytes) = self {
            bytes
        } else {
            &[]
        }
    }

    /// Empty unless it is an array.
    pub fn items(&self) -> &[Self] {
        if let Self::Array(items) = self {
            items
        } else {
            &[]
        }
    }

    pub fn integer(&self) -> Option<i64> {
        if let Self::Integer(integer) = self {
            Some(*integer)
        } else {
            None
        }
    }

    /// The value after `name` in a flat array of names and values.
    pub fn field(&self, name: &str) -> Option<&Self> {
        self.items()
            .chunks_exact(2)
            .find(|pair| pair[0].bytes() == name.as_bytes())
            .map(|pair| &pair[1])
    }

    /// Turns an error reply into an error.
    pub fn accepted(self) -> io::Result<Self> {
        match self {
            Self::Error(text) => Err(io::Error::other(format!("the server said: {text}"))),
            reply => Ok(reply),
        }
    }

    /// Memory follows the bytes that arrive, never a declared length.
    fn read(input: &mut impl BufRead, depth: usize) -> io::Result<Self> {
        let garbled = || {
            io::Error::new(
                io::ErrorKind::InvalidData,
                "the reply is not Redis's protocol",
            )
        };
        let mut line = Vec::new();
        if input.take(LINE_BYTES_MAX).read_until(b'\n', &mut line)? == 0 {
            return Err(io::Error::new(
                io::ErrorKind::UnexpectedEof,
                "the server closed the connection",
            ));
        }
        let (&mark, text) = line
            .strip_suffix(b"\r\n")
            .and_then(<[u8]>::split_first)
            .ok_or_else(garbled)?;
        match (mark, parse_i64(text)) {
            (b'+', _) => Ok(Self::Text(text.to_vec())),
            (b'-', _) => Ok(Self::Error(
                String::from_utf8_lossy(text).replace(char::is_control, " "),
            )),
            (b':', Some(integer)) => Ok(Self::Integer(integer)),
            (b'$' | b'*', Some(-1)) => Ok(Self::Null),
            (b'$', Some(length @ 0..)) => {
                let mut bytes = Vec::new();
                input.take(length as u64).read_to_end(&mut bytes)?;
                input.read_exact(&mut [0; 2])?;
                Ok(Self::Text(bytes))
            }
            (b'*', Some(length @ 0..)) if depth < DEPTH_MAX => (0..length)
                .map(|_| Self::read(input, depth + 1))
                .collect::<Result<_, _>>()
                .map(Self::Array),
            _ => Err(garbled()),
        }
    }
}

pub(super) struct Remote {
    stream: BufReader<TcpStream>,
    unsent: Vec<u8>,
}

impl Remote {
    pub fn connect(host: &str, port: u16) -> io::Result<Self> {
        let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
        for address in (host, port).to_socket_addrs()? {
            outcome =
                outcome.or_else(|_: io::Error| TcpStream::connect_timeout(&address, PATIENCE));
        }
        let stream = outcome?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Self {
            stream: BufReader::new(stream),
            unsent: Vec::new(),
        })
    }

    /// Adds a request to the pipeline, which the next [`Self::receive`] sends.
    pub fn send(&mut self, words: &[impl AsRef<[u8]>]) {
        write_request(&mut self.unsent, words);
    }

    pub fn receive(&mut self) -> io::Result<Reply> {
        self.stream.get_mut().write_all(&self.unsent)?;
        self.unsent.clear();
        Reply::read(&mut self.stream, 0)
    }

    /// One request and its reply, which must not be an error.
    pub fn call(&mut self, words: &[impl AsRef<[u8]>]) -> io::Result<Reply> {
        self.send(words);
        self.receive()?.accepted()
    }
}
