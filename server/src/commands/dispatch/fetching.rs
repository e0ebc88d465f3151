//! Lets a request wait for its cold keys while its thread serves other clients.
//!
//! All of it is a hint. A key that is still cold when the request runs, as is one that a script did
//! not declare, is fetched with its shard locked.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tokio::sync::Semaphore;

use super::table::{self, Command};
use crate::commands::arguments::is;
use crate::engine::{Arguments, Client, Context, Flags, Keys, Outcome, Server};
use crate::store::{KeyBuffer, Tier};

/// Each read takes a thread, whose stack and buffers `maxmemory` does not count.
static READERS: Semaphore = Semaphore::const_new(16);

/// Comes before a batch of requests.
pub(super) fn before_batch(server: &Server, tier: &Tier, client: &Client) {
    if tier.is_eager.load(Relaxed) && !client.awaits_disk {
        server.store.spill_all();
    }
}

/// Postpones the request if it would read the disk. `cx` holds its shards.
#[inline(never)]
pub(super) fn postpone_if_cold(cx: &mut Context, command: &Command, arguments: Arguments) -> bool {
    let (database, mut keys) = (cx.client.database, Vec::new());
    let mut add_cold = |command: &Command, arguments: Arguments| {
        for key in keys_of(command, arguments) {
            if cx.db.may_be_cold(database, key) {
                keys.push(KeyBuffer::from(key));
            }
        }
    };
    add_cold(command, arguments);
    if command.spec.flags.contains(Flags::RUNS_TRANSACTION) {
        let transaction = &cx.client.transaction;
        transaction.for_each(|id, arguments| add_cold(&table::all()[id], arguments));
    }
    let scan = scan_step(command, arguments).filter(|_| cx.db.has_cold_keys(database));
    if keys.is_empty() && scan.is_none() || cx.client.awaits_disk || cx.client.is_trusted() {
        return false;
    }
    cx.client.postponed = Some(arguments.iter().map(|word| word.to_vec()).collect());
    cx.client.awaits_disk = true;
    cx.client.suspension = Some(Box::pin(fetch(cx.server.clone(), database, keys, scan)));
    true
}

/// Has a client that has begun to wait for the disk fetch the keys of its next `requests` as well.
#[cold]
pub(super) fn look_ahead(server: &Arc<Server>, client: &mut Client, requests: &[Arguments]) {
    let mut keys = Vec::new();
    for &arguments in requests {
        if let Ok(command) = table::resolve(arguments) {
            keys.extend(keys_of(command, arguments).map(KeyBuffer::from));
        }
    }
    let Some(own) = client.suspension.take_if(|_| !keys.is_empty()) else {
        return;
    };
    let others = fetch(server.clone(), client.database, keys, None);
    client.suspension = Some(Box::pin(async { tokio::join!(own, others).0 }));
}

async fn fetch(
    server: Arc<Server>,
    database: usize,
    keys: Vec<KeyBuffer>,
    scan: Option<(u64, usize)>,
) -> Vec<u8> {
    let turn = READERS.acquire().await;
    let work = move || {
        let _turn = turn;
        server.store.make_room();
        if let Some((cursor, count)) = scan {
            server.store.read_ahead_of_scan(database, cursor, count);
        }
        (keys.iter()).try_for_each(|key| server.store.prefetch(database, key))
    };
    // The request meets an error again when it runs, and reports it.
    let _ = tokio::task::spawn_blocking(work).await;
    Vec::new()
}

/// Fetches all the keys of a write before it changes any, so that a failing disk cannot stop it
/// halfway.
#[inline(never)]
pub(super) fn before_write(cx: &mut Context, command: &Command, arguments: Arguments) -> Outcome {
    if matches!(command.spec.keys, Keys::FIRST) {
        return Ok(());
    }
    Ok(keys_of(command, arguments).try_for_each(|key| cx.db.fetch(key))?)
}

fn keys_of<'a>(command: &Command, arguments: Arguments<'a>) -> impl Iterator<Item = &'a [u8]> {
    (command.spec.keys.positions(arguments)).map(move |at| arguments[at])
}

/// The cursor and the count, if the request is a `SCAN`.
fn scan_step(command: &Command, arguments: Arguments) -> Option<(u64, usize)> {
    const USUAL_COUNT: u64 = 10;
    if !matches!(command.spec.keys, Keys::None) || command.full_name != "scan" {
        return None;
    }
    let number = |word: &[u8]| str::from_utf8(word).ok()?.parse::<u64>().ok();
    let option = (arguments[2..].chunks_exact(2)).rfind(|it| is(it[0], "count"));
    let count = option.map_or(Some(USUAL_COUNT), |it| number(it[1]))?;
    Some((number(arguments[1])?, count as usize))
}
