//! Lua's patterns. Backtracking can take exponential time, and the engine's matcher cannot be
//! interrupted; this one draws on a [`Budget`].

use std::ops::Range;

use mlua::{Error, Result};
use smallvec::SmallVec;

use crate::lua::watchdog::Budget;

const CAPTURES_MAX: usize = 32;
const DEPTH_MAX: usize = 200;

#[derive(Clone)]
pub enum SnapshotHeader {
    Unfinished {
        start: usize,
    },
    Text(Range<usize>),
    /// What `()` captures.
    Position(usize),
}

pub struct Matcher<'a> {
    subject: &'a [u8],
    captures: SmallVec<[SnapshotHeader; 4]>,
    pub budget: Budget<'a>,
}

/// The bytes that one position of a pattern accepts.
#[derive(Clone, Copy)]
enum Class<'a> {
    Any,
    Byte(u8),
    Escaped(u8),
    /// The text between the brackets.
    Set(&'a [u8]),
}

impl<'a> Matcher<'a> {
    pub fn new(subject: &'a [u8], budget: Budget<'a>) -> Self {
        Self {
            subject,
            captures: SmallVec::new(),
            budget,
        }
    }

    /// The captures of the last match.
    pub fn captures(&self) -> &[SnapshotHeader] {
        &self.captures
    }

    /// The first match that starts at `from`, or after it unless `anchored`.
    pub fn search(
        &mut self,
        pattern: &[u8],
        from: usize,
        anchored: bool,
    ) -> Result<Option<Range<usize>>> {
        let attempts = if anchored { 1 } else { usize::MAX };
        for start in (from..=self.subject.len()).take(attempts) {
            self.captures.clear();
            if let Some(end) = self.run(pattern, start, 0)? {
                return Ok(Some(start..end));
            }
        }
        Ok(None)
    }

    /// Where a match of all of `pattern` that starts `at` ends.
    fn run(&mut self, mut pattern: &[u8], mut at: usize, depth: usize) -> Result<Option<usize>> {
        if depth == DEPTH_MAX {
            return Err(Error::runtime("pattern too complex"));
        }
        loop {
            self.budget.spend(1)?;
            let (end, rest) = match pattern {
                [] => return Ok(Some(at)),
                [b'$'] => return Ok((at == self.subject.len()).then_some(at)),
                [b'(', b')', rest @ ..] => {
                    return self.open(SnapshotHeader::Position(at), rest, at, depth);
                }
                [b'(', rest @ ..] => {
                    return self.open(SnapshotHeader::Unfinished { start: at }, rest, at, depth);
                }
                [b')', rest @ ..] => return self.close(rest, at, depth),
                [b'%', b'b', opener, closer, rest @ ..] => {
                    (self.balanced(*opener, *closer, at)?, rest)
                }
                [b'%', b'b', ..] => return Err(Error::runtime("unbalanced pattern")),
                [b'%', b'f', rest @ ..] => self.frontier(rest, at)?,
                [b'%', digit @ b'0'..=b'9', rest @ ..] => (self.repeat_capture(*digit, at)?, rest),
                _ => {
                    let (class, rest) = self.split_class(pattern)?;
                    match rest {
                        [b'*', rest @ ..] => {
                            return self.longest(class, 0..usize::MAX, rest, at, depth);
                        }
                        [b'+', rest @ ..] => {
                            return self.longest(class, 1..usize::MAX, rest, at, depth);
                        }
                        [b'?', rest @ ..] => return self.longest(class, 0..2, rest, at, depth),
                        [b'-', rest @ ..] => return self.shortest(class, rest, at, depth),
                        _ => (self.accepts(class, at)?.then_some(at + 1), rest),
                    }
                }
            };
            let Some(end) = end else { return Ok(None) };
            (at, pattern) = (end, rest);
        }
    }

    fn longest(
        &mut self,
        class: Class,
        counts: Range<usize>,
        rest: &[u8],
        at: usize,
        depth: usize,
    ) -> Result<Option<usize>> {
        let mut available = 0;
        while available + 1 < counts.end && self.accepts(class, at + available)? {
            available += 1;
        }
        for count in (counts.start..=available).rev() {
            if let Some(end) = self.run(rest, at + count, depth + 1)? {
                return Ok(Some(end));
            }
        }
        Ok(None)
    }

    fn shortest(
        &mut self,
        class: Class,
        rest: &[u8],
        mut at: usize,
        depth: usize,
    ) -> Result<Option<usize>> {
        loop {
            let end = self.run(rest, at, depth + 1)?;
            if end.is_some() || !self.accepts(class, at)? {
                return Ok(end);
            }
            at += 1;
        }
    }

    fn open(
        &mut self,
        capture: SnapshotHeader,
        rest: &[u8],
        at: usize,
        depth: usize,
    ) -> Result<Option<usize>> {
        if self.captures.len() == CAPTURES_MAX {
            return Err(Error::runtime("too many captures"));
        }
        self.captures.push(capture);
        let end = self.run(rest, at, depth + 1)?;
        if end.is_none() {
            self.captures.pop();
        }
        Ok(end)
    }

