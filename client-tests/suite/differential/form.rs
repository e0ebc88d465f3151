//! The forms of `commands.txt` and their tags.

use crate::grammar::{Node, Rules};

/// How two replies are compared. Unless said otherwise, errors must be equal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Comparison {
    Exact,
    /// `unordered`, `pairs`: the same elements, or pairs of them, in any order.
    Unordered {
        group: usize,
    },
    /// `seconds`, `millis`: times, which differ by as much as the servers' turns are apart.
    Clock {
        slack: i64,
    },
    /// `scores`: exactly, but for the needless digits that Valkey gives some doubles.
    Scores,
    /// `timeless`: exactly, but for a stream's times and the shape of Valkey's index of it.
    Timeless,
    /// `kind`: only the type, as the content describes the server itself.
    Kind,
    /// `code`: of an error, only the first word.
    Code,
    /// `scan`: what a whole iteration finds.
    Scan,
    /// `random`: the number of elements, and that each belongs to the key.
    Random,
}

/// Where a form is sent.
#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    /// Alone, or in a pipeline, a transaction or a script.
    Anywhere,
    /// `direct`: not from a script.
    Direct,
    /// `setup`: at the start of a round.
    Setup,
    /// `last`: near the end of some rounds, as it puts the round's data out of reach.
    Last,
    /// `talk`: in a conversation on a connection of its own.
    Talk,
}

pub struct Form {
    pub node: Node,
    pub comparison: Comparison,
    pub place: Place,
    /// `often`: drawn three times as much.
    pub weight: usize,
    /// `intact`: never spoiled, as a variant could have effects that cannot be compared.
    pub is_intact: bool,
}

pub const SECONDS: Comparison = Comparison::Clock { slack: 60 };
pub const MILLIS: Comparison = Comparison::Clock { slack: 60_000 };

pub fn read_forms() -> (Vec<Form>, Rules) {
    let mut forms = Vec::new();
    let mut rules = Rules::new();
    let lines = include_str!("commands.txt").lines();
    for line in lines.filter(|line| !line.is_empty() && !line.starts_with('#')) {
        match line.split_once(" = ") {
            Some((name, body)) => drop(rules.insert(name, Node::parse(body))),
            None => forms.push(Form::read(line)),
        }
    }
    (forms, rules)
}

impl Form {
    fn read(line: &'static str) -> Self {
        let (tags, body) = line.split_once(": ").unwrap_or(("", line));
        let mut form = Self {
            node: Node::parse(body),
            comparison: Comparison::Exact,
            place: Place::Anywhere,
            weight: 1,
            is_intact: false,
        };
        for tag in tags.split_whitespace() {
            match tag {
                "unordered" => form.comparison = Comparison::Unordered { group: 1 },
                "pairs" => form.comparison = Comparison::Unordered { group: 2 },
                "seconds" => form.comparison = SECONDS,
                "millis" => form.comparison = MILLIS,
                "scores" => form.comparison = Comparison::Scores,
                "timeless" => form.comparison = Comparison::Timeless,
                "kind" => form.comparison = Comparison::Kind,
                "code" => form.comparison = Comparison::Code,
                "scan" => form.comparison = Comparison::Scan,
                "random" => form.comparison = Comparison::Random,
                "direct" => form.place = Place::Direct,
                "setup" => form.place = Place::Setup,
                "last" => form.place = Place::Last,
                "talk" => form.place = Place::Talk,
                "often" => form.weight = 3,
                "intact" => form.is_intact = true,
                _ => panic!("unknown tag in `{line}`"),
            }
        }
        form
    }

    /// Whether comparing takes further commands, for which a batch leaves no room.
    pub fn stands_alone(&self) -> bool {
        matches!(self.comparison, Comparison::Scan | Comparison::Random)
    }
}
