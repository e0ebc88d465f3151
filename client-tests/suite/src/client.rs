//! A blocking client.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use crate::wait::holds_in_time;
use crate::{Command, PATIENCE, Pattern, Reply};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Resp2,
    Resp3,
}

impl Protocol {
    pub const BOTH: [Self; 2] = [Self::Resp2, Self::Resp3];
}

trait Stream: Read + Write + Send {}
impl<S: Read + Write + Send> Stream for S {}

pub struct Client {
    stream: BufReader<Box<dyn Stream>>,
    /// Follows the answers to the `HELLO` and `RESET` commands that go through [`Self::call`].
    protocol: Protocol,
}

impl Client {
    /// Connects to a loopback port and sends nothing.
    pub fn connect(port: u16) -> io::Result<Self> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Self::over(stream))
    }

    /// Talks over any stream, such as a Unix socket or TLS.
    pub fn over(stream: impl Read + Write + Send + 'static) -> Self {
        Self {
            stream: BufReader::with_capacity(16 << 10, Box::new(stream)),
            protocol: Protocol::Resp2,
        }
    }

    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Sends a command and returns its reply, which may be an error.
    #[track_caller]
    pub fn call(&mut self, command: impl Command) -> Reply {
        match self.try_call(&command) {
            Ok(reply) => reply,
            Err(error) => panic!("no reply to {}: {error}", command.shown()),
        }
    }

    pub fn try_call(&mut self, command: impl Command) -> io::Result<Reply> {
        let arguments = command.arguments();
        let mut request = Vec::new();
        encode(&mut request, &arguments);
        self.try_send_raw(request)?;
        let reply = self.try_read()?;
        let name = arguments.first().map(|name| name.to_ascii_lowercase());
        match (name.as_deref(), &reply) {
            (Some(b"hello"), Reply::Map(_)) => self.protocol = Protocol::Resp3,
            (Some(b"hello"), Reply::Array(_)) | (Some(b"reset"), Reply::Status(_)) => {
                self.protocol = Protocol::Resp2;
            }
            _ => {}
        }
        Ok(reply)
    }

    /// Asserts that the reply to `command` matches a [`Pattern`], and returns it.
    #[track_caller]
    pub fn check(&mut self, command: impl Command, expected: &str) -> Reply {
        let reply = self.call(&command);
        assert!(
            Pattern::new(expected).matches(&reply, self.protocol),
            "{} in {:?}\nexpected: {expected}\nreceived: {reply:?}",
            command.shown(),
            self.protocol,
        );
        reply
    }

    #[track_caller]
    pub fn ok(&mut self, command: impl Command) {
        self.check(command, "+OK");
    }

    /// Repeats `command` until its reply matches a [`Pattern`].
    #[track_caller]
    pub fn wait_for(&mut self, command: impl Command, expected: &str) -> Reply {
        let pattern = Pattern::new(expected);
        let mut reply = Reply::Null;
        let matched = holds_in_time(|| {
            reply = self.call(&command);
            pattern.matches(&reply, self.protocol)
        });
        let command = command.shown();
        assert!(matched, "{command} stayed {reply:?}, not {expected}");
        reply
    }

    /// Sends commands in batches and returns all their replies.
    #[track_caller]
    pub fn pipeline(&mut self, commands: impl IntoIterator<Item: Command>) -> Vec<Reply> {
        const BATCH_COMMANDS: usize = 1000;
        let mut commands = commands.into_iter().peekable();
        let mut replies = Vec::new();
        while commands.peek().is_some() {
            for _ in 0..self.send_all(commands.by_ref().take(BATCH_COMMANDS)) {
                replies.push(self.read());
            }
        }
        replies
    }

    /// Pipelines commands and asserts that none is answered with an error.
    #[track_caller]
    pub fn load(&mut self, commands: impl IntoIterator<Item: Command>) {
        for (index, reply) in self.pipeline(commands).iter().enumerate() {
            assert!(!reply.is_error(), "command {index} got {reply:?}");
        }
    }

    /// Sends a command and leaves its reply unread.
    #[track_caller]
    pub fn send(&mut self, command: impl Command) {
        self.send_all([command]);
    }

    /// Sends commands in one write, leaves their replies unread, and returns their number.
    #[track_caller]
    pub fn send_all(&mut self, commands: impl IntoIterator<Item: Command>) -> usize {
        let mut requests = Vec::new();
        let mut count = 0;
        for command in commands {
            encode(&mut requests, &command.arguments());
            count += 1;
        }
        self.send_raw(requests);
        count
    }

    #[track_caller]
    pub fn send_raw(&mut self, bytes: impl AsRef<[u8]>) {
        self.try_send_raw(bytes)
            .expect("cannot write to the server");
    }

    pub fn try_send_raw(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes.as_ref())?;
        self.stream.get_mut().flush()
    }

    /// The next reply or push.
    #[track_caller]
    pub fn read(&mut self) -> Reply {
        self.try_read().expect("no reply")
    }

    pub fn try_read(&mut self) -> io::Result<Reply> {
        Reply::read(&mut self.stream)
    }

    /// Asserts that the next reply or push matches a [`Pattern`], and returns it.
    #[track_caller]
    pub fn expect(&mut self, expected: &str) -> Reply {
        let reply = self.read();
        assert!(
            Pattern::new(expected).matches(&reply, self.protocol),
            "in {:?}\nexpected: {expected}\nreceived: {reply:?}",
            self.protocol,
        );
        reply
    }

    /// Asserts that the server closes the connection without another reply.
    #[track_caller]
    pub fn expect_closed(&mut self) {
        match self.try_read() {
            Err(error) if is_closed(&error) => {}
            other => panic!("expected the connection to close, got {other:?}"),
        }
    }

    /// The incoming bytes, for what is not a reply, such as a replication payload.
    pub fn reader(&mut self) -> &mut impl io::BufRead {
        &mut self.stream
    }
}

pub(crate) fn is_closed(error: &io::Error) -> bool {
    use ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    matches!(error.kind(), UnexpectedEof | ConnectionReset | BrokenPipe)
}

fn encode(out: &mut Vec<u8>, arguments: &[Vec<u8>]) {
    out.extend_from_slice(format!("*{}\r\n", arguments.len()).as_bytes());
    for argument in arguments {
        out.extend_from_slice(format!("${}\r\n", argument.len()).as_bytes());
        out.extend_from_slice(argument);
        out.extend_from_slice(b"\r\n");
    }
}
