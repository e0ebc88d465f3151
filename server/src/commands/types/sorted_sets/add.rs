//! Adding members and changing their scores.

use smallvec::SmallVec;

use crate::collections::SortedSet;
use crate::commands::arguments::is;
use crate::engine::{Arguments, CommandError, Context, EventClass, Outcome};
use crate::text::number::parse_f64;

#[derive(Clone, Copy, Default)]
struct AddOptions {
    only_new: bool,
    only_old: bool,
    only_higher: bool,
    only_lower: bool,
    counts_moved: bool,
    increments: bool,
}

#[derive(Default)]
struct Tally {
    added: usize,
    moved: usize,
    /// The score of the last member that the options did not rule out.
    score: Option<f64>,
}

pub fn zadd(cx: &mut Context, arguments: Arguments) -> Outcome {
    add(cx, arguments, AddOptions::default())
}

pub fn zincrby(cx: &mut Context, arguments: Arguments) -> Outcome {
    add(
        cx,
        arguments,
        AddOptions {
            increments: true,
            ..AddOptions::default()
        },
    )
}

fn add(cx: &mut Context, arguments: Arguments, mut options: AddOptions) -> Outcome {
    let pairs = options.parse(&arguments[2..])?;
    let entries = (pairs.iter())
        .map(|&[score, member]| Ok((member, parse_f64(score).ok_or(CommandError::NOT_A_FLOAT)?)))
        .collect::<Outcome<SmallVec<[_; 4]>>>()?;
    let mut tally = Tally::default();
    cx.db.entry(arguments[1]).edit(|set| {
        (entries.iter())
            .try_for_each(|&(member, score)| options.apply(set, member, score, &mut tally))
    })??;
    if tally.added + tally.moved > 0 {
        let event = if options.increments { "zincr" } else { "zadd" };
        cx.changed(arguments[1], EventClass::SortedSet, event);
    }
    match (options.increments, tally.score) {
        (true, Some(score)) => cx.reply.double(score),
        (true, None) => cx.reply.null(),
        (false, _) if options.counts_moved => cx.reply.count(tally.added + tally.moved),
        (false, _) => cx.reply.count(tally.added),
    }
    Ok(())
}

impl AddOptions {
    /// Reads the options and returns the scores and members that follow them.
    fn parse<'a>(&mut self, mut words: Arguments<'a>) -> Outcome<&'a [[&'a [u8]; 2]]> {
        while let [word, rest @ ..] = words {
            *match word {
                _ if is(word, "nx") => &mut self.only_new,
                _ if is(word, "xx") => &mut self.only_old,
                _ if is(word, "gt") => &mut self.only_higher,
                _ if is(word, "lt") => &mut self.only_lower,
                _ if is(word, "ch") => &mut self.counts_moved,
                _ if is(word, "incr") => &mut self.increments,
                _ => break,
            } = true;
            words = rest;
        }
        let (pairs @ [_, ..], []) = words.as_chunks() else {
            return Err(CommandError::SYNTAX);
        };
        let rivals = [self.only_new, self.only_higher, self.only_lower];
        Err(CommandError::fixed(if self.only_new && self.only_old {
            "ERR XX and NX options at the same time are not compatible"
        } else if rivals.into_iter().filter(|&is_set| is_set).count() > 1 {
            "ERR GT, LT, and/or NX options at the same time are not compatible"
        } else if self.increments && pairs.len() > 1 {
            "ERR INCR option supports a single increment-element pair"
        } else {
            return Ok(pairs);
        }))
    }

    fn apply(
        self,
        set: &mut SortedSet,
        member: &[u8],
        mut score: f64,
        tally: &mut Tally,
    ) -> Outcome {
        if self.only_new || self.only_old || self.only_higher || self.only_lower || self.increments
        {
            match set.score(member) {
                None if self.only_old => return Ok(()),
                None => {}
                Some(_) if self.only_new => return Ok(()),
                Some(old) => {
                    if self.increments {
                        score += old;
                    }
                    if score.is_nan() {
                        return Err(CommandError::fixed(
                            "ERR resulting score is not a number (NaN)",
                        ));
                    }
                    if self.only_higher && score <= old || self.only_lower && score >= old {
                        return Ok(());
                    }
                }
            }
        }
        match set.insert(member, score) {
            None => tally.added += 1,
            Some(old) => tally.moved += usize::from(old != score),
        }
        tally.score = Some(score);
        Ok(())
    }
}
