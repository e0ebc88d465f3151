//! The notation for expected replies.

use std::ops::RangeInclusive;

use blitzkv_test_replies::text::take_quoted;

use crate::{Protocol, Reply};

/// What a reply should be. A pattern is written for RESP3, and in RESP2 it matches only what that
/// protocol has in its place, so one pattern checks the exact types of both.
///
/// | Pattern | Matches | In RESP2 |
/// |---|---|---|
/// | `+OK`, `+"two words"` | a simple string | |
/// | `-ERR syntax error`, `-"ERR syntax error"` | an error; quoted inside an aggregate | |
/// | `-OOM ...` | an error that starts so | |
/// | `42`, `90..100` | an integer; both ends are included | |
/// | `"a\x00"`, `'a"b'` | a bulk string | |
/// | `nil`, `nil-array` | null | `$-1`, `*-1` |
/// | `true`, `false` | a boolean | 1, 0 |
/// | `double(1.5)`, `big(12)`, `verbatim"txt:a"` | these types | a bulk string |
/// | `contains"text"` | a string of any kind with this inside | |
/// | `[1, 2]`, `unordered[1, 2]` | an array; in any order | |
/// | `set[1, 2]`, `push[1, 2]` | a set, in any order; a push | an array |
/// | `{"a": 1}`, `unordered{"a": 1}` | a map; in any order | a flat array |
/// | `pairs["a": 1]` | an array of two-element arrays | a flat array |
/// | `*` | anything but an error | |
/// | `1 \| 2`, `resp2 1 \| resp3 2` | either; each in one protocol only | |
#[derive(Clone, Debug)]
pub struct Pattern(Node);

#[derive(Clone, Debug)]
enum Node {
    Any,
    Exactly { resp2: Reply, resp3: Reply },
    ErrorStart(String),
    Between(RangeInclusive<i64>),
    Contains(Vec<u8>),
    Aggregate(Shape, Order, Vec<Node>),
    Either(Vec<Node>),
    OnlyIn(Protocol, Box<Node>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Array,
    Set,
    Push,
    Map,
    Pairs,
}

#[derive(Clone, Copy, Debug)]
enum Order {
    Fixed,
    Free,
}

impl Shape {
    /// How many elements belong together.
    fn group(self) -> usize {
        match self {
            Self::Map | Self::Pairs => 2,
            Self::Array | Self::Set | Self::Push => 1,
        }
    }

    /// The elements of `reply`, if it has this shape.
    fn flatten(self, reply: &Reply, protocol: Protocol) -> Option<Vec<&Reply>> {
        match (protocol, self, reply) {
            (Protocol::Resp2, _, Reply::Array(items))
            | (Protocol::Resp3, Self::Array, Reply::Array(items))
            | (Protocol::Resp3, Self::Set, Reply::Set(items))
            | (Protocol::Resp3, Self::Push, Reply::Push(items))
            | (Protocol::Resp3, Self::Map, Reply::Map(items)) => Some(items.iter().collect()),
            (Protocol::Resp3, Self::Pairs, Reply::Array(pairs)) => pairs
                .iter()
                .all(|pair| matches!(pair, Reply::Array(two) if two.len() == 2))
                .then(|| pairs.iter().flat_map(Reply::items).collect()),
            _ => None,
        }
    }
}

impl Pattern {
    #[track_caller]
    pub fn new(text: &str) -> Self {
        let mut parser = Parser(text.trim());
        match parser.alternatives() {
            Some(node) if parser.0.is_empty() => Self(node),
            _ => panic!("bad pattern `{text}`, at `{}`", parser.0),
        }
    }

    pub fn matches(&self, reply: &Reply, protocol: Protocol) -> bool {
        self.0.matches(reply, protocol)
    }
}

impl Node {
    fn in_both(reply: Reply) -> Self {
        Self::differing(reply.clone(), reply)
    }

    fn differing(resp2: Reply, resp3: Reply) -> Self {
        Self::Exactly { resp2, resp3 }
    }

    fn error(text: &str) -> Self {
        match text.strip_suffix("...") {
            Some(start) => Self::ErrorStart(start.trim_end().into()),
            None => Self::in_both(Reply::Error(text.into())),
        }
    }

