//! Drives one connection: read, run a batch of requests, write its replies together.
//!
//! Requests are parsed in a buffer of the thread's and replies built in another. A connection keeps
//! only what is left over, so an idle one holds no buffer. It goes on reading while its replies
//! wait, because a client may send a whole pipeline before it reads anything.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::accept::linger;
use super::batching::{self, Deferral};
use super::session::Session;
use crate::commands::Ticket;
use crate::engine::{Client, Counter, Hold, Server, maxmemory};

const READ_BYTES: usize = 32 << 10;
/// How long a client that is being closed may go on sending before it is cut off.
const LINGER_TIME_MAX: Duration = Duration::from_secs(2);

thread_local! {
    static READ_BUFFER: RefCell<Box<[u8]>> = RefCell::new(vec![0; READ_BYTES].into());
}

pub(super) async fn serve(
    server: Arc<Server>,
    client: Client,
    stream: impl AsyncRead + AsyncWrite + Unpin,
) {
    let mut connection = Connection {
        stream,
        session: Session::new(server, client),
        input: BytesMut::new(),
        needs_input: true,
        input_has_ended: false,
        sent_bytes: 0,
        hold: None,
        waiting: None,
    };
    loop {
        match std::future::poll_fn(|cx| connection.poll_turn(cx)).await {
            Ok(Turn::Yield) => tokio::task::yield_now().await,
            // Nothing is read meanwhile, so that a bulk load backs up in its client.
            Ok(Turn::WaitForMemory) => {
                let session = &mut connection.session;
                Box::pin(maxmemory::wait_for_memory(&session.server)).await;
                session
                    .client
                    .handle
                    .load
                    .must_wait_for_memory
                    .store(false, Relaxed);
            }
            Ok(Turn::Close) => break,
            Ok(Turn::Abort) | Err(_) => return,
        }
    }
    let Connection {
        stream,
        session,
        input,
        ..
    } = connection;
    drop((session, input));
    let _ = Box::pin(tokio::time::timeout(LINGER_TIME_MAX, linger(stream))).await;
}

enum Turn {
    /// There is more to do, once other connections have had the thread.
    Yield,
    WaitForMemory,
    /// Everything has been sent.
    Close,
    Abort,
}

struct Connection<S> {
    stream: S,
    session: Session,
    /// Bytes that have been read but not run.
    input: BytesMut,
    /// `input` holds no whole request.
    needs_input: bool,
    input_has_ended: bool,
    /// How much of the session's reply buffer has been written.
    sent_bytes: usize,
    /// The newest replies wait for their writes to be in the append-only file.
    hold: Option<Hold>,
    /// Set while it yields to the thread's other connections, to be [batched](batching) with them.
    waiting: Option<Waiting>,
}

enum Waiting {
    ToRun { request: Vec<u8>, ticket: Ticket },
    ToSend { read_bytes: usize, _leave: Deferral },
}

impl<S: AsyncRead + AsyncWrite + Unpin> Connection<S> {
    fn poll_turn(&mut self, cx: &mut Context) -> Poll<io::Result<Turn>> {
        self.session.client.handle.set_waker(cx.waker());
        loop {
            if self.session.client.handle.is_killed() {
                return Poll::Ready(Ok(Turn::Abort));
            }
            let read_bytes = match self.waiting.take() {
                Some(Waiting::ToSend { read_bytes, .. }) => Poll::Ready(read_bytes),
                _ if self.hold.is_some() => Poll::Ready(0),
                waiting => self.take_requests(cx, waiting)?,
            };
            if self.waiting.is_some() {
                // A task that wakes itself goes to the back of its thread's queue.
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            if let Some(hold) = self.hold {
                std::task::ready!(self.session.server.persistence.poll_release(
                    hold,
                    self.session.client.handle.id,
                    cx.waker()
                ));
                self.hold = None;
            }
            if self.session.client.handle.is_killed() {
                continue;
            }
            let is_flushed = self.poll_send(cx)?.is_ready();
            let was_closing = self.session.client.is_closing;
            self.session
                .check_buffers(self.input.len(), self.unsent_bytes());
            if self.session.client.is_closing {
                self.input = BytesMut::new();
                if !was_closing {
                    continue;
                }
            }
            if self.session.must_wait_for_memory() {
                return Poll::Ready(Ok(Turn::WaitForMemory));
            }
            if is_flushed && self.fill_from_feed(cx) {
                return Poll::Ready(Ok(Turn::Yield));
            }

            let has_backlog = !self.needs_input && self.may_run();
            let client = &self.session.client;
            let is_done = client.is_closing
                || self.input_has_ended && (self.needs_input || client.is_blocked());
            if is_done && is_flushed {
                return Poll::Ready(Ok(Turn::Close));
            }
            match read_bytes {
                _ if has_backlog => return Poll::Ready(Ok(Turn::Yield)),
                Poll::Ready(READ_BYTES) => return Poll::Ready(Ok(Turn::Yield)),
                Poll::Ready(_) => {}
                Poll::Pending => return Poll::Pending,
            }
        }
    }

    fn unsent_bytes(&self) -> usize {
        self.session.reply.as_bytes().len() - self.sent_bytes
    }

    fn may_run(&self) -> bool {
        self.session.takes_requests()
            && self.unsent_bytes() < self.session.allowance.unsent_bytes_to_pause
    }

    /// Runs the request that has waited, or else reads and runs others. Returns as
    /// [`Self::read_and_run`] does.
    fn take_requests(
        &mut self,
        cx: &mut Context,
        waiting: Option<Waiting>,
    ) -> io::Result<Poll<usize>> {
        self.borrow_reply_buffer();
        let unsent_before = self.unsent_bytes();
        let read_bytes = if let Some(Waiting::ToRun {
            mut request,
            ticket,
        }) = waiting
        {
            ticket.redeem(&self.session.server);
            self.run_fresh(&mut request);
            batching::return_buffer(request);
            Poll::Ready(0)
        } else {
            self.read_and_run(cx)?
        };
        if self.waiting.is_some() {
            return Ok(read_bytes);
        }
        self.poll_suspension(cx);
        if self.unsent_bytes() > unsent_before {
            self.hold = self.session.server.hold();
            if let (Poll::Ready(read_bytes), None) = (read_bytes, self.hold) {
                self.waiting = Deferral::of(self.unsent_bytes())
                    .map(|_leave| Waiting::ToSend { read_bytes, _leave });
            }
        }
        Ok(read_bytes)
    }

    /// Returns the bytes read, or `Pending` if the socket has nothing more to say for now.
    fn read_and_run(&mut self, cx: &mut Context) -> io::Result<Poll<usize>> {
        if !self.needs_input && self.may_run() {
            self.run_input();
            return Ok(Poll::Ready(0));
        }
        // A wait for the disk is short, and a pipeline must not pile up behind it.
        let client = &self.session.client;
        if self.input_has_ended || client.awaits_disk && client.suspension.is_some() {
            return Ok(Poll::Pending);
        }
        READ_BUFFER.with_borrow_mut(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            if Pin::new(&mut self.stream)
                .poll_read(cx, &mut buffer)?
                .is_pending()
            {
                return Ok(Poll::Pending);
            }
            let fresh = buffer.filled_mut();
            self.session.server.stats.count_transfer(
                Counter::Reads,
                Counter::InputBytes,
                fresh.len(),
            );
            self.session.client.handle.load.received.add(fresh.len());
            if fresh.is_empty() {
                self.input_has_ended = true;
            } else if self.input.is_empty() && self.may_run() {
                match batching::is_busy()
                    .then(|| self.session.ticket_for(fresh))
                    .flatten()
                {
                    Some(ticket) => {
                        let mut request = batching::take_buffer();
                        request.extend_from_slice(fresh);
                        self.waiting = Some(Waiting::ToRun { request, ticket });
                    }
                    None => self.run_fresh(fresh),
                }
            } else if !self.session.client.is_closing {
                self.input.extend_from_slice(fresh);
                self.needs_input = false;
                if self.may_run() {
                    self.run_input();
                }
            }
            Ok(Poll::Ready(fresh.len()))
        })
    }

