//! The rows that are measured: from a file, or generated.

mod generated;
pub mod zipf;

use std::path::Path;

use crate::Outcome;

/// Names and values. A string is one field with an empty name.
pub type Row = Vec<(Vec<u8>, Vec<u8>)>;

pub enum Source {
    File {
        name: String,
        names: Vec<Vec<u8>>,
        records: Vec<csv::ByteRecord>,
    },
    Generated(fn(u64) -> (Vec<u8>, Row)),
}

impl Source {
    /// A generator's name, a CSV file with a header, or a JSON Lines file.
    pub fn open(table: &str, rows_max: usize) -> Outcome<Self> {
        if let Some(generator) = generated::named(table) {
            return Ok(Self::Generated(generator));
        }
        let name = Path::new(table)
            .file_stem()
            .ok_or("no such table")?
            .to_string_lossy()
            .into();
        if table.ends_with(".jsonl") {
            let records = std::fs::read_to_string(table)?
                .lines()
                .take(rows_max)
                .map(|line| vec![line].into())
                .collect();
            return Ok(Self::File {
                name,
                names: vec![Vec::new()],
                records,
            });
        }
        let mut reader = csv::Reader::from_path(table)?;
        let names = reader.byte_headers()?.iter().map(<[u8]>::to_vec).collect();
        Ok(Self::File {
            name,
            names,
            records: reader
                .byte_records()
                .take(rows_max)
                .collect::<Result<_, _>>()?,
        })
    }

    /// `None` for a generator, which has no end.
    pub fn row_count(&self) -> Option<u64> {
        match self {
            Self::File { records, .. } => Some(records.len() as u64),
            Self::Generated(_) => None,
        }
    }

    /// A key and its row. A file starts over, under new keys, when it runs out.
    pub fn row(&self, number: u64) -> (Vec<u8>, Row) {
        match self {
            Self::Generated(generate) => generate(number),
            Self::File {
                name,
                names,
                records,
            } => {
                let values = records[number as usize % records.len()]
                    .iter()
                    .map(<[u8]>::to_vec);
                (
                    format!("{name}:{number}").into(),
                    names.iter().cloned().zip(values).collect(),
                )
            }
        }
    }
}

/// The `SET` or `HSET` that stores a row.
pub fn write_command<'a>(key: &'a [u8], row: &'a Row) -> Vec<&'a [u8]> {
    match &row[..] {
        [(name, value)] if name.is_empty() => vec![b"SET", key, value],
        _ => [&b"HSET"[..], key]
            .into_iter()
            .chain(row.iter().flat_map(|(name, value)| [&name[..], value]))
            .collect(),
    }
}
