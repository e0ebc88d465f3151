//! The keyspace events and invalidations that commands cause.

use blitzkv_client_tests::{Client, Protocol, Reply, Server};

use crate::compare::leaves;
use crate::grammar::Words;
use crate::pair::Pair;

pub struct Listener {
    pair: Pair,
    ids: [i64; 2],
}

impl Listener {
    pub fn new(servers: &[Server; 2], protocol: Protocol) -> Self {
        let mut pair = Pair::connect(servers, protocol);
        let ids = pair.call("CLIENT ID").map(|id| id.integer());
        for client in &mut pair.0 {
            client.ok("CONFIG SET notify-keyspace-events KAn");
            client.load([
                "PSUBSCRIBE __key*",
                "SUBSCRIBE __redis__:invalidate",
                "SUBSCRIBE mark",
            ]);
        }
        Self { pair, ids }
    }

    /// Has the keys that `readers` read invalidated here.
    pub fn track(&self, readers: &mut Pair) {
        for (client, id) in readers.0.iter_mut().zip(self.ids) {
            client.ok(format!("CLIENT TRACKING ON REDIRECT {id}"));
        }
    }

    /// What each server has sent since the last call: events in order, the keys that it calls
    /// new, and the keys that it invalidates.
    pub fn heard(&mut self, publishers: &mut Pair) -> [Reply; 2] {
        publishers.call("PUBLISH mark end");
        self.pair.0.each_mut().map(read_until_mark)
    }
}

/// Whether Valkey announces less of this command than BlitzKV, as `docs/compatibility.md` lists.
pub fn may_go_unannounced(words: &Words) -> bool {
    let has = |name: &str| {
        words
            .iter()
            .any(|word| word.eq_ignore_ascii_case(name.as_bytes()))
    };
    let is_past = |pair: &[Vec<u8>]| {
        let option = pair[0].to_ascii_uppercase();
        matches!(&option[..], b"EX" | b"PX" | b"EXAT" | b"PXAT") && pair[1].len() < 5
    };
    has("HSETEX") && words.windows(2).any(is_past)
        || has("SWAPDB")
        || has("BITFIELD") && has("FAIL")
}

fn read_until_mark(client: &mut Client) -> Reply {
    let [mut events, mut created, mut invalidated] = [(); 3].map(|()| Vec::new());
    loop {
        match client.read().items() {
            [_, channel, _] if channel.bytes() == b"mark" => break,
            [_, _, channel, event] => match event.bytes() {
                b"new" => created.push(channel.clone()),
                // Only a time in the past can cause it here, which Redis calls a deletion.
                b"expired" => events.extend([channel.clone(), Reply::bulk("del")]),
                _ => events.extend([channel.clone(), event.clone()]),
            },
            [.., keys] if keys.is_null() => invalidated.push(keys.clone()),
            [.., keys] => invalidated.extend(leaves(keys)),
            [] => panic!("an empty message"),
        }
    }
    invalidated.sort();
    Reply::Array(vec![
        Reply::Map(events),
        Reply::Array(created),
        Reply::Set(invalidated),
    ])
}