    fn close(&mut self, rest: &[u8], at: usize, depth: usize) -> Result<Option<usize>> {
        let innermost = self
            .captures
            .iter()
            .enumerate()
            .rev()
            .find_map(|(index, capture)| match capture {
                SnapshotHeader::Unfinished { start } => Some((index, *start)),
                _ => None,
            });
        let (index, start) = innermost.ok_or_else(|| Error::runtime("invalid pattern capture"))?;
        self.captures[index] = SnapshotHeader::Text(start..at);
        let end = self.run(rest, at, depth + 1)?;
        if end.is_none() {
            self.captures[index] = SnapshotHeader::Unfinished { start };
        }
        Ok(end)
    }

    fn balanced(&mut self, opener: u8, closer: u8, at: usize) -> Result<Option<usize>> {
        if self.subject.get(at) != Some(&opener) {
            return Ok(None);
        }
        let mut unclosed = 1usize;
        for (index, &byte) in self.subject.iter().enumerate().skip(at + 1) {
            self.budget.spend(1)?;
            if byte == closer {
                unclosed -= 1;
                if unclosed == 0 {
                    return Ok(Some(index + 1));
                }
            } else if byte == opener {
                unclosed += 1;
            }
        }
        Ok(None)
    }

    fn frontier<'p>(&mut self, pattern: &'p [u8], at: usize) -> Result<(Option<usize>, &'p [u8])> {
        if !pattern.starts_with(b"[") {
            return Err(Error::runtime("missing '[' after '%f' in pattern"));
        }
        let (set, rest) = self.split_class(pattern)?;
        let holds = |index: usize| set.contains(*self.subject.get(index).unwrap_or(&0));
        Ok((
            (!holds(at.wrapping_sub(1)) && holds(at)).then_some(at),
            rest,
        ))
    }

    fn repeat_capture(&mut self, digit: u8, at: usize) -> Result<Option<usize>> {
        match self.captures.get(usize::from(digit.wrapping_sub(b'1'))) {
            Some(SnapshotHeader::Text(range)) => {
                self.budget.spend(range.len())?;
                let repeats = self.subject[at..].starts_with(&self.subject[range.clone()]);
                Ok(repeats.then_some(at + range.len()))
            }
            Some(SnapshotHeader::Position(_)) => Ok(None),
            _ => Err(Error::runtime("invalid capture index")),
        }
    }

    fn accepts(&mut self, class: Class, at: usize) -> Result<bool> {
        self.budget.spend(if let Class::Set(set) = class {
            set.len()
        } else {
            1
        })?;
        Ok(self
            .subject
            .get(at)
            .is_some_and(|&byte| class.contains(byte)))
    }

    fn split_class<'p>(&mut self, pattern: &'p [u8]) -> Result<(Class<'p>, &'p [u8])> {
        match pattern {
            [b'%', letter, rest @ ..] => Ok((Class::Escaped(*letter), rest)),
            [] | [b'%'] => Err(Error::runtime("malformed pattern (ends with '%')")),
            [b'.', rest @ ..] => Ok((Class::Any, rest)),
            [b'[', inside @ ..] => {
                // The first member may itself be a closing bracket.
                let mut end = usize::from(inside.starts_with(b"^"));
                loop {
                    let member = inside
                        .get(end)
                        .ok_or_else(|| Error::runtime("malformed pattern (missing ']')"))?;
                    end += if *member == b'%' { 2 } else { 1 };
                    if inside.get(end) == Some(&b']') {
                        self.budget.spend(end)?;
                        return Ok((Class::Set(&inside[..end]), &inside[end + 1..]));
                    }
                }
            }
            [byte, rest @ ..] => Ok((Class::Byte(*byte), rest)),
        }
    }
}

impl Class<'_> {
    fn contains(self, byte: u8) -> bool {
        match self {
            Self::Any => true,
            Self::Byte(wanted) => byte == wanted,
            Self::Escaped(letter) => escape_contains(letter, byte),
            Self::Set([b'^', members @ ..]) => !set_contains(members, byte),
            Self::Set(members) => set_contains(members, byte),
        }
    }
}

fn set_contains(mut members: &[u8], byte: u8) -> bool {
    loop {
        let (found, rest) = match members {
            [] => return false,
            [b'%', letter, rest @ ..] => (escape_contains(*letter, byte), rest),
            [low, b'-', high, rest @ ..] => ((*low..=*high).contains(&byte), rest),
            [member, rest @ ..] => (*member == byte, rest),
        };
        if found {
            return true;
        }
        members = rest;
    }
}

fn escape_contains(letter: u8, byte: u8) -> bool {
    let found = match letter.to_ascii_lowercase() {
        b'a' => byte.is_ascii_alphabetic(),
        b'c' => byte.is_ascii_control(),
        b'd' => byte.is_ascii_digit(),
        b'l' => byte.is_ascii_lowercase(),
        b'p' => byte.is_ascii_punctuation(),
        b's' => matches!(byte, b' ' | b'\t'..=b'\r'),
        b'u' => byte.is_ascii_uppercase(),
        b'w' => byte.is_ascii_alphanumeric(),
        b'x' => byte.is_ascii_hexdigit(),
        b'z' => byte == 0,
        _ => return letter == byte,
    };
    found != letter.is_ascii_uppercase()
}
