//! The notation of `commands.txt`, and drawing words from it.

use std::collections::HashMap;

use blitzkv_client_tests::Command;
use fastrand::Rng;

pub type Words = Vec<Vec<u8>>;
pub type Rules = HashMap<&'static str, Node>;

pub enum Node {
    Word(Vec<u8>),
    /// Text with `{…}` holes to fill.
    Holed(&'static str),
    Rule(&'static str),
    Sequence(Vec<Node>),
    Choice(Vec<Node>),
    Repeat(Box<Node>, usize),
    Counted(Box<Node>),
}

impl Node {
    pub fn parse(mut text: &'static str) -> Self {
        let node = choice(&mut text);
        assert!(text.is_empty(), "cannot read the form at `{text}`");
        node
    }

    pub fn draw(&self, rules: &Rules, rng: &mut Rng, words: &mut Words) {
        match self {
            Self::Word(word) => words.push(word.clone()),
            Self::Holed(text) => words.push(fill(text, rng)),
            Self::Rule(name) => match rules.get(name) {
                Some(node) => node.draw(rules, rng, words),
                None => panic!("no rule {name}"),
            },
            Self::Sequence(nodes) => nodes.iter().for_each(|node| node.draw(rules, rng, words)),
            Self::Choice(nodes) => nodes[rng.usize(..nodes.len())].draw(rules, rng, words),
            Self::Repeat(node, most) => {
                (0..rng.usize(1..=*most)).for_each(|_| node.draw(rules, rng, words));
            }
            Self::Counted(node) => {
                let count = rng.usize(1..=3);
                words.push(count.to_string().into());
                (0..count).for_each(|_| node.draw(rules, rng, words));
            }
        }
    }
}

fn choice(text: &mut &'static str) -> Node {
    let mut alternatives = Vec::new();
    loop {
        let mut sequence = Vec::new();
        *text = text.trim_start();
        while !text.is_empty() && !text.starts_with([')', ']', '|']) {
            sequence.push(element(text));
            *text = text.trim_start();
        }
        alternatives.push(Node::Sequence(sequence));
        if !take(text, "|") {
            return Node::Choice(alternatives);
        }
    }
}

fn element(text: &mut &'static str) -> Node {
    let node = if take(text, "#") {
        Node::Counted(element(text).into())
    } else if take(text, "(") {
        enclosed(text, ")")
    } else if take(text, "[") {
        Node::Choice(vec![enclosed(text, "]"), Node::Sequence(Vec::new())])
    } else {
        word(text)
    };
    if take(text, "++") {
        Node::Repeat(node.into(), 200)
    } else if take(text, "+") {
        Node::Repeat(node.into(), 3)
    } else {
        node
    }
}

fn enclosed(text: &mut &'static str, closing: &str) -> Node {
    let node = choice(text);
    assert!(take(text, closing), "no `{closing}` at `{text}`");
    node
}

fn word(text: &mut &'static str) -> Node {
    let end = match text.as_bytes()[0] {
        b'<' => text.find('>').map(|at| at + 1),
        quote @ (b'"' | b'\'') => text[1..].find(char::from(quote)).map(|at| at + 2),
        _ => text.find([' ', ')', ']', '|']),
    };
    let word;
    (word, *text) = text.split_at(end.unwrap_or(text.len()));
    if word.starts_with('<') {
        Node::Rule(word)
    } else if word.contains('{') && word.contains("..") {
        Node::Holed(word.trim_matches('"'))
    } else {
        Node::Word(word.arguments().concat())
    }
}

fn take(text: &mut &'static str, token: &str) -> bool {
    text.strip_prefix(token).map(|rest| *text = rest).is_some()
}

fn fill(text: &str, rng: &mut Rng) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (index, part) in text.split(['{', '}']).enumerate() {
        if index % 2 == 0 {
            bytes.extend(part.bytes());
            continue;
        }
        let ends = part.trim_start_matches("bytes:").split_once("..");
        let ends = ends.and_then(|(low, high)| Some(low.parse::<i64>().ok()?..=high.parse().ok()?));
        let number = rng.i64(ends.unwrap_or_else(|| panic!("bad hole in {text}")));
        match part.starts_with("bytes:") {
            true => bytes.extend((0..number).map(|_| rng.u8(..))),
            false => bytes.extend(number.to_string().bytes()),
        }
    }
    bytes
}
