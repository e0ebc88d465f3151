//! Which shards a script holds: only its keys', if it is proven to use no others.

use super::digest;
use crate::commands::dispatch::renaming;
use crate::commands::dispatch::table::Command;
use crate::engine::scripts::{Name, cache};
use crate::engine::{Arguments, Client, Condition, Flags, Keys, Server};
use crate::lua::CallSite;
use crate::store::ShardSet;

/// For a request that runs a script outside a transaction.
pub fn shards(
    server: &Server,
    client: &Client,
    command: &Command,
    arguments: Arguments,
) -> ShardSet {
    let is_confined = match command.spec.name {
        // A monitor should see each script's commands together.
        _ if server.conditions.get().contains(Condition::MONITORED) => false,
        "eval" | "eval_ro" => cache::is_confined(server, Name::Text(arguments[1])),
        "evalsha" | "evalsha_ro" => {
            digest(arguments[1]).is_some_and(|it| cache::is_confined(server, Name::Digest(&it)))
        }
        _ => false,
    };
    if !is_confined {
        return ShardSet::ALL;
    }
    let keys = command.spec.keys.positions(arguments);
    let shards = keys.map(|at| ShardSet::of(arguments[at]));
    // With no key it still takes a shard, so that whoever holds them all knows that no script runs.
    (shards.reduce(|all, one| all | one)).unwrap_or_else(|| ShardSet::at_cursor(client.handle.id))
}

/// Whether a command that is called so can affect or see nothing but declared keys.
pub fn uses_only_declared_keys(site: &CallSite) -> bool {
    let Some(command) = renaming::named_by_client(&[site.name]) else {
        return false;
    };
    let (spec, count) = (&command.spec, site.are_keys.len());
    match spec.keys {
        _ if spec.flags.intersects(Flags::ALL_SHARDS | Flags::PUBSUB) => false,
        Keys::None => matches!(spec.name, "echo" | "ping" | "select" | "time"),
        // An open end can put its values anywhere, and leave any known argument among the keys.
        Keys::Range { first, last, step } if site.is_open => {
            let last = usize::try_from(last).unwrap_or(usize::MAX);
            let mut known = (first..count.min(last.saturating_add(1))).step_by(step);
            known.all(|at| site.are_keys[at - 1])
                && (last < count || site.are_keys.last() == Some(&true))
        }
        Keys::Range { .. } => {
            let words = vec![site.name; count + 1];
            spec.keys.positions(&words).all(|at| site.are_keys[at - 1])
        }
        Keys::Counted { .. } | Keys::Found(_) => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In `call`, `k` is a declared key, `v` any value, and `...` repeats the word before.
    fn is_allowed(call: &str) -> bool {
        let mut words = call.trim_end_matches("...").split(' ');
        uses_only_declared_keys(&CallSite {
            name: words.next().unwrap().as_bytes(),
            are_keys: words.map(|word| word == "k").collect(),
            is_open: call.ends_with("..."),
        })
    }

    #[test]
    fn every_place_of_a_key_must_hold_a_declared_one() {
        let allowed =
            "GET k, hset k v..., mset k v k v, del k k..., rename k..., blpop k k v, time";
        allowed
            .split(", ")
            .for_each(|it| assert!(is_allowed(it), "{it}"));
        let others = "get v, get v..., mset k v v v, mset k v..., del k v..., del v k..., rename k v, \
            rename k v..., blpop k v v, sort k, keys k, publish k v, object v k, config v, nothing k, \
            zunionstore k v k, xread v k v, dbsize";
        others
            .split(", ")
            .for_each(|it| assert!(!is_allowed(it), "{it}"));
    }
}
