//! Commands on their way to the journal, in buffers that the thread uses again.

use std::cell::RefCell;

use blitzkv_protocol::write_request;

const SPARES_MAX: usize = 2;
const SPARE_BYTES_MAX: usize = 16 << 10;

thread_local! {
    static SPARES: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

/// Commands as RESP, back to back.
#[derive(Default)]
pub(super) struct Commands {
    bytes: Vec<u8>,
    count: usize,
}

impl Commands {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn push(&mut self, arguments: &[&[u8]]) {
        write_request(self.buffer(), arguments);
        self.count += 1;
    }

    #[inline]
    pub fn clear(&mut self) {
        self.count = 0;
        self.bytes.clear();
        self.bytes.shrink_to(SPARE_BYTES_MAX);
    }

    #[inline]
    fn buffer(&mut self) -> &mut Vec<u8> {
        if self.bytes.capacity() == 0 {
            self.bytes = SPARES.with_borrow_mut(Vec::pop).unwrap_or_default();
        }
        &mut self.bytes
    }

    fn give_back(&mut self) {
        self.clear();
        SPARES.with_borrow_mut(|spares| {
            if spares.len() < SPARES_MAX {
                spares.push(std::mem::take(&mut self.bytes));
            }
        });
    }
}

impl Drop for Commands {
    #[inline]
    fn drop(&mut self) {
        if self.bytes.capacity() > 0 {
            self.give_back();
        }
    }
}

/// What the stream must say around a batch's bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Framing {
    first_database: u32,
    last_database: u32,
    is_transaction: bool,
}

impl Framing {
    /// `selected` is the database that the stream has selected, before and after.
    #[inline]
    pub fn write(self, body: &[u8], selected: &mut Option<usize>, stream: &mut Vec<u8>) {
        if self.is_transaction {
            write_request(stream, &["MULTI"]);
        }
        if selected.replace(self.last_database as usize) != Some(self.first_database as usize) {
            write_select(stream, self.first_database);
        }
        stream.extend_from_slice(body);
        if self.is_transaction {
            write_request(stream, &["EXEC"]);
        }
    }
}

fn write_select(bytes: &mut Vec<u8>, database: u32) {
    write_request(bytes, &["SELECT", itoa::Buffer::new().format(database)]);
}

/// Commands that happened atomically.
#[derive(Default)]
pub(super) struct Batch {
    commands: Commands,
    framing: Framing,
}

impl Batch {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    pub fn push(&mut self, database: usize, arguments: &[&[u8]]) {
        self.select(database as u32);
        self.commands.push(arguments);
    }

    /// Empties `others`.
    pub fn append(&mut self, database: usize, others: &mut Commands) {
        self.select(database as u32);
        match self.is_empty() {
            true => std::mem::swap(&mut self.commands, others),
            false => {
                self.commands.bytes.extend_from_slice(&others.bytes);
                self.commands.count += others.count;
                others.clear();
            }
        }
    }

    #[inline]
    fn select(&mut self, database: u32) {
        if self.is_empty() {
            self.framing.first_database = database;
        } else if self.framing.last_database != database {
            write_select(&mut self.commands.bytes, database);
        }
        self.framing.last_database = database;
    }

    #[inline]
    pub fn contents(&self) -> (Framing, &[u8]) {
        let framing = Framing {
            is_transaction: self.commands.count > 1,
            ..self.framing
        };
        (framing, &self.commands.bytes)
    }

    #[inline]
    pub fn clear(&mut self) {
        self.commands.clear();
    }
}
