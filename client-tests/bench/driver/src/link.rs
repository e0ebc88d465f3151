//! A blocking, pipelining RESP2 connection.

use std::io::{BufReader, Write};
use std::net::TcpStream;
use std::time::Duration;

use blitzkv_protocol::write_request;
use blitzkv_test_replies::Reply;

use crate::Outcome;

/// A reply with its nesting flattened. A null has no items.
pub type Items = Vec<Vec<u8>>;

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
    pub fn exchange(&mut self) -> Outcome<Vec<Items>> {
        self.stream.get_mut().write_all(&self.unsent)?;
        self.unsent.clear();
        let owed = std::mem::take(&mut self.owed);
        let read_one = |_| {
            let mut items = Vec::new();
            flatten(Reply::read(&mut self.stream)?, &mut items).map(|()| items)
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
}

fn flatten(reply: Reply, items: &mut Items) -> Outcome {
    match reply {
        Reply::NullBulk | Reply::NullArray => {}
        Reply::Status(text) => items.push(text.into()),
        Reply::Integer(value) => items.push(value.to_string().into()),
        Reply::Bulk(bytes) => items.push(bytes),
        Reply::Array(nested) => nested
            .into_iter()
            .try_for_each(|item| flatten(item, items))?,
        unexpected => return Err(unexpected.to_string().into()),
    }
    Ok(())
}
