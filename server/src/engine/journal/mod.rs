//! Every write as a stream of commands that gives the same data when replayed.
//!
//! A request's write takes the next number while its shards are locked, and waits in its thread's
//! *lane*. A [flush](Journal::flush) merges the lanes by number into the stream. So the stream has the
//! writes in the order in which they happened, and threads share a lock once a turn, not once a write.

mod batch;
pub(super) mod effects;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, MutexGuard};
use thread_local::ThreadLocal;

use batch::{Batch, Framing};

/// A write that does not fit in its lane goes straight to the stream.
const LANE_BYTES_MAX: usize = 32 << 10;
const SPARE_BYTES_MAX: usize = 64 << 10;

/// Something that follows the stream, such as the append-only file.
pub trait Sink: Send + Sync {
    /// Called with whole commands or transactions, in order, perhaps while shards are locked. It
    /// must not block.
    fn append(&self, bytes: &[u8]);
}

/// Locks are taken in this order: shards, `stream`, and then a lane or a sink.
#[derive(Default)]
pub struct Journal {
    is_active: AtomicBool,
    lanes: ThreadLocal<CachePadded<Lane>>,
    /// How many writes have taken a number. Each does so under its lane's lock.
    numbered: CachePadded<AtomicU64>,
    /// How many of them the sinks have. It changes under `stream`.
    flushed: CachePadded<AtomicU64>,
    stream: CachePadded<Mutex<Stream>>,
}

#[derive(Default)]
struct Lane {
    /// Changes under `writes`, and spares a flush the locks of idle lanes.
    has_writes: AtomicBool,
    writes: Mutex<Writes>,
}

#[derive(Default)]
struct Writes {
    bytes: Vec<u8>,
    /// In the order of their bytes.
    heads: Vec<Head>,
}

#[derive(Clone, Copy)]
struct Head {
    number: u64,
    length: u32,
    framing: Framing,
}

#[derive(Default)]
struct Stream {
    sinks: Vec<Arc<dyn Sink>>,
    /// The database that every sink's stream has selected.
    database: Option<usize>,
    /// The bytes that a flush has taken from the lanes, and by number where each write is in them.
    taken: Vec<u8>,
    places: Vec<(usize, usize, Framing)>,
    output: Vec<u8>,
}

impl Journal {
    #[inline]
    pub fn is_active(&self) -> bool {
        self.is_active.load(Relaxed)
    }

    /// The sink gets every later write. The caller holds every shard, so that none is under way.
    pub fn attach(&self, sink: Arc<dyn Sink>) {
        let mut stream = self.flushed_stream();
        stream.sinks.push(sink);
        stream.database = None;
        self.is_active.store(true, Relaxed);
    }

    /// The sink has had every earlier write.
    pub fn detach(&self, sink: &Arc<dyn Sink>) {
        let mut stream = self.flushed_stream();
        stream.sinks.retain(|other| !Arc::ptr_eq(other, sink));
        self.is_active.store(!stream.sinks.is_empty(), Relaxed);
    }

    /// The database that the stream has selected, unless it will select one anew.
    pub fn database(&self) -> Option<usize> {
        self.flushed_stream().database
    }

    /// Gives the sinks every write that was committed before the call.
    #[inline]
    pub fn flush(&self) {
        let end = self.numbered.load(Acquire);
        if self.flushed.load(Acquire) < end {
            self.flush_up_to(end);
        }
    }

    #[inline(never)]
    fn flush_up_to(&self, end: u64) {
        let mut stream = self.stream.lock();
        // The thread before has often done it.
        if self.flushed.load(Relaxed) < end {
            self.merge_lanes(&mut stream);
        }
    }

    fn flushed_stream(&self) -> MutexGuard<'_, Stream> {
        let mut stream = self.stream.lock();
        self.merge_lanes(&mut stream);
        stream
    }

    fn merge_lanes(&self, stream: &mut Stream) {
        // Whoever has a number below `end` has put its write in a lane, or holds that lane's lock.
        let (start, end) = (self.flushed.load(Relaxed), self.numbered.load(Acquire));
        if start == end {
            return;
        }
        (stream.places).resize((end - start) as usize, Default::default());
        for lane in self.lanes.iter().filter(|it| it.has_writes.load(Relaxed)) {
            let Writes { bytes, heads } = &mut *lane.writes.lock();
            let count = heads.partition_point(|head| head.number < end);
            let mut at = stream.taken.len();
            for head in heads.drain(..count) {
                let length = head.length as usize;
                stream.places[(head.number - start) as usize] = (at, length, head.framing);
                at += length;
            }
            let length = at - stream.taken.len();
            stream.taken.extend_from_slice(&bytes[..length]);
            bytes.drain(..length);
            lane.has_writes.store(!heads.is_empty(), Relaxed);
        }
        for (at, length, framing) in stream.places.drain(..) {
            let body = &stream.taken[at..at + length];
            framing.write(body, &mut stream.database, &mut stream.output);
        }
        stream.taken.clear();
        stream.taken.shrink_to(SPARE_BYTES_MAX);
        stream.send();
        self.flushed.store(end, Release);
    }

    /// Puts the batch in the stream, after every write so far.
    fn append(&self, batch: &Batch) {
        let (stream, (framing, body)) = (&mut *self.flushed_stream(), batch.contents());
        framing.write(body, &mut stream.database, &mut stream.output);
        stream.send();
    }

    /// Fixes the batch's place in the stream, which it reaches with the next flush.
    fn enqueue(&self, batch: &Batch) {
        let (lane, (framing, body)) = (self.lanes.get_or_default(), batch.contents());
        let mut writes = lane.writes.lock();
        if writes.bytes.len() + body.len() > LANE_BYTES_MAX {
            drop(writes);
            return self.append(batch);
        }
        writes.bytes.extend_from_slice(body);
        lane.has_writes.store(true, Relaxed);
        writes.heads.push(Head {
            number: self.numbered.fetch_add(1, Release),
            length: body.len() as u32,
            framing,
        });
    }
}

impl Stream {
    fn send(&mut self) {
        self.sinks.iter().for_each(|sink| sink.append(&self.output));
        self.output.clear();
        self.output.shrink_to(SPARE_BYTES_MAX);
    }
}
