//! What `info` and the summaries print.

use std::io::{self, Write};

use blitzpack::{Info, Totals};

fn factor(totals: &Totals) -> f64 {
    totals.file_bytes as f64 / totals.archive_bytes as f64
}

/// A name from a file, which must not move the cursor or break a line.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn rounded(totals: &Totals) -> Option<String> {
    (!totals.precisions.is_empty()).then(|| printable(&totals.precisions.join(", ")))
}

pub(super) fn summary(totals: &Totals) -> String {
    let rounded = rounded(totals).map(|columns| format!("; rounded: {columns}"));
    format!(
        "{} rows, {} bytes, {} packed (factor {:.2}){}",
        totals.rows,
        totals.file_bytes,
        totals.archive_bytes,
        factor(totals),
        rounded.unwrap_or_default()
    )
}

pub(super) fn write_info(info: &Info, mut out: impl Write) -> io::Result<()> {
    let totals = &info.totals;
    let lines = [
        ("format version", info.version.to_string()),
        ("table", info.dialect.clone()),
        ("encoding", info.encoding.clone()),
        ("rounded", rounded(totals).unwrap_or("nothing".into())),
        ("rows", totals.rows.to_string()),
        ("file bytes", totals.file_bytes.to_string()),
        ("archive bytes", totals.archive_bytes.to_string()),
        ("factor", format!("{:.2}", factor(totals))),
        ("block rows", info.block_rows.to_string()),
        ("segments", info.segments.to_string()),
        ("models", info.models.to_string()),
        ("model bytes", info.model_bytes.to_string()),
    ];
    for (name, value) in lines {
        writeln!(out, "{name:<15} {value}")?;
    }
    let widths = info
        .columns
        .iter()
        .map(|column| column.name.chars().count());
    if let Some(width) = widths.max().map(|width| width.clamp(6, 40)) {
        writeln!(out, "\n{:<width$}  bits/row  first model", "column")?;
        for column in &info.columns {
            let (name, bits) = (printable(&column.name), column.bits_per_row);
            write!(out, "{name:<width$}  {bits:>8.2}  {}", column.model)?;
            if !column.parents.is_empty() {
                write!(out, "; given {}", printable(&column.parents.join(", ")))?;
            }
            writeln!(out)?;
        }
    }
    out.flush()
}
