//! A blocking, pipelining RESP2 connection.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use blitzkv_protocol::write_request;

use crate::Outcome;

/// A reply with its nesting flattened. A null has no items.
pub type Reply = Vec<Vec<u8>>;

pub struct Link {
    stream: BufReader<TcpStream>,
    unsent: Vec<u8>,
    owed: usize,
}

impl Link {
    pub fn connect(port: u16) -> Outcome<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(120)))?;
        Ok(Self {
            stream: BufReader::with_capacity(1 << 16, stream),
            unsent: Vec::new(),
            owed: 0,
        })
    }

    pub fn send(&mut self, words: &[impl AsRef<[u8]>]) {
        write_request(&mut self.unsent, words);
        self.owed += 1;
    }

    /// Sends the pipeline and reads its replies. An error reply is an error.
    pub fn exchange(&mut self) -> Outcome<Vec<Reply>> {
        self.stream.get_mut().write_all(&self.unsent)?;
        self.unsent.clear();
        let owed = std::mem::take(&mut self.owed);
        let read_one = |_| {
            let mut reply = Vec::new();
            self.read_into(&mut reply).map(|()| reply)
        };
        (0..owed).map(read_one).collect()
    }

    /// Keeps the pipeline of a long load short.
    pub fn exchange_if_long(&mut self) -> Outcome {
        if self.owed >= 500 {
            self.exchange()?;
        }
        Ok(())
    }

    fn read_into(&mut self, items: &mut Reply) -> Outcome {
        let mut line = String::new();
        self.stream.read_line(&mut line)?;
        match line
            .trim_end()
            .split_at_checked(1)
            .ok_or("the server closed the connection")?
        {
            ("$" | "*", "-1") => {}
            ("+" | ":", text) => items.push(text.into()),
            ("*", count) => (0..count.parse::<usize>()?).try_for_each(|_| self.read_into(items))?,
            ("$", length) => {
                let mut bytes = vec![0; length.parse::<usize>()? + 2];
                self.stream.read_exact(&mut bytes)?;
                bytes.truncate(bytes.len() - 2);
                items.push(bytes);
            }
            _ => return Err(line.into()),
        }
        Ok(())
    }
}
