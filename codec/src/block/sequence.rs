//! What a column takes from the rows before it in its block.
//!
//! Each sequential model stands in for one of a column's links to other columns: the Markov chain
//! for a parent, the forecast for a base, and the queue for a text to share a prefix with.

use serde::{Deserialize, Serialize};

use super::forecast::Forecast;
use crate::error::{Error, ensure};
use crate::row::{Column, Node, Parent};
use crate::scratch::Cell;
use crate::table::Distribution;
use crate::value::number;
use crate::value::vocabulary::common_prefix;
use crate::wire::{Sink, Source};

/// The Markov model: the head of the column's last value is a digit of its context.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Chain(pub Parent);

impl Chain {
    /// The start of a block is a state of its own.
    pub fn states(&self) -> u32 {
        self.0.radix.wrapping_add(1)
    }

    #[inline]
    pub fn extend(&self, context: u32, last_head: Option<u16>) -> u32 {
        let state = last_head.map_or(self.0.radix, |head| self.0.extend(0, head));
        context.wrapping_mul(self.states()).wrapping_add(state)
    }
}

/// The string model's queue of recent values, one of which the next may share its start with.
pub(crate) struct Queue {
    /// Which one, by its age. Without this it is always the latest.
    pub ages: Option<Distribution>,
}

impl Queue {
    pub const LENGTH: usize = 4;
    /// A shorter match is not worth the bits of naming an older value.
    const LEAD_BYTES_MIN: usize = 3;

    /// The age of the value that shares most with `text`, among `recent` ones, the latest first.
    pub fn best_age<'a>(text: &[u8], recent: impl Iterator<Item = &'a [u8]>) -> usize {
        let mut best = (0, 0);
        for (age, value) in recent.enumerate() {
            let shared = common_prefix(text, value);
            if age == 0 || shared >= best.1 + Self::LEAD_BYTES_MIN {
                best = (age, shared);
            }
        }
        best.0
    }
}

#[derive(Default)]
pub(crate) struct Sequence {
    pub chain: Option<Chain>,
    pub forecast: Option<Forecast>,
    pub queue: Option<Queue>,
}

/// What is remembered of one column within a block.
#[derive(Default)]
pub(super) struct Past {
    head: Option<u16>,
    numbers: Vec<i64>,
    /// The latest first.
    pub texts: [Vec<u8>; Queue::LENGTH],
}

impl Past {
    pub fn clear(&mut self) {
        self.head = None;
        self.numbers.clear();
        self.texts.iter_mut().for_each(Vec::clear);
    }
}

impl Sequence {
    #[inline]
    pub(super) fn context(&self, node: &Node, cells: &[Cell], past: &Past) -> u32 {
        let context = node.links.context(cells);
        (self.chain.as_ref()).map_or(context, |chain| chain.extend(context, past.head))
    }

    #[inline]
    pub(super) fn base(&self, node: &Node, cells: &[Cell], past: &Past) -> i64 {
        match &self.forecast {
            Some(forecast) => forecast.next(&past.numbers),
            None => node.links.base(cells),
        }
    }

    /// Notes a value of `column` that has just been coded.
    #[inline]
    pub(super) fn remember(&self, column: &Column, head: u16, text: &[u8], past: &mut Past) {
        past.head = Some(head);
        if self.forecast.is_some()
            && let Some(numbers) = &column.numbers
            && let Some(parsed) = number::parse(&numbers.forms, text)
        {
            past.numbers.push(parsed.number);
        }
        if self.queue.is_some() {
            past.texts.rotate_right(1);
            text.clone_into(&mut past.texts[0]);
        }
    }

    /// The names of its models, each with a separator after it.
    pub fn describe(&self) -> String {
        let queue = self.queue.as_ref().map(|queue| match queue.ages {
            Some(_) => format!("prefix queue({})", Queue::LENGTH),
            None => "prefix queue(1)".into(),
        });
        let forecast = self.forecast.as_ref().map(Forecast::describe);
        let chain = self.chain.as_ref().map(|_| "markov chain".into());
        let names = [forecast, chain, queue].into_iter().flatten();
        names.map(|name| name + ", ").collect()
    }

    pub fn write(&self, sink: &mut Sink) {
        sink.put(&(&self.chain, &self.forecast, self.queue.is_some()));
        if let Some(Queue { ages }) = &self.queue {
            sink.put(&ages.is_some());
            ages.iter().for_each(|ages| ages.write(sink));
        }
    }

    pub fn read(source: &mut Source) -> Result<Self, Error> {
        let (chain, forecast): (_, Option<Forecast>) = source.get()?;
        ensure(forecast.as_ref().is_none_or(Forecast::is_sound), "forecast")?;
        let queue = source.optional(|source| {
            let ages = source.optional(|source| Distribution::read(source, Queue::LENGTH))?;
            Ok(Queue { ages })
        })?;
        Ok(Self {
            chain,
            forecast,
            queue,
        })
    }
}
