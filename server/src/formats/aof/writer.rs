//! Takes writes from the request threads to the log. They only copy into a buffer; one thread
//! writes what has gathered as a single frame, so that many clients share a write and a sync.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::{Poll, Waker};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::LogFile;
use crate::formats::frames::Frame;
use crate::formats::{Error, InFile};

/// A place in the sequence of writes. Replies wait for it to be committed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct LogOffset(u64);

#[derive(Default)]
pub struct Log {
    state: Mutex<State>,
    has_work: Condvar,
    /// Bytes of commands, since the server started. Both change under `state`.
    appended: AtomicU64,
    committed: AtomicU64,
    /// How many of those bytes are in a file, and on the disk. After a failure, replies are let go
    /// without either.
    written: AtomicU64,
    synced: AtomicU64,
    /// Bytes that have gone to files since the server started.
    written_bytes: AtomicU64,
    /// Held by whoever writes, and keeps a buffer for the next frame.
    spare: Mutex<Frame>,
}

#[derive(Default)]
struct State {
    /// The files with writes to come, oldest first. Only the last can be open.
    segments: VecDeque<Segment>,
    wakers: Vec<Waker>,
}

struct Segment {
    file: Arc<LogFile>,
    pending: Frame,
    /// What `appended` was after the last of them.
    end: u64,
    is_open: bool,
}

impl State {
    fn open_segment(&mut self) -> Option<&mut Segment> {
        self.segments.back_mut().filter(|segment| segment.is_open)
    }

    fn has_work(&self) -> bool {
        self.segments
            .front()
            .is_some_and(|it| !it.is_open || !it.pending.payload().is_empty())
    }
}

impl Log {
    pub fn is_open(&self) -> bool {
        self.state.lock().open_segment().is_some()
    }

    /// Later writes go to `file`, or nowhere. Earlier ones still go where they were meant to.
    pub fn switch_to(&self, file: Option<LogFile>) {
        let mut state = self.state.lock();
        if let Some(segment) = state.open_segment() {
            segment.is_open = false;
        }
        state.segments.extend(file.map(|file| Segment {
            file: Arc::new(file),
            pending: Frame::default(),
            end: self.appended.load(Relaxed),
            is_open: true,
        }));
        self.has_work.notify_one();
    }

    /// Takes whole commands or transactions.
    pub fn append(&self, commands: &[u8]) {
        let mut state = self.state.lock();
        if let Some(segment) = state.open_segment() {
            segment.pending.buffer().extend_from_slice(commands);
            segment.end += commands.len() as u64;
            self.appended.store(segment.end, Release);
        }
    }

    /// What the replies made so far must wait for, if anything. The writer is woken only when a reply
    /// waits, so that a pipeline's commands share a frame.
    #[inline]
    pub fn uncommitted_end(&self) -> Option<LogOffset> {
        let appended = self.appended.load(Acquire);
        (appended > self.committed.load(Acquire)).then_some(LogOffset(appended))
    }

    pub fn poll_committed(&self, offset: LogOffset, waker: &Waker) -> Poll<()> {
        let mut state = self.state.lock();
        if self.committed.load(Relaxed) >= offset.0 {
            return Poll::Ready(());
        }
        state.wakers.push(waker.clone());
        self.has_work.notify_one();
        Poll::Pending
    }

    /// Returns when a reply waits, or after `patience` for the sake of writes that have no reply.
    pub fn wait_for_work(&self, patience: Duration) {
        let mut state = self.state.lock();
        if state.wakers.is_empty() && !state.has_work() {
            self.has_work.wait_for(&mut state, patience);
        }
    }

    /// Writes what has gathered, and with `sync` waits for the disk, before replies may go. What
    /// could not be written is kept for the next call.
    pub fn commit(&self, sync: bool) -> Result<(), Error> {
        let mut frame = self.spare.lock();
        loop {
            let mut state = self.state.lock();
            let Some(segment) = state.segments.front_mut() else {
                return Ok(());
            };
            std::mem::swap(&mut segment.pending, &mut frame);
            let (file, end, is_open) = (segment.file.clone(), segment.end, segment.is_open);
            drop(state);

            let is_empty = frame.payload().is_empty();
            if !is_empty {
                let written = file
                    .write(&mut frame)
                    .inspect_err(|_| self.put_back(&mut frame));
                self.written_bytes
                    .fetch_add(written.in_file(&file.path)?, Relaxed);
                frame.clear();
            }
            self.written.fetch_max(end, Release);
            // A log is whole on the disk before the next one gets a write.
            if sync && !is_empty || !is_open {
                file.sync().in_file(&file.path)?;
                self.synced.fetch_max(end, Release);
            }
            self.release_up_to(end);
            if is_open {
                return Ok(());
            }
            self.state.lock().segments.pop_front();
        }
    }

    fn put_back(&self, frame: &mut Frame) {
        if let Some(segment) = self.state.lock().segments.front_mut() {
            frame.buffer().extend_from_slice(segment.pending.payload());
            std::mem::swap(&mut segment.pending, frame);
        }
        frame.clear();
    }

    /// Lets replies go although their writes are not in the file.
    pub fn release_all(&self) {
        self.release_up_to(self.appended.load(Acquire));
    }

    /// Gives up on files that have been closed, when nothing can be written to them.
    pub fn abandon_closed(&self) {
        let _no_write = self.spare.lock();
        let mut state = self.state.lock();
        if state.open_segment().is_none() {
            state.segments.clear();
        }
    }

    fn release_up_to(&self, end: u64) {
        let mut state = self.state.lock();
        self.committed.fetch_max(end, Release);
        let wakers = std::mem::take(&mut state.wakers);
        drop(state);
        wakers.into_iter().for_each(Waker::wake);
    }

    /// Waits until what has been written is on the disk. Writing goes on meanwhile.
    pub fn sync(&self) -> Result<(), Error> {
        let written = self.written.load(Acquire);
        if self.is_synced(LogOffset(written)) {
            return Ok(());
        }
        let file = self
            .state
            .lock()
            .segments
            .front()
            .map(|segment| segment.file.clone());
        // Any earlier file was synced as it was closed.
        file.map_or(Ok(()), |file| file.sync().in_file(&file.path))?;
        self.synced.fetch_max(written, Release);
        Ok(())
    }

    /// The place after every write so far.
    pub fn end(&self) -> LogOffset {
        LogOffset(self.appended.load(Acquire))
    }

    pub fn is_synced(&self, offset: LogOffset) -> bool {
        self.synced.load(Acquire) >= offset.0
    }

    pub fn unwritten_bytes(&self) -> u64 {
        let written = self.written.load(Acquire);
        self.appended.load(Acquire) - written
    }

    pub fn written_bytes(&self) -> u64 {
        self.written_bytes.load(Relaxed)
    }
}
