//! Writes a table to a server in order, reads it back, or deletes most of it.

use pico_args::Arguments;

use crate::Outcome;
use crate::data::{Row, Source, write_command};
use crate::link::Link;

const BATCH_ROWS: u64 = 500;

struct Job {
    link: Link,
    source: Source,
    rows: u64,
    /// Stores the rows under another table's keys, to overwrite it.
    key_prefix: Option<String>,
}

impl Job {
    fn new(flags: &mut Arguments) -> Outcome<Self> {
        let source = Source::open(&flags.value_from_str::<_, String>("--table")?, usize::MAX)?;
        let rows = flags
            .opt_value_from_str("--rows")?
            .or(source.row_count())
            .ok_or("a generator needs --rows")?;
        println!("rows {rows}");
        Ok(Self {
            link: Link::connect(flags.value_from_str("--port")?)?,
            source,
            rows,
            key_prefix: flags.opt_value_from_str("--key-prefix")?,
        })
    }

    fn row(&self, number: u64) -> (Vec<u8>, Row) {
        let (key, row) = self.source.row(number);
        (
            self.key_prefix
                .as_ref()
                .map_or(key, |prefix| format!("{prefix}:{number}").into()),
            row,
        )
    }
}

pub fn load(flags: &mut Arguments) -> Outcome {
    let mut job = Job::new(flags)?;
    for number in 0..job.rows {
        let (key, row) = job.row(number);
        if job.key_prefix.is_some() {
            job.link.send(&[b"DEL", &key[..]]);
        }
        job.link.send(&write_command(&key, &row));
        job.link.exchange_if_long()?;
    }
    job.link.exchange().map(drop)
}

/// Keeps every tenth row.
pub fn delete(flags: &mut Arguments) -> Outcome {
    let mut job = Job::new(flags)?;
    for number in (0..job.rows).filter(|number| number % 10 != 0) {
        let (key, _) = job.row(number);
        job.link.send(&[b"DEL", &key[..]]);
        job.link.exchange_if_long()?;
    }
    job.link.exchange().map(drop)
}

pub fn verify(flags: &mut Arguments) -> Outcome {
    let mut job = Job::new(flags)?;
    (0..job.rows)
        .step_by(BATCH_ROWS as usize)
        .try_for_each(|first| job.compare(first..job.rows.min(first + BATCH_ROWS)))
}

/// Like [`verify`], in the order of `SCAN`, which must name every row and nothing else.
pub fn verify_by_scan(flags: &mut Arguments) -> Outcome {
    let mut job = Job::new(flags)?;
    let (mut is_seen, mut cursor) = (vec![false; job.rows as usize], b"0".to_vec());
    loop {
        let count = BATCH_ROWS.to_string();
        (job.link).send(&[b"SCAN", &cursor[..], b"COUNT", count.as_bytes()]);
        let mut keys = job.link.exchange()?.remove(0);
        cursor = keys.remove(0);
        let number_of = |key: &Vec<u8>| {
            let number = str::from_utf8(key).ok()?.rsplit(':').next()?.parse().ok()?;
            *is_seen.get_mut(number as usize)? = true;
            Some(number)
        };
        let numbers: Option<Vec<u64>> = keys.iter().map(number_of).collect();
        job.compare(numbers.ok_or("SCAN named a key that is no row's")?)?;
        if cursor == b"0" {
            break;
        }
    }
    match is_seen.iter().position(|&seen| !seen) {
        Some(number) => Err(format!("SCAN left out row {number}").into()),
        None => Ok(()),
    }
}

impl Job {
    fn compare(&mut self, numbers: impl IntoIterator<Item = u64>) -> Outcome {
        let batch: Vec<_> = numbers.into_iter().map(|it| self.row(it)).collect();
        for (key, row) in &batch {
            self.link.send(&[
                if row[0].0.is_empty() {
                    &b"GET"[..]
                } else {
                    b"HGETALL"
                },
                key,
            ]);
        }
        for ((key, mut row), mut reply) in batch.into_iter().zip(self.link.exchange()?) {
            if reply.len() == 1 {
                reply.insert(0, Vec::new());
            }
            // A peer's large hashes keep no order.
            let mut found: Vec<_> = reply.chunks_exact(2).collect();
            found.sort();
            row.sort();
            if !found
                .iter()
                .map(|pair| (&pair[0], &pair[1]))
                .eq(row.iter().map(|(name, value)| (name, value)))
            {
                return Err(format!("{} came back changed", key.escape_ascii()).into());
            }
        }
        Ok(())
    }
}
