//! The lossy mode: chosen columns are rounded before they are packed.

use std::fmt;
use std::str::FromStr;

use super::dialect::{Dialect, Splitter, Syntax};
use super::rounding::Decimal;
use super::{HeaderRow, RECORD_BYTES_MAX, bare, member_name};
use crate::Error;

/// Permission to move a column's numbers to the nearest multiple of a step, parsed from
/// `COLUMN=STEP`. No number moves by more than half of the step.
#[derive(Clone, Debug)]
pub struct Precision {
    column: String,
    step: Decimal,
}

impl FromStr for Precision {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parsed = text.rsplit_once('=').and_then(|(column, step)| {
            let step = Decimal::parse(step.as_bytes(), b'.').filter(|step| step.is_positive())?;
            let column = column.into();
            Some(Self { column, step })
        });
        parsed.ok_or_else(|| {
            Error::BadOption(format!(
                "the precision {text:?} is not a column and a positive step, as in temp=0.1"
            ))
        })
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut step = Vec::new();
        self.step.write(b'.', &mut step);
        write!(formatter, "{}={}", self.column, step.escape_ascii())
    }
}

struct Rule<'a> {
    precision: &'a Precision,
    /// The column's place in delimited text.
    cell: Option<usize>,
    used: bool,
}

/// Rounds the records of one file.
pub(crate) struct Rounder<'a> {
    rules: Vec<Rule<'a>>,
    splitter: &'a Splitter,
    /// The text left of the title and the header, which are never rounded.
    heading_bytes: usize,
}

impl<'a> Rounder<'a> {
    /// Finds the columns in a file whose text begins with `start`.
    pub fn new(
        precisions: &'a [Precision],
        splitter: &'a Splitter,
        start: &[u8],
    ) -> Result<Self, Error> {
        let header = HeaderRow::find(start, splitter.dialect);
        let names = header.as_ref().map_or(&[][..], |header| &header.cells);
        let (mut rules, mut has_names) = (Vec::<Rule>::new(), false);
        for precision in precisions {
            let cell = match splitter.dialect.syntax {
                Syntax::JsonLines => None,
                Syntax::Delimited { .. } => {
                    let (cell, named) = find_cell(&precision.column, names)?;
                    has_names |= named;
                    Some(cell)
                }
            };
            let same = |rule: &Rule| {
                rule.precision.column == precision.column || (cell.is_some() && rule.cell == cell)
            };
            if rules.iter().any(same) {
                let column = &precision.column;
                return Err(Error::BadOption(format!(
                    "the column {column:?} has two precisions"
                )));
            }
            rules.push(Rule {
                precision,
                cell,
                used: false,
            });
        }
        let header = header.filter(|header| has_names || header.has_names());
        Ok(Self {
            rules,
            splitter,
            heading_bytes: header.map_or(0, |header| header.end),
        })
    }

    /// Appends `record`, rounded if it is a `whole` row.
    pub fn append(&mut self, record: &[u8], whole: bool, text: &mut Vec<u8>) {
        let in_heading = self.heading_bytes > 0;
        self.heading_bytes = self.heading_bytes.saturating_sub(record.len());
        if self.rules.is_empty() || in_heading || !whole {
            return text.extend_from_slice(record);
        }
        let (origin, mut copied, mut fields) = (text.len(), 0, Vec::new());
        self.splitter.split(record, true, &mut fields);
        for (index, &(name, value)) in fields.iter().enumerate() {
            let applies = |rule: &&mut Rule| match rule.cell {
                Some(cell) => cell == index,
                None => member_name(name) == Some(rule.precision.column.as_bytes()),
            };
            let number = bare(value);
            if let Some(rule) = self.rules.iter_mut().find(applies)
                && let Some(mark) = decimal_mark(number, self.splitter.dialect)
                && let Some(parsed) = Decimal::parse(number, mark)
                && let Some(rounded) = parsed.round(rule.precision.step)
            {
                let start = number.as_ptr().addr() - record.as_ptr().addr();
                text.extend_from_slice(&record[copied..start]);
                rounded.write(mark, text);
                (copied, rule.used) = (start + number.len(), true);
            }
        }
        text.extend_from_slice(&record[copied..]);
        if text.len() - origin > RECORD_BYTES_MAX {
            text.truncate(origin);
            text.extend_from_slice(record);
        }
    }

    /// Fails if a precision met no number, which is most likely a mistake.
    pub fn finish(&self) -> Result<(), Error> {
        match self.rules.iter().find(|rule| !rule.used) {
            None => Ok(()),
            Some(Rule { precision, .. }) => Err(Error::BadOption(format!(
                "no row has a number to round in a column called {:?}",
                precision.column
            ))),
        }
    }
}

/// The place of a column that is given by name or by number, and whether it was by name.
fn find_cell(column: &str, names: &[&[u8]]) -> Result<(usize, bool), Error> {
    let latin1: Option<Vec<u8>> = column.chars().map(|sign| sign.try_into().ok()).collect();
    let mut named = (0..names.len())
        .filter(|&cell| names[cell] == column.as_bytes() || Some(names[cell]) == latin1.as_deref());
    let numbered = column
        .strip_prefix('#')
        .and_then(|digits| digits.parse().ok());
    match (named.next(), named.next(), numbered) {
        (Some(cell), None, _) => Ok((cell, true)),
        (None, _, Some(number @ 1usize..)) => Ok((number - 1, false)),
        (Some(cell), Some(_), _) => Err(Error::BadOption(format!(
            "several columns are called {column:?}; give one by its number, as in #{}",
            cell + 1
        ))),
        (None, ..) => {
            let names = names
                .iter()
                .take(50)
                .map(|name| String::from_utf8_lossy(name));
            Err(Error::BadOption(format!(
                "there is no column {column:?} among {:?}; give a name, or a number as in #1",
                Vec::from_iter(names)
            )))
        }
    }
}

/// The decimal mark to read `number` with; `None` if it may group thousands instead, as in `1,234`.
fn decimal_mark(number: &[u8], dialect: Dialect) -> Option<u8> {
    let Syntax::Delimited {
        separator,
        decimal_comma: true,
    } = dialect.syntax
    else {
        return Some(b'.');
    };
    // Semicolons are what spreadsheets write where the comma is the decimal mark.
    let grouped = matches!(number, [.., b',', _, _, _]) && separator != b';';
    (!grouped).then_some(b',')
}
