//! Delayed coding by itself.

use blitzkv_codec::coder::{AliasTable, Lambda, Reader, WORDS, Writer};
use fastrand::Rng;

/// Up to `count_max` random widths that add up to all words, from even to very skewed.
fn widths(random: &mut Rng, count_max: usize) -> Vec<u32> {
    let skew = random.i32(1..6);
    let mut cuts: Vec<u32> = (1..random.usize(1..=count_max))
        .map(|_| (random.f64().powi(skew) * f64::from(WORDS)) as u32)
        .collect();
    cuts.extend([0, WORDS]);
    cuts.sort_unstable();
    cuts.dedup();
    let mut widths: Vec<u32> = cuts.windows(2).map(|pair| pair[1] - pair[0]).collect();
    random.shuffle(&mut widths);
    widths
}

fn draw(random: &mut Rng, table: &AliasTable) -> u16 {
    table.decode(&mut Reader::new(
        &random.u16(..).to_le_bytes(),
        Lambda::ROWS,
    ))
}

#[test]
fn an_alias_table_gives_each_symbol_exactly_its_words() {
    let mut random = Rng::with_seed(1);
    let even = [
        vec![WORDS],
        vec![WORDS / 4; 4],
        vec![4; AliasTable::SYMBOLS_MAX],
    ];
    for widths in even
        .into_iter()
        .chain((0..20).map(|_| widths(&mut random, 3000)))
    {
        let (table, mut words) = (AliasTable::new(&widths).unwrap(), vec![0; widths.len()]);
        for word in 0..=u16::MAX {
            words
                [usize::from(table.decode(&mut Reader::new(&word.to_le_bytes(), Lambda::ROWS)))] +=
                1;
        }
        assert_eq!(words, widths);
    }
}

#[test]
fn unsound_tables_and_thresholds_are_refused() {
    for widths in [
        &[][..],
        &[WORDS - 1],
        &[WORDS, 0],
        &[u32::MAX, WORDS + 1],
        &vec![1; WORDS as usize],
    ] {
        assert!(AliasTable::new(widths).is_none());
    }
    assert_eq!((Lambda::from_bits(15), Lambda::from_bits(33)), (None, None));
}

#[derive(Debug, PartialEq)]
enum Item {
    Symbol(usize, u16),
    Uniform(u64, u64),
    Natural(u64),
    Raw(Vec<u8>),
}

#[test]
fn any_mix_of_symbols_comes_back_at_any_threshold() {
    let mut random = Rng::with_seed(2);
    let tables: Vec<_> = (0..12)
        .map(|size| AliasTable::new(&widths(&mut random, 1 << size)).unwrap())
        .collect();
    for _ in 0..20_000 {
        let lambda = Lambda::from_bits(random.u32(16..=32)).unwrap();
        let items = (0..random.usize(..24)).map(|_| {
            let (table, max) = (
                random.usize(..tables.len()),
                random.u64(..) >> random.u32(..64),
            );
            match random.u8(..16) {
                0 => Item::Raw(vec![random.u8(..); random.usize(..4)]),
                1 => Item::Natural(max),
                2 => Item::Uniform(max, max),
                3..6 => Item::Uniform(random.u64(..=max), max),
                _ => Item::Symbol(table, draw(&mut random, &tables[table])),
            }
        });
        let (items, mut writer, mut coded) =
            (items.collect::<Vec<_>>(), Writer::new(lambda), Vec::new());
        for item in &items {
            match *item {
                Item::Symbol(table, symbol) => tables[table].encode(symbol, &mut writer),
                Item::Uniform(value, max) => writer.uniform(value, max),
                Item::Natural(value) => writer.natural(value),
                Item::Raw(ref bytes) => writer.raw(bytes),
            }
        }
        if random.bool() {
            writer.finish(&mut coded);
        } else {
            writer.finish_delimited(&mut coded);
            coded.extend([0xA5; 3]);
        }
        let mut reader = Reader::new(&coded, lambda);
        for item in &items {
            let read = match *item {
                Item::Symbol(table, _) => Item::Symbol(table, tables[table].decode(&mut reader)),
                Item::Uniform(_, max) => Item::Uniform(reader.uniform(max), max),
                Item::Natural(_) => Item::Natural(reader.natural()),
                Item::Raw(ref bytes) => Item::Raw(reader.raw(bytes.len()).unwrap().to_vec()),
            };
            assert_eq!(&read, item);
        }
    }
}

/// The mean bits by which streams of `length` symbols exceed their information.
fn overhead_bits(lambda: Lambda, length: usize) -> f64 {
    let (mut random, mut excess, streams) = (Rng::with_seed(3), 0.0, 200);
    for _ in 0..streams {
        let widths = widths(&mut random, 200);
        let (table, mut writer, mut coded) = (
            AliasTable::new(&widths).unwrap(),
            Writer::new(lambda),
            Vec::new(),
        );
        for _ in 0..length {
            let symbol = draw(&mut random, &table);
            table.encode(symbol, &mut writer);
            excess -= (f64::from(WORDS) / f64::from(widths[usize::from(symbol)])).log2();
        }
        writer.finish(&mut coded);
        excess += 8.0 * coded.len() as f64;
    }
    excess / f64::from(streams)
}

#[test]
fn a_stream_costs_under_two_bytes_more_than_its_information_at_any_length() {
    for length in [1, 20, 1000] {
        let bits = overhead_bits(Lambda::ROWS, length);
        assert!(
            (0.0..16.0).contains(&bits),
            "{bits} bits over at {length} symbols"
        );
    }
}

#[test]
fn a_higher_threshold_rounds_less() {
    assert!(
        overhead_bits(Lambda::from_bits(16).unwrap(), 1000)
            > overhead_bits(Lambda::ROWS, 1000) + 16.0
    );
}

#[test]
fn the_intervals_of_the_papers_example_take_four_bytes() {
    let intervals = [(32_768, 32_768), (10_011, 16), (3, 32_769), (1023, 5)];
    let (lambda, mut coded) = (Lambda::from_bits(16).unwrap(), Vec::new());
    let mut writer = Writer::new(lambda);
    intervals
        .iter()
        .for_each(|&(start, width)| writer.interval(start, width));
    writer.finish_delimited(&mut coded);
    assert_eq!(coded.len(), 4);
    let mut reader = Reader::new(&coded, lambda);
    for (start, width) in intervals {
        let option = reader.word() - start;
        assert!(u32::from(option) < width);
        reader.advance(width, option);
    }
}
