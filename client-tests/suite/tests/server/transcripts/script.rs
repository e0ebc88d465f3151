//! Reading a transcript.

use std::fs;
use std::path::PathBuf;

pub struct Script {
    pub path: PathBuf,
    /// Each starts with the steps that stand before the first heading.
    pub cases: Vec<Vec<Step>>,
}

#[derive(Clone)]
pub struct Step {
    pub line_number: usize,
    pub connection: char,
    pub action: Action,
    /// The text before the arrow, without the connection and the action's keyword.
    pub request: String,
    /// The text after the arrow; none if it is yet to be recorded.
    pub expected: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    Call,
    Send,
    Read,
    Until,
    Raw,
    Stored,
    Coded,
}

impl Script {
    pub fn read(path: PathBuf) -> Self {
        let mut cases = vec![Vec::new()];
        for (index, line) in fs::read_to_string(&path).unwrap().lines().enumerate() {
            if line.starts_with("## ") {
                cases.push(cases[0].clone());
            } else if !line.is_empty() && !line.starts_with('#') {
                cases.last_mut().unwrap().push(Step::read(line, index + 1));
            }
        }
        cases.remove(0);
        assert!(!cases.is_empty(), "{} has no case", path.display());
        Self { path, cases }
    }

    pub fn stores_rows(&self) -> bool {
        self.has(Action::Stored)
    }

    pub fn codes_elements(&self) -> bool {
        self.has(Action::Coded)
    }

    fn has(&self, action: Action) -> bool {
        self.cases
            .iter()
            .flatten()
            .any(|step| step.action == action)
    }
}

impl Step {
    fn read(line: &str, line_number: usize) -> Self {
        let (connection, line) = match line.as_bytes() {
            [name @ b'a'..=b'z', b':', b' ', ..] => (char::from(*name), &line[3..]),
            _ => ('a', line),
        };
        let (request, expected) = match line.split_once("=>") {
            Some((request, expected)) => (request.trim(), Some(expected.trim())),
            None => (line, None),
        };
        let (action, request) = match request.split_once(' ').unwrap_or((request, "")) {
            ("", _) => (Action::Read, ""),
            ("send", rest) => (Action::Send, rest),
            ("until", rest) => (Action::Until, rest),
            ("raw", rest) => (Action::Raw, rest),
            ("coded", _) => (Action::Coded, ""),
            ("stored", rest) => (Action::Stored, rest),
            _ => (Action::Call, request),
        };
        Self {
            line_number,
            connection,
            action,
            request: request.into(),
            expected: expected.filter(|text| !text.is_empty()).map(String::from),
        }
    }
}
