//! When two replies count as the same. `docs/compatibility.md` lists what is allowed to differ.

use std::mem::discriminant;

use blitzkv_client_tests::Reply;

use crate::form::Comparison;

pub fn agree(comparison: Comparison, [ours, theirs]: &[Reply; 2]) -> bool {
    if ours == theirs {
        return true;
    }
    if let (Reply::Error(ours), Reply::Error(theirs)) = (ours, theirs) {
        let end = if comparison == Comparison::Code {
            " "
        } else {
            " script: "
        };
        return ours.split(end).next() == theirs.split(end).next();
    }
    if discriminant(ours) != discriminant(theirs) {
        return false;
    }
    match comparison {
        Comparison::Exact | Comparison::Code => false,
        Comparison::Kind | Comparison::Scan => true,
        Comparison::Scores => have_same_scores(ours, theirs),
        Comparison::Timeless => without_times(ours) == without_times(theirs),
        Comparison::Random => have_one_shape(ours, theirs),
        Comparison::Clock { slack } => are_close(ours, theirs, slack),
        Comparison::Unordered { group } => {
            is_aggregate(ours) && sorted(ours.items(), group) == sorted(theirs.items(), group)
        }
    }
}

pub fn is_aggregate(reply: &Reply) -> bool {
    matches!(
        reply,
        Reply::Array(_) | Reply::Set(_) | Reply::Map(_) | Reply::Push(_)
    )
}

/// The strings and numbers of a reply, however they are nested.
pub fn leaves(reply: &Reply) -> Vec<Reply> {
    match reply {
        _ if is_aggregate(reply) => reply.items().iter().flat_map(leaves).collect(),
        _ if reply.is_null() => Vec::new(),
        _ => vec![reply.clone()],
    }
}

pub fn sorted(items: &[Reply], group: usize) -> Vec<&[Reply]> {
    let mut groups: Vec<&[Reply]> = items.chunks(group).collect();
    groups.sort();
    groups
}

fn each_pair(ours: &Reply, theirs: &Reply, holds: impl Fn(&Reply, &Reply) -> bool) -> bool {
    let (ours, theirs) = (ours.items(), theirs.items());
    ours.len() == theirs.len() && ours.iter().zip(theirs).all(|(a, b)| holds(a, b))
}

fn have_one_shape(ours: &Reply, theirs: &Reply) -> bool {
    discriminant(ours) == discriminant(theirs)
        && (!is_aggregate(ours) || each_pair(ours, theirs, have_one_shape))
}

fn have_same_scores(ours: &Reply, theirs: &Reply) -> bool {
    if ours == theirs || discriminant(ours) != discriminant(theirs) {
        return ours == theirs;
    }
    match ours {
        Reply::Array(_) => each_pair(ours, theirs, have_same_scores),
        Reply::Bulk(_) | Reply::Double(_) => {
            let [ours, theirs] = [ours, theirs].map(Reply::text);
            let digits = theirs.chars().filter(char::is_ascii_digit).count();
            digits >= 16
                && ours
                    .parse::<f64>()
                    .is_ok_and(|score| theirs.parse() == Ok(score))
        }
        _ => false,
    }
}

fn are_close(ours: &Reply, theirs: &Reply, slack: i64) -> bool {
    match (ours, theirs) {
        (Reply::Integer(a @ 1..), Reply::Integer(b @ 1..)) => (a - b).abs() <= slack,
        (Reply::Array(_), Reply::Array(_)) => {
            each_pair(ours, theirs, |a, b| are_close(a, b, slack))
        }
        _ => ours == theirs,
    }
}

/// Zeroes the numbers that `XINFO` and `XPENDING` take from the clock, unless they are -1 for never.
fn without_times(reply: &Reply) -> Reply {
    const NAMES: [&str; 5] = [
        "idle",
        "inactive",
        "seen-time",
        "active-time",
        "radix-tree-nodes",
    ];
    let mut reply = reply.clone();
    if let Reply::Array(items) | Reply::Map(items) = &mut reply {
        // A pending entry ends with its time and its count of deliveries.
        if let [Reply::Bulk(_), .., Reply::Integer(time), Reply::Integer(_)] = &mut items[..] {
            *time = 0;
        }
        let mut is_named = false;
        for item in items {
            *item = match item {
                Reply::Integer(0..) if is_named => Reply::Integer(0),
                _ => without_times(item),
            };
            is_named = NAMES.iter().any(|name| *item == Reply::bulk(name));
        }
    }
    reply
}

/// Blanks what may differ in a conversation: how `HELLO` names the server and the connection, and
/// the order in which channels are left when all are left at once.
pub fn anonymize(reply: &mut Reply) {
    let (Reply::Array(items) | Reply::Map(items) | Reply::Push(items)) = reply else {
        return;
    };
    let varying: &[usize] = match &items[..] {
        [Reply::Bulk(first), ..] if first == b"server" => &[1, 3, 7, 13],
        [Reply::Bulk(first), Reply::Bulk(_), _] if first.ends_with(b"unsubscribe") => &[1],
        _ => &[],
    };
    for (at, item) in items.iter_mut().enumerate() {
        match item {
            Reply::Bulk(bytes) if varying.contains(&at) => bytes.clear(),
            Reply::Integer(number) if varying.contains(&at) => *number = 0,
            Reply::Array(list) if varying.contains(&at) => list.clear(),
            _ => anonymize(item),
        }
    }
}