    fn matches(&self, reply: &Reply, protocol: Protocol) -> bool {
        match (self, reply) {
            (Self::Any, _) => !reply.is_error(),
            (Self::Exactly { resp2, .. }, _) if protocol == Protocol::Resp2 => reply == resp2,
            (Self::Exactly { resp3, .. }, _) => reply == resp3,
            (Self::ErrorStart(start), Reply::Error(text)) => text.starts_with(start),
            (Self::Between(range), Reply::Integer(value)) => range.contains(value),
            (Self::Contains(part), Reply::Bulk(_) | Reply::Verbatim(_) | Reply::Status(_)) => {
                let bytes = reply.bytes();
                part.is_empty() || bytes.windows(part.len()).any(|window| window == part)
            }
            (Self::Aggregate(shape, order, nodes), _) => shape
                .flatten(reply, protocol)
                .is_some_and(|items| all_match(nodes, &items, shape.group(), *order, protocol)),
            (Self::Either(nodes), _) => nodes.iter().any(|node| node.matches(reply, protocol)),
            (Self::OnlyIn(only, node), _) => *only == protocol && node.matches(reply, protocol),
            _ => false,
        }
    }
}

fn all_match(
    nodes: &[Node],
    items: &[&Reply],
    group: usize,
    order: Order,
    protocol: Protocol,
) -> bool {
    let same = |nodes: &[Node], items: &[&Reply]| {
        (nodes.iter().zip(items)).all(|(node, item)| node.matches(item, protocol))
    };
    let mut unmatched: Vec<&[&Reply]> = items.chunks(group).collect();
    nodes.len() == items.len()
        && match order {
            Order::Fixed => same(nodes, items),
            Order::Free => nodes.chunks(group).all(|nodes| {
                let found = unmatched.iter().position(|items| same(nodes, items));
                found.map(|index| unmatched.swap_remove(index)).is_some()
            }),
        }
}

/// The text that is left to read.
struct Parser<'a>(&'a str);

impl<'a> Parser<'a> {
    fn alternatives(&mut self) -> Option<Node> {
        let mut nodes = vec![self.node()?];
        while self.take("|") {
            nodes.push(self.node()?);
        }
        Some(Node::Either(nodes))
    }

    fn node(&mut self) -> Option<Node> {
        let aggregates = [
            ("[", "]", Shape::Array, Order::Fixed),
            ("unordered[", "]", Shape::Array, Order::Free),
            ("set[", "]", Shape::Set, Order::Free),
            ("push[", "]", Shape::Push, Order::Fixed),
            ("pairs[", "]", Shape::Pairs, Order::Fixed),
            ("{", "}", Shape::Map, Order::Fixed),
            ("unordered{", "}", Shape::Map, Order::Free),
        ];
        for (opening, closing, shape, order) in aggregates {
            if self.take(opening) {
                return Some(Node::Aggregate(shape, order, self.elements(closing)?));
            }
        }
        for (word, protocol) in [("resp2", Protocol::Resp2), ("resp3", Protocol::Resp3)] {
            if self.take(word) {
                return Some(Node::OnlyIn(protocol, self.node()?.into()));
            }
        }
        self.scalar()
    }

    fn elements(&mut self, closing: &str) -> Option<Vec<Node>> {
        let mut nodes = Vec::new();
        while !self.take(closing) {
            if !(nodes.is_empty() || self.take(",") || self.take(":")) {
                return None;
            }
            nodes.push(self.alternatives()?);
        }
        Some(nodes)
    }

    fn scalar(&mut self) -> Option<Node> {
        let lossy = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        if let Some(bytes) = take_quoted(&mut self.0) {
            return Some(Node::in_both(Reply::Bulk(bytes)));
        }
        if self.take("*") {
            return Some(Node::Any);
        }
        if self.take("+") {
            let text = take_quoted(&mut self.0).map_or_else(|| self.word().into(), lossy);
            return Some(Node::in_both(Reply::Status(text)));
        }
        if let [b'-', b'"' | b'\'' | b'A'..=b'Z', ..] = self.0.as_bytes() {
            self.take("-");
            let quoted = take_quoted(&mut self.0).map(lossy);
            let text = quoted.unwrap_or_else(|| std::mem::take(&mut self.0).into());
            return Some(Node::error(&text));
        }
        Some(match self.word() {
            "nil" => Node::differing(Reply::NullBulk, Reply::Null),
            "nil-array" => Node::differing(Reply::NullArray, Reply::Null),
            "true" => Node::differing(Reply::Integer(1), Reply::Boolean(true)),
            "false" => Node::differing(Reply::Integer(0), Reply::Boolean(false)),
            "contains" => Node::Contains(take_quoted(&mut self.0)?),
            "verbatim" => {
                let resp3 = Reply::Verbatim(take_quoted(&mut self.0)?);
                Node::differing(Reply::bulk(resp3.bytes()), resp3)
            }
            "double" => self.number_text(Reply::Double)?,
            "big" => self.number_text(Reply::BigNumber)?,
            number => {
                let (low, high) = number.split_once("..").unwrap_or((number, number));
                Node::Between(low.parse().ok()?..=high.parse().ok()?)
            }
        })
    }

    fn number_text(&mut self, in_resp3: fn(String) -> Reply) -> Option<Node> {
        let (text, rest) = self.0.strip_prefix('(')?.split_once(')')?;
        self.0 = rest;
        Some(Node::differing(Reply::bulk(text), in_resp3(text.into())))
    }

    fn word(&mut self) -> &'a str {
        let is_end = |c: char| !c.is_alphanumeric() && !"-._".contains(c);
        let (word, rest) = self.0.split_at(self.0.find(is_end).unwrap_or(self.0.len()));
        self.0 = rest;
        word
    }

    fn take(&mut self, token: &str) -> bool {
        let rest = self.0.trim_start().strip_prefix(token);
        self.0 = rest.unwrap_or(self.0).trim_start();
        rest.is_some()
    }
}
