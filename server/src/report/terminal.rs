//! A report as aligned tables.

use std::collections::BTreeSet;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::text::{count, factor, is_printable, percent, share, size};
use super::{Estimate, Field, Keyspace, Report, Sizes, Subject, UnderLimit};

const KEYSPACES_MAX: usize = 40;
const NAME_WIDTH_MAX: usize = 48;
const BAR_WIDTH: f64 = 16.0;

#[derive(Clone, Copy)]
enum Align {
    Left,
    Right,
}

use Align::{Left, Right};

impl Report {
    /// `with_fields` adds a table for each keyspace that has a model.
    pub fn to_text(&self, with_fields: bool) -> String {
        let (shown, _) = self.largest(KEYSPACES_MAX);
        let mut paragraphs = match &self.subject {
            Subject::Server(_) => vec![
                vec![format!("BlitzKV {}. {}.", self.version, self.subtitle())],
                self.warnings(),
                self.headline_table(),
                self.server_table(),
                advice(shown),
            ],
            Subject::Estimate(it) => {
                vec![self.estimate_table(), advice(shown), self.conclusion(it)]
            }
        };
        if with_fields {
            paragraphs.extend(self.keyspaces.iter().map(field_table));
        }
        // A report from another process may hold any text.
        let line = |line: &String| line.trim_end().replace(|it| !is_printable(it), "?") + "\n";
        let paragraphs = paragraphs.iter().filter(|lines| !lines.is_empty());
        let paragraphs: Vec<String> = paragraphs.map(|it| it.iter().map(line).collect()).collect();
        paragraphs.join("\n")
    }

    fn headline_table(&self) -> Vec<String> {
        let rows = self.headlines().into_iter();
        let rows = rows.map(|it| vec![it.label.into(), it.value, it.details.join("; ")]);
        aligned(&[Left, Right, Left], rows.collect())
    }

    fn server_table(&self) -> Vec<String> {
        let titles = ["keys", "raw", "stored", "saving", "compressed"];
        self.keyspace_table(titles, |it| {
            [
                count(it.keys),
                size(it.raw_bytes),
                size(it.held_bytes()),
                factor(it.compression_factor()),
                percent(it.compressed_items, it.items),
            ]
        })
    }

    fn estimate_table(&self) -> Vec<String> {
        let titles = [
            "keys",
            "raw",
            "now",
            "in BlitzKV",
            "bytes a key",
            "compressed",
        ];
        self.keyspace_table(titles, |it| {
            [
                count(it.keys),
                size(it.raw_bytes),
                it.present_bytes.map_or("-".into(), size),
                size(it.held_bytes()),
                format!("{:.1}", share(it.held_bytes(), it.keys)),
                percent(it.compressed_items, it.items),
            ]
        })
    }

    fn keyspace_table<const N: usize>(
        &self,
        titles: [&str; N],
        figures: fn(&Sizes) -> [String; N],
    ) -> Vec<String> {
        let row = |db: &str, name: &str, figures: [String; N], status: &str| {
            [
                &[db.into(), shortened(name)][..],
                &figures,
                &[status.into()],
            ]
            .concat()
        };
        let (shown, rest) = self.largest(KEYSPACES_MAX);
        let mut rows = vec![row("db", "keyspace", titles.map(String::from), "")];
        rows.extend(shown.iter().map(|it| {
            let status = if it.reason.is_empty() { "" } else { &it.status };
            row(&it.db.to_string(), &it.pattern, figures(&it.sizes), status)
        }));
        rows.extend(rest.map(|(count, sum)| row("", &format!("{count} more"), figures(&sum), "")));
        rows.push(row("", "total", figures(&self.total), ""));
        aligned(&[&[Right, Left][..], &[Right; N], &[Left]].concat(), rows)
    }

    fn conclusion(&self, it: &Estimate) -> Vec<String> {
        let (bytes, sampled, all) = (it.bytes, count(it.sampled_keys), count(it.source_keys));
        let mut lines = vec![format!(
            "Estimate: {bytes} bytes ({}) more than an idle server.",
            size(bytes)
        )];
        lines.extend(it.allowance().map(|allows| format!("That {allows}.")));
        lines.push(format!("The sample was {sampled} of {all} keys."));
        lines.extend(self.total.present_bytes.map(|present_bytes| {
            let factor = share(present_bytes, bytes);
            format!("The server says that they take {factor:.1} times as much now.")
        }));
        lines.extend(self.warnings());
        lines.extend(it.limit.as_ref().map(UnderLimit::sentence));
        lines
    }
}

/// Each reason once.
fn advice(keyspaces: &[Keyspace]) -> Vec<String> {
    let explained = keyspaces.iter().filter(|it| !it.reason.is_empty());
    let lines = explained.map(|it| format!("{}: {} {}", it.status, it.reason, it.remedy));
    BTreeSet::from_iter(lines).into_iter().collect()
}

fn field_table(keyspace: &Keyspace) -> Vec<String> {
    let Some(fields) = keyspace.fields.as_ref().filter(|it| !it.is_empty()) else {
        return Vec::new();
    };
    let bits_max = keyspace.bits_max();
    let row = |it: &Field| {
        let bar = (it.bits_per_row / bits_max * BAR_WIDTH).round();
        vec![
            shortened(it.label()),
            format!("{:.2}", it.bits_per_row),
            "#".repeat(bar as usize),
            it.model.clone(),
            it.parents.join(", "),
        ]
    };
    let titles = ["field", "bits a row", "", "model", "predicted by"];
    let mut rows = vec![titles.map(String::from).into()];
    rows.extend(fields.iter().map(row));
    let mut lines = aligned(&[Left, Right, Left, Left, Left], rows);
    lines.insert(0, format!("{} in db {}", keyspace.pattern, keyspace.db));
    lines
}

fn shortened(name: &str) -> String {
    if name.width() <= NAME_WIDTH_MAX {
        return name.into();
    }
    let mut width = 0;
    let kept = name.chars().take_while(|character| {
        width += character.width().unwrap_or(1);
        width < NAME_WIDTH_MAX
    });
    kept.chain(['…']).collect()
}

/// Pads by the columns that text takes on a terminal, which `format!` does not know.
fn aligned(columns: &[Align], rows: Vec<Vec<String>>) -> Vec<String> {
    /// One wider cell does not widen every row.
    const WIDTH_MAX: usize = 80;
    let widest = |column: usize| rows.iter().map(|row| row[column].width()).max();
    let widths = (0..columns.len()).map(|column| widest(column).unwrap_or(0).min(WIDTH_MAX));
    let widths: Vec<usize> = widths.collect();
    let line = |row: &Vec<String>| {
        let cells = (row.iter().zip(columns).zip(&widths)).map(|((cell, align), width)| {
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            match align {
                Left => format!("{cell}{padding}"),
                Right => format!("{padding}{cell}"),
            }
        });
        cells.collect::<Vec<_>>().join("  ")
    };
    rows.iter().map(line).collect()
}
