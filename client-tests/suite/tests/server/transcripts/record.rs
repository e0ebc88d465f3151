//! Writing a server's replies into the lines of a transcript that have none.

use std::fs;

use blitzkv_client_tests::{Pattern, Protocol, Reply};

use super::play::Player;
use super::script::Script;

pub fn fill_in(player: &mut Player, script: &Script) -> Script {
    let [resp2, resp3] = Protocol::BOTH.map(|protocol| player.record(script, protocol));
    let mut text = String::new();
    for (line, number) in fs::read_to_string(&script.path).unwrap().lines().zip(1..) {
        text += line;
        if let (Some(resp2), Some(resp3)) = (resp2.get(&number), resp3.get(&number)) {
            text += if line.ends_with("=>") { " " } else { " => " };
            text += &describe(resp2, resp3);
        }
        text += "\n";
    }
    fs::write(&script.path, text).unwrap();
    Script::read(script.path.clone())
}

/// The simplest pattern that fits one reply in its two forms.
fn describe(resp2: &Reply, resp3: &Reply) -> String {
    if resp2 == resp3 {
        return resp3.to_string();
    }
    let mut candidates = vec![resp3.to_string(), resp2.to_string()];
    if let (Reply::Array(flat), Reply::Array(items) | Reply::Push(items)) = (resp2, resp3) {
        let opening = if matches!(resp3, Reply::Push(_)) {
            "push"
        } else {
            ""
        };
        let parts = flat
            .iter()
            .zip(items)
            .map(|(two, three)| nested(two, three));
        candidates.push(format!(
            "{opening}[{}]",
            parts.collect::<Vec<_>>().join(", ")
        ));
        let pair = |item: &Reply| match item {
            Reply::Array(pair) if pair.len() == 2 => format!("{}: {}", pair[0], pair[1]),
            _ => "*".into(),
        };
        let pairs: Vec<String> = items.iter().map(pair).collect();
        candidates.push(format!("pairs[{}]", pairs.join(", ")));
    }
    let fits = |text: &String| {
        let pattern = Pattern::new(text);
        pattern.matches(resp2, Protocol::Resp2) && pattern.matches(resp3, Protocol::Resp3)
    };
    let apart = || format!("resp2 {} | resp3 {}", quoted(resp2), quoted(resp3));
    candidates.into_iter().find(fits).unwrap_or_else(apart)
}

fn nested(resp2: &Reply, resp3: &Reply) -> String {
    match resp2 == resp3 {
        true => quoted(resp3),
        false => describe(resp2, resp3),
    }
}

/// Inside an aggregate an error has quotes, so more can follow it.
fn quoted(reply: &Reply) -> String {
    let wrapped = Reply::Array(vec![reply.clone()]).to_string();
    wrapped[1..wrapped.len() - 1].into()
}
