//! Every write as a stream of commands that gives the same data when replayed.

pub(super) mod effects;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use blitzkv_protocol::write_request;
use parking_lot::Mutex;

/// Commands, as RESP with their databases, that happened atomically.
pub(super) type Batch = Vec<(usize, Vec<u8>)>;

/// Something that follows the stream, such as the append-only file.
pub trait Sink: Send + Sync {
    /// Called with whole commands or transactions, in order, while shards are locked. It must not
    /// block.
    fn append(&self, bytes: &[u8]);
}

#[derive(Default)]
pub struct Journal {
    is_active: AtomicBool,
    stream: Mutex<Stream>,
}

#[derive(Default)]
struct Stream {
    sinks: Vec<Arc<dyn Sink>>,
    /// The database that every sink's stream has selected.
    database: Option<usize>,
}

impl Journal {
    #[inline]
    pub fn is_active(&self) -> bool {
        self.is_active.load(Relaxed)
    }

    /// The sink gets every later write. The caller holds every shard, so that none is under way.
    pub fn attach(&self, sink: Arc<dyn Sink>) {
        let mut stream = self.stream.lock();
        stream.sinks.push(sink);
        stream.database = None;
        self.is_active.store(true, Relaxed);
    }

    pub fn detach(&self, sink: &Arc<dyn Sink>) {
        let mut stream = self.stream.lock();
        stream.sinks.retain(|other| !Arc::ptr_eq(other, sink));
        self.is_active.store(!stream.sinks.is_empty(), Relaxed);
    }

    /// The database that the stream has selected, unless it will select one anew.
    pub fn database(&self) -> Option<usize> {
        self.stream.lock().database
    }

    pub(super) fn append(&self, batch: &Batch) {
        let mut bytes = Vec::new();
        let mut stream = self.stream.lock();
        if batch.len() > 1 {
            write_request(&mut bytes, &["MULTI"]);
        }
        for (database, command) in batch {
            if stream.database.replace(*database) != Some(*database) {
                write_request(
                    &mut bytes,
                    &["SELECT", itoa::Buffer::new().format(*database)],
                );
            }
            bytes.extend_from_slice(command);
        }
        if batch.len() > 1 {
            write_request(&mut bytes, &["EXEC"]);
        }
        stream.sinks.iter().for_each(|sink| sink.append(&bytes));
    }
}
