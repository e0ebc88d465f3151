//! Text for the tables. TPC-C asks for random letters, which nothing compresses; like the paper,
//! this puts word-like text and formatted numbers in their place.

use std::ops::Range;

use fastrand::Rng;

use crate::data::zipf::Zipf;

const WORDS: usize = 5000;
const CITIES: usize = 2000;

pub struct Text {
    words: Vec<String>,
    word_ranks: Zipf,
    city_ranks: Zipf,
}

fn invented_word(random: &mut Rng) -> String {
    let onsets = [
        "b", "br", "c", "ch", "d", "f", "g", "h", "l", "m", "n", "p", "r", "s", "st", "t", "v", "w",
    ];
    let rhymes = [
        "a", "an", "ar", "e", "el", "en", "er", "i", "in", "o", "on", "or", "u", "y",
    ];
    (0..random.usize(1..4))
        .flat_map(|_| {
            [
                onsets[random.usize(..onsets.len())],
                rhymes[random.usize(..rhymes.len())],
            ]
        })
        .collect()
}

fn capitalised(word: &str) -> String {
    word[..1].to_uppercase() + &word[1..]
}

impl Text {
    pub fn new() -> Self {
        let random = &mut Rng::with_seed(7);
        Self {
            words: (0..WORDS).map(|_| invented_word(random)).collect(),
            word_ranks: Zipf::new(WORDS),
            city_ranks: Zipf::new(CITIES),
        }
    }

    pub fn name(&self, random: &mut Rng) -> String {
        capitalised(&self.words[self.word_ranks.draw(random)])
    }

    pub fn sentence(&self, random: &mut Rng, bytes: Range<usize>) -> String {
        let (mut sentence, length) = (self.name(random), random.usize(bytes));
        while sentence.len() < length {
            sentence.push(' ');
            sentence += &self.words[self.word_ranks.draw(random)];
        }
        sentence
    }

    /// The city fixes the state and most of the ZIP code.
    pub fn address(&self, random: &mut Rng) -> [(&'static str, String); 5] {
        let city = self.city_ranks.draw(random);
        let state = &mut Rng::with_seed(city as u64 % 50);
        [
            (
                "street_1",
                format!(
                    "{} {} {}",
                    random.u32(1..2000),
                    self.name(random),
                    ["St", "Ave", "Rd", "Ln"][random.usize(..4)]
                ),
            ),
            ("street_2", format!("Apt {}", random.u32(1..200))),
            ("city", capitalised(&self.words[WORDS - 1 - city])),
            (
                "state",
                [state.uppercase(), state.uppercase()].iter().collect(),
            ),
            (
                "zip",
                format!("{:05}", 1000 + city * 40 + random.usize(..4)),
            ),
        ]
    }
}

/// TPC-C's customer names: three syllables for the three digits of a number.
pub fn last_name(number: u32) -> String {
    let syllables = [
        "BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING",
    ];
    [100, 10, 1]
        .map(|place| syllables[(number / place % 10) as usize])
        .concat()
}

pub fn phone(random: &mut Rng) -> String {
    format!(
        "({}) {}-{:04}",
        random.u32(200..1000),
        random.u32(200..1000),
        random.u32(..10_000)
    )
}

pub fn district_info(warehouse: u32, district: u32, item: u32) -> String {
    let mut random =
        Rng::with_seed(u64::from(warehouse) << 40 | u64::from(district) << 32 | u64::from(item));
    format!(
        "dist-str#{:02}#{:02}#{:04}",
        random.u32(..100),
        random.u32(..100),
        random.u32(..10_000)
    )
}

/// A time within one month, some seconds after its start.
pub fn timestamp(seconds: u32) -> String {
    format!(
        "2026-01-{:02} {:02}:{:02}:{:02}",
        1 + seconds / 86_400 % 31,
        seconds / 3600 % 24,
        seconds / 60 % 60,
        seconds % 60
    )
}
