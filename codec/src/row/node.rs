//! A column in its place in the network: what it depends on.

use serde::{Deserialize, Serialize};

use super::Column;
use crate::error::{Error, ensure};
use crate::memory::heap_bytes;
use crate::scratch::Cell;
use crate::wire::{Sink, Source};

pub(crate) const PARENTS_MAX: usize = 3;

/// A column's bit in a set of columns. Beyond 64 they share bits, so a set may seem to hold more.
#[inline(always)]
pub(crate) fn bit_of(column: u16) -> u64 {
    1 << (column % 64)
}

/// An earlier column whose head is a digit of this one's context.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Parent {
    pub column: u16,
    /// The group of each head, if neighbouring heads count as one.
    pub groups: Vec<u8>,
    /// The number of groups or heads.
    pub radix: u32,
}

impl Parent {
    /// Appends this parent's digit to `context`.
    #[inline(always)]
    pub fn extend(&self, context: u32, head: u16) -> u32 {
        let digit = self
            .groups
            .get(usize::from(head))
            .map_or(head.into(), |&group| u32::from(group));
        context.wrapping_mul(self.radix).wrapping_add(digit)
    }
}

/// The earlier columns that a column is coded relative to.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Links {
    pub parents: Vec<Parent>,
    /// Its number is subtracted from this column's.
    pub base: Option<u16>,
    /// Its text may start this column's.
    pub reference: Option<u16>,
}

impl Links {
    #[inline(always)]
    pub fn context(&self, cells: &[Cell]) -> u32 {
        self.parents.iter().fold(0, |context, parent| {
            parent.extend(context, cells[usize::from(parent.column)].head)
        })
    }

    #[inline(always)]
    pub fn base(&self, cells: &[Cell]) -> i64 {
        self.base
            .map_or(0, |column| cells[usize::from(column)].number)
    }

    pub fn columns(&self) -> impl Iterator<Item = u16> {
        self.parents
            .iter()
            .map(|parent| parent.column)
            .chain(self.base)
            .chain(self.reference)
    }
}

/// How a column did on the sample. Only for reports.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Score {
    pub bits_per_row: f32,
    pub escape_rate: f32,
    /// The share of rows whose value goes to the first body.
    pub record_share: f32,
}

pub(crate) struct Node {
    pub column: Column,
    pub links: Links,
    /// A later column has this one as its reference, so its text is always needed.
    pub referenced: bool,
    /// A later column has this one as its base.
    pub is_base: bool,
    /// The [bits](bit_of) of its parents.
    pub parent_bits: u64,
    pub score: Score,
}

impl Node {
    /// A column that depends on no other.
    pub fn alone(column: Column, score: Score) -> Self {
        Self {
            column,
            links: Links::default(),
            referenced: false,
            is_base: false,
            parent_bits: 0,
            score,
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let groups: usize = self
            .links
            .parents
            .iter()
            .map(|parent| heap_bytes(&parent.groups))
            .sum();
        self.column.memory_bytes() + heap_bytes(&self.links.parents) + groups
    }

    pub fn write(&self, sink: &mut Sink) {
        sink.put(&(&self.links, self.score));
        self.column.write(sink);
    }

    /// Reads the node that comes after `earlier` others.
    pub fn read(source: &mut Source, earlier: usize, depth: usize) -> Result<Self, Error> {
        let (links, score): (Links, Score) = source.get()?;
        let ordered = links.columns().all(|column| usize::from(column) < earlier);
        ensure(
            ordered && links.parents.len() <= PARENTS_MAX,
            "links between columns",
        )?;
        Ok(Self {
            links,
            ..Self::alone(Column::read(source, depth)?, score)
        })
    }
}
