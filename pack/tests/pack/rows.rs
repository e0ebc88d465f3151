//! Random access, and files of several segments.

use std::io::Cursor;

use blitzpack::{Archive, Error, Options, inspect};

use crate::{get, in_blocks_of, readings, round_trip, utf16};

#[test]
fn any_rows_can_be_read_at_any_block_size() {
    let text = readings(1500).replace("fog", "\"fog,\nthick\"");
    let rows: Vec<String> = (readings(1500).split_inclusive('\n'))
        .map(|row| row.replace("fog", "\"fog,\nthick\""))
        .collect();
    let mut random = fastrand::Rng::with_seed(1);
    for block_rows in [1, 2, 7, 128, usize::MAX] {
        let bytes = round_trip(text.as_bytes(), &in_blocks_of(block_rows));
        let mut archive = Archive::open(Cursor::new(bytes)).unwrap();
        let ranges = (0..100).map(|_| {
            let first = random.usize(1..=rows.len());
            (first, rows.len().min(first + random.usize(..3).pow(8)))
        });
        for (first, last) in ranges.chain([(1, 1), (1501, 1501), (1, 1501)]) {
            let mut read = Vec::new();
            (archive.read_rows(first as u64..=last as u64, &mut read)).unwrap();
            assert_eq!(str::from_utf8(&read), Ok(&*rows[first - 1..last].concat()));
        }
    }
}

#[test]
fn a_row_that_does_not_exist_is_an_error() {
    let archive = round_trip(b"a\nb\n", &Options::default());
    for (range, wanted) in [(0..=0, 0), (0..=1, 0), (3..=3, 3), (1..=u64::MAX, u64::MAX)] {
        let error = get(&archive, range).unwrap_err();
        assert!(matches!(error, Error::NoSuchRow { row, rows: 2 } if row == wanted));
    }
}

#[test]
fn rows_of_utf16_are_read_as_utf8() {
    let file = utf16("\u{FEFF}a\tb\r\né\t😀\r\n", u16::to_le_bytes);
    let archive = round_trip(&file, &Options::default());
    assert_eq!(
        get(&archive, 1..=2).unwrap(),
        "a\tb\r\né\t😀\r\n".as_bytes()
    );
}

#[test]
fn a_row_longer_than_a_segment_is_still_one_row() {
    let words =
        (0..200_000).map(|number| format!("this is sentence {number} of a very long cell. "));
    let long = format!("2,{}\n", words.collect::<String>());
    let rows = ["a,b\n", "1,x\n", &long, "3,y\n", &long[..1_100_000]];
    let archive = round_trip(rows.concat().as_bytes(), &Options::default());
    let info = inspect(&archive[..]).unwrap();
    assert_eq!((info.totals.rows, info.segments), (5, 2));
    assert!(archive.len() < long.len() / 10, "{}", archive.len());
    for (row, number) in rows.iter().zip(1..) {
        assert!(get(&archive, number..=number).unwrap() == row.as_bytes());
    }
}

#[test]
fn a_long_row_of_utf16_is_cut_between_characters() {
    let text = format!("\u{FEFF}a{}", "😀".repeat(300_000));
    round_trip(&utf16(&text, u16::to_be_bytes), &Options::default());
}

#[test]
fn a_model_is_kept_until_the_rows_change() {
    const SEGMENT_ROWS: u64 = 1 << 18;
    let count = SEGMENT_ROWS as usize;
    let text = "a\n".repeat(2 * count) + &"other\n".repeat(5000);
    let archive = round_trip(text.as_bytes(), &Options::default());
    let info = inspect(&archive[..]).unwrap();
    assert_eq!((info.segments, info.models), (3, 2));
    let boundary = 2 * SEGMENT_ROWS;
    assert_eq!(
        get(&archive, boundary..=boundary + 1).unwrap(),
        b"a\nother\n"
    );
    assert_eq!(
        get(&archive, boundary + 1..=boundary + 1).unwrap(),
        b"other\n"
    );
}
