//! Guesses a file's dialect and header from its first rows.

use memchr::{memchr_iter, memmem};

use super::bare;
use super::cells::cells;
use super::dialect::{Dialect, LineEnd, Syntax, split_line_end};

const ROWS_TRIED: usize = 1000;
/// Each separator, and how unlikely it is to be regular by accident.
const SEPARATORS: [(u8, f64); 7] = [
    (b',', 1.0),
    (b';', 1.0),
    (b'|', 1.0),
    (b'\t', 1.3),
    (0x01, 1.3),
    (0x1F, 1.3),
    (b' ', 0.5),
];

/// The dialect of a file whose text begins with `start`.
pub(crate) fn detect(start: &[u8], separator: Option<u8>) -> Dialect {
    let line_end = usual_line_end(start);
    let json = Dialect {
        syntax: Syntax::JsonLines,
        line_end,
    };
    if let Some(separator) = separator {
        return Trial::new(start, separator, line_end).dialect;
    }
    let is_json = |line: &&[u8]| {
        matches!(
            line.trim_ascii(),
            [b'{', .., b'}'] | [b'[', .., b']'] | [b'{', b'"', ..]
        )
    };
    if lines(start, json).filter(is_json).count() * 2 > lines(start, json).count() {
        return json;
    }
    let trials = SEPARATORS.map(|(separator, weight)| {
        let trial = Trial::new(start, separator, line_end);
        (separator, trial.regularity * weight, trial)
    });
    // Decimal commas look like a regular separator too, so the cells around them are checked.
    let commas_are_decimal = (trials.iter())
        .any(|(separator, score, trial)| trial.decimal_comma && *separator != b' ' && *score > 0.5);
    let trials = trials
        .into_iter()
        .filter(|trial| !(commas_are_decimal && trial.0 == b','));
    let best = trials.reduce(|best, trial| if trial.1 > best.1 { trial } else { best });
    best.expect("there are separators").2.dialect
}

fn usual_line_end(text: &[u8]) -> LineEnd {
    let both = memmem::find_iter(text, b"\r\n").count();
    let [returns, feeds] = [b'\r', b'\n'].map(|byte| memchr_iter(byte, text).count() - both);
    if returns > both + feeds {
        LineEnd::Cr
    } else if both > feeds {
        LineEnd::CrLf
    } else {
        LineEnd::Lf
    }
}

/// The first rows that are not blank, without their line ends.
fn lines(mut text: &[u8], dialect: Dialect) -> impl Iterator<Item = &[u8]> {
    let rows = std::iter::from_fn(move || {
        let length = dialect.row_length(text).unwrap_or(text.len());
        text.split_off(..length).filter(|row| !row.is_empty())
    });
    rows.map(|row| split_line_end(row).0)
        .filter(|line| !line.is_empty())
        .take(ROWS_TRIED)
}

/// How a file reads with one separator.
struct Trial {
    dialect: Dialect,
    /// From 0 to 1: more if more rows have several cells, the same number of them, and many.
    regularity: f64,
    usual_cells: usize,
    decimal_comma: bool,
}

impl Trial {
    fn new(text: &[u8], separator: u8, line_end: LineEnd) -> Self {
        let dialect = |decimal_comma| Dialect {
            syntax: Syntax::Delimited {
                separator,
                decimal_comma,
            },
            line_end,
        };
        let (mut counts, mut commas, mut points) = (Vec::new(), 0, 0);
        for line in lines(text, dialect(false)) {
            let marks = cells(line, separator, usize::MAX).map(decimal_mark);
            let marks = marks.inspect(|&mark| {
                commas += usize::from(mark == Some(b','));
                points += usize::from(mark == Some(b'.'));
            });
            counts.push(marks.fold(0, |count, _| count + 1));
        }
        let rows = counts.len().max(1);
        counts.retain(|&count| count > 1);
        counts.sort_unstable();
        let usual = counts.chunk_by(usize::eq).max_by_key(|run| run.len());
        let (usual_cells, usual_rows) = usual.map_or((1, 0), |run| (run[0], run.len()));
        let share = (counts.len() + usual_rows) as f64 / (2 * rows) as f64;
        let decimal_comma = commas > points && commas * 8 > rows && !b",.".contains(&separator);
        Self {
            dialect: dialect(decimal_comma),
            regularity: share * (1.0 - 0.5 / usual_cells as f64),
            usual_cells,
            decimal_comma,
        }
    }
}

/// The byte between the digits of a cell such as `-12,5`.
fn decimal_mark(cell: &[u8]) -> Option<u8> {
    let cell = bare(cell);
    let number = cell.strip_prefix(b"-").unwrap_or(cell);
    let at = number.iter().position(|byte| !byte.is_ascii_digit())?;
    let fraction = &number[at + 1..];
    (at > 0 && !fraction.is_empty() && fraction.iter().all(u8::is_ascii_digit)).then(|| number[at])
}

/// The row that names the columns if any does: the first that is as wide as most and mostly
/// filled, which a title is not.
pub(crate) struct HeaderRow<'a> {
    /// Where its line ends in the text.
    pub end: usize,
    pub cells: Vec<&'a [u8]>,
}

impl<'a> HeaderRow<'a> {
    pub fn find(start: &'a [u8], dialect: Dialect) -> Option<Self> {
        let Syntax::Delimited { separator, .. } = dialect.syntax else {
            return None;
        };
        let width = Trial::new(start, separator, dialect.line_end).usual_cells;
        lines(start, dialect).find_map(|line| {
            let cells: Vec<_> = cells(line, separator, usize::MAX).map(bare).collect();
            let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
            let end = line.as_ptr_range().end.addr() - start.as_ptr().addr();
            (cells.len() >= width && filled * 2 > width).then_some(Self { end, cells })
        })
    }

    /// Whether so few cells are numbers that they are probably names.
    pub fn has_names(&self) -> bool {
        let is_number = |cell: &&&[u8]| {
            !cell.is_empty() && cell.iter().all(|byte| b"0123456789+-.,:".contains(byte))
        };
        self.cells.iter().filter(is_number).count() * 4 < self.cells.len()
    }
}
