//! `WAIT` and `WAITAOF`. Both are about every write so far, by any client.

use std::sync::Arc;
use std::time::Duration;

use blitzkv_protocol::ReplyWriter;

use crate::commands::arguments::integer;
use crate::engine::notifications::blocking::Blocking;
use crate::engine::replication::{Progress, Replication};
use crate::engine::{Arguments, CommandError, Context, Outcome, Server};
use crate::text::number::parse_i64;

pub(super) fn wait(cx: &mut Context, arguments: Arguments) -> Outcome {
    if cx.server.replication.is_replica() {
        return Err(CommandError::fixed(
            "ERR WAIT cannot be used with replica instances. Please also note that if a replica is configured to be writable (which is not the default) writes to replicas are just local and are not propagated.",
        ));
    }
    let wanted = usize::try_from(integer(arguments[1])?).unwrap_or(0);
    let timeout = timeout(arguments[2])?;
    let (server, offset) = (cx.server.clone(), cx.server.replication.last_write_end());
    let count = server.replication.count_acknowledged(offset);
    if count >= wanted || cx.client.blocking != Blocking::Allowed {
        cx.reply.count(count);
        return Ok(());
    }
    let waiting = async move { server.replication.wait_for_acks(wanted, offset).await };
    suspend(cx, timeout, waiting, move |server, reply| {
        reply.count(server.replication.count_acknowledged(offset));
    });
    Ok(())
}

pub(super) fn waitaof(cx: &mut Context, arguments: Arguments) -> Outcome {
    const NO_LOG: CommandError = CommandError::fixed(
        "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
    );
    /// How soon a wait notices that the append-only file has been turned off.
    const POLL_PERIOD: Duration = Duration::from_millis(100);
    let local @ 0..=1 = integer(arguments[1])? else {
        return Err(CommandError::fixed(
            "ERR value is out of range, value must between 0 and 1",
        ));
    };
    let wanted = parse_i64(arguments[2]).and_then(|count| usize::try_from(count).ok());
    let wanted = wanted.ok_or(CommandError::fixed(
        "ERR value is out of range, must be positive",
    ))?;
    let timeout = timeout(arguments[3])?;
    let server = cx.server.clone();
    if server.replication.is_replica() {
        return Err(CommandError::fixed(
            "ERR WAITAOF cannot be used with replica instances. Please also note that writes to replicas are just local and are not propagated.",
        ));
    }
    let lacks_log = move |server: &Server| local == 1 && !server.config.load().appendonly;
    if lacks_log(&server) {
        return Err(NO_LOG);
    }
    server.journal.flush();
    let (end, offset) = (
        server.persistence.log.end(),
        server.replication.last_write_end(),
    );
    let counts = move |server: &Server| {
        let is_synced = server.config.load().appendonly && server.persistence.is_synced(end);
        let replicas = server.replication.count_reached(offset, Progress::Synced);
        [usize::from(is_synced), replicas]
    };
    let is_met = move |server: &Server| {
        let [here, replicas] = counts(server);
        here >= local as usize && replicas >= wanted
    };
    let answer = move |server: &Server, reply: &mut ReplyWriter| {
        if lacks_log(server) {
            return reply.error(NO_LOG.text());
        }
        reply.array(2);
        counts(server).into_iter().for_each(|it| reply.count(it));
    };
    if is_met(&server) || cx.client.blocking != Blocking::Allowed {
        answer(&server, cx.reply);
        return Ok(());
    }
    let waiting = async move {
        let replication = &server.replication;
        while !is_met(&server) && !lacks_log(&server) && !replication.is_replica() {
            let here = async {
                if local == 1 {
                    server.persistence.synced(end).await;
                }
            };
            let there = replication.wait_until_reached(wanted, offset, Progress::Synced);
            let _ = tokio::time::timeout(POLL_PERIOD, async { tokio::join!(here, there) }).await;
        }
    };
    suspend(cx, timeout, waiting, answer);
    Ok(())
}

fn timeout(word: &[u8]) -> Outcome<Duration> {
    match parse_i64(word) {
        None => Err(CommandError::fixed(
            "ERR timeout is not an integer or out of range",
        )),
        Some(..0) => Err(CommandError::fixed("ERR timeout is negative")),
        Some(0) => Ok(Duration::MAX),
        Some(milliseconds) => Ok(Duration::from_millis(milliseconds as u64)),
    }
}

/// Has `answer` reply once `waiting` or the time is over, if this is still a primary.
fn suspend(
    cx: &mut Context,
    timeout: Duration,
    waiting: impl Future<Output = ()> + Send + 'static,
    answer: impl FnOnce(&Server, &mut ReplyWriter) + Send + 'static,
) {
    let server = Arc::clone(cx.server);
    cx.client.suspension = Some(Box::pin(async move {
        let _ = tokio::time::timeout(timeout, waiting).await;
        let mut reply = ReplyWriter::default();
        if server.replication.is_replica() {
            reply.error(Replication::UNBLOCKED.text());
        } else {
            answer(&server, &mut reply);
        }
        std::mem::take(reply.buffer_mut())
    }));
}
