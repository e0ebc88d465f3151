//! The requests of one kind of work. All that can be is prepared, so that the client is not the limit.

use std::ops::Range;

use blitzkv_protocol::write_request;
use fastrand::Rng;
use pico_args::Arguments;

use crate::Outcome;
use crate::data::zipf::Zipf;
use crate::data::{Source, write_command};

/// Rows whose names and values the requests use.
const EXAMPLE_ROWS: usize = 20_000;
/// Keys are drawn beforehand. They repeat after this many.
const DRAWS: usize = 1 << 22;
/// Stands for the key while a request is prepared.
const NO_KEY: &[u8] = b"";
const MGET_KEYS: usize = 10;

/// A request on either side of its keys.
#[derive(Clone)]
struct Template {
    before: Range<usize>,
    after: Range<usize>,
}

#[derive(Clone)]
pub struct Requests {
    key: Vec<u8>,
    prefix_bytes: usize,
    text: Vec<u8>,
    /// For each example, the `steps` requests of one operation.
    templates: Vec<Template>,
    steps: usize,
    /// Of each request.
    keys: usize,
    draws: Vec<u32>,
    pub made: usize,
}

impl Requests {
    /// One for each `--rows`.
    pub fn from_flags(flags: &mut Arguments) -> Outcome<Vec<Self>> {
        let source = Source::open(&flags.value_from_str::<_, String>("--table")?, EXAMPLE_ROWS)?;
        let operation: String = flags.value_from_str("--operation")?;
        let script: String = flags.opt_value_from_str("--script")?.unwrap_or_default();
        let keys = if operation == "mget" { MGET_KEYS } else { 1 };
        let row_counts: Vec<usize> = flags.values_from_str("--rows")?;
        let (mut random, is_zipf) = (
            Rng::with_seed(flags.value_from_str("--seed")?),
            flags.contains("--zipf"),
        );
        let mut draws_among = |rows: usize| {
            let zipf = is_zipf.then(|| Zipf::new(rows));
            let draw = |number| match &zipf {
                _ if operation == "insert" => number,
                // A large prime scatters the hot rows over the table.
                Some(zipf) => zipf.draw(&mut random) * 2_654_435_761 % rows,
                None => random.usize(..rows),
            } as u32;
            (0..DRAWS).map(draw).collect()
        };
        let draws: Vec<Vec<u32>> = row_counts.into_iter().map(&mut draws_among).collect();

        let (mut text, mut templates) = (Vec::new(), Vec::new());
        let mut examples: Vec<_> = (0..EXAMPLE_ROWS as u64).collect();
        random.shuffle(&mut examples);
        for number in examples {
            let (_, row) = source.row(number);
            let (middle, any) = (&row[row.len() / 2], &row[random.usize(..row.len())]);
            let set = |(name, value): &'_ (Vec<u8>, Vec<u8>)| {
                [b"HSET", NO_KEY, name, value].map(<[u8]>::to_vec).to_vec()
            };
            let plain = |words: &[&[u8]]| words.iter().map(|word| word.to_vec()).collect();
            let requests: Vec<Vec<Vec<u8>>> = match &operation[..] {
                "hgetall" => vec![plain(&[b"HGETALL", NO_KEY])],
                "hget" => vec![plain(&[b"HGET", NO_KEY, &any.0])],
                "hset" => vec![set(middle)],
                "hset-any" => vec![set(any)],
                "get" => vec![plain(&[b"GET", NO_KEY])],
                "mget" => vec![plain(&[&[&b"MGET"[..]][..], &[NO_KEY; MGET_KEYS]].concat())],
                "incr" => vec![plain(&[b"INCR", NO_KEY])],
                "rate-limit" => {
                    let sha = script.as_bytes();
                    vec![plain(&[b"EVALSHA", sha, b"1", NO_KEY, b"60000", b"500"])]
                }
                "set" | "insert" => vec![plain(&write_command(NO_KEY, &row))],
                "read-modify-write" => vec![plain(&[b"HGETALL", NO_KEY]), set(middle)],
                other => return Err(format!("no operation {other}").into()),
            };
            templates.extend(
                requests
                    .iter()
                    .map(|words| Template::new(words, keys, &mut text)),
            );
        }
        let (key, _) = source.row(0);
        let with_draws = |draws| Self {
            prefix_bytes: key.len() - 1,
            key: key.clone(),
            text: text.clone(),
            steps: templates.len() / EXAMPLE_ROWS,
            templates: templates.clone(),
            keys,
            draws,
            made: 0,
        };
        Ok(draws.into_iter().map(with_draws).collect())
    }

    /// Appends one operation and returns how many replies it gets.
    pub fn next(&mut self, out: &mut Vec<u8>) -> usize {
        let mut digits = itoa::Buffer::new();
        for template in &self.templates[self.made % EXAMPLE_ROWS * self.steps..][..self.steps] {
            out.extend_from_slice(&self.text[template.before.clone()]);
            for draw in self.made * self.keys..(self.made + 1) * self.keys {
                self.key.truncate(self.prefix_bytes);
                (self.key).extend_from_slice(digits.format(self.draws[draw % DRAWS]).as_bytes());
                let length = digits.format(self.key.len()).as_bytes();
                for part in [b"$", length, b"\r\n", &self.key, b"\r\n"] {
                    out.extend_from_slice(part);
                }
            }
            out.extend_from_slice(&self.text[template.after.clone()]);
        }
        self.made += 1;
        self.steps
    }
}

impl Template {
    fn new(words: &[Vec<u8>], keys: usize, text: &mut Vec<u8>) -> Self {
        const EMPTY_KEY: &[u8] = b"$0\r\n\r\n";
        let start = text.len();
        write_request(text, words);
        let key = text[start..]
            .windows(EMPTY_KEY.len())
            .position(|it| it == EMPTY_KEY);
        let key = start + key.expect("a request has its key");
        Self {
            before: start..key,
            after: key + keys * EMPTY_KEY.len()..text.len(),
        }
    }
}