    fn run_fresh(&mut self, fresh: &mut [u8]) {
        let progress = self.session.run(fresh);
        self.input
            .extend_from_slice(&fresh[progress.consumed_bytes..]);
        self.needs_input = progress.needs_input;
    }

    fn run_input(&mut self) {
        let progress = self.session.run(&mut self.input);
        self.needs_input = progress.needs_input;
        self.input.advance(progress.consumed_bytes);
        if self.needs_input && progress.consumed_bytes > 0 {
            // The start of the next request must not keep a large one's buffer alive.
            self.input = BytesMut::from(&self.input[..]);
        }
    }

    fn poll_suspension(&mut self, cx: &mut Context) {
        let (client, output) = (&mut self.session.client, self.session.reply.buffer_mut());
        client.handle.collect_mail(output);
        if let Some(suspension) = &mut client.suspension
            && let Poll::Ready(reply) = suspension.as_mut().poll(cx)
        {
            output.extend_from_slice(&reply);
            client.handle.collect_mail(output);
            client.suspension = None;
            client.handle.note_resumed();
        }
    }

    /// Returns whether this is a replica's connection and it has more to send.
    #[inline]
    fn fill_from_feed(&mut self, cx: &mut Context) -> bool {
        let client = &mut self.session.client;
        let Some(feed) = client.feed.as_mut().filter(|_| !client.is_closing) else {
            return false;
        };
        let filled = feed.poll_fill(cx, self.session.reply.buffer_mut());
        client.is_closing = filled == Poll::Ready(false);
        filled == Poll::Ready(true)
    }

    fn borrow_reply_buffer(&mut self) {
        let output = self.session.reply.buffer_mut();
        if output.capacity() == 0 {
            *output = batching::take_buffer();
        }
    }

    /// Ready once everything has been sent.
    fn poll_send(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        let output = self.session.reply.buffer_mut();
        let sent_before = self.sent_bytes;
        while self.sent_bytes < output.len() {
            match Pin::new(&mut self.stream).poll_write(cx, &output[self.sent_bytes..])? {
                Poll::Ready(0) => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                Poll::Ready(bytes) => {
                    self.session.server.stats.count_transfer(
                        Counter::Writes,
                        Counter::OutputBytes,
                        bytes,
                    );
                    self.session.client.handle.load.sent.add(bytes);
                    self.sent_bytes += bytes;
                }
                Poll::Pending => {
                    if self.sent_bytes > sent_before {
                        // A client that is still taking a long reply is not idle.
                        self.session.client.share_status(Instant::now());
                    }
                    if self.sent_bytes > output.len() / 2 {
                        output.drain(..std::mem::take(&mut self.sent_bytes));
                    }
                    if output.capacity() / 4 > output.len() {
                        output.shrink_to(2 * output.len());
                    }
                    return Poll::Pending;
                }
            }
        }
        self.sent_bytes = 0;
        batching::return_buffer(std::mem::take(output));
        Pin::new(&mut self.stream).poll_flush(cx)
    }
}
