//! Tests of the library and of the `blitzpack` program.

mod command_line;
mod damage;
mod dialects;
mod fixtures;
mod precision;
mod rows;

use std::fmt::Write;
use std::io::Cursor;
use std::ops::RangeInclusive;

use blitzpack::{Archive, Error, Options};

/// Hourly readings under a header, which each sequential model can predict a column of.
fn readings(rows: usize) -> String {
    let mut random = fastrand::Rng::with_seed(7);
    let mut text = String::from("time,station,temp,sky,note\n");
    let (mut tenths, mut sky) = (2000, 0);
    let mut topics = [(); 3].map(|()| String::new());
    for row in 0..rows {
        tenths += random.i32(-3..=3);
        sky = (sky + usize::from(random.u8(..10) == 0)) % 4;
        let topic = &mut topics[random.usize(..3)];
        if topic.is_empty() || random.u8(..8) == 0 {
            *topic = (0..12).map(|_| random.lowercase()).collect();
        }
        writeln!(
            text,
            "{},Orléans,{}.{},{},{topic}{}{}",
            1_700_000_000 + 3600 * row,
            tenths / 10,
            tenths % 10,
            ["clear", "cloud", "rain", "fog"][sky],
            random.lowercase(),
            random.lowercase(),
        )
        .unwrap();
    }
    text
}

fn in_blocks_of(rows: usize) -> Options {
    Options {
        block_rows: rows.try_into().unwrap(),
        ..Options::default()
    }
}

fn pack(file: &[u8], options: &Options) -> Vec<u8> {
    let mut archive = Vec::new();
    let totals = blitzpack::pack(file, &mut archive, options).unwrap();
    assert_eq!(totals.archive_bytes, archive.len() as u64);
    archive
}

fn unpack(archive: &[u8]) -> Result<Vec<u8>, Error> {
    let mut file = Vec::new();
    blitzpack::unpack(archive, &mut file).map(|_| file)
}

/// The archive of `file`, which is checked to give it back.
#[track_caller]
fn round_trip(file: &[u8], options: &Options) -> Vec<u8> {
    let archive = pack(file, options);
    let start = file[..file.len().min(200)].escape_ascii();
    assert!(unpack(&archive).unwrap() == file, "changed: {start}");
    archive
}

fn get(archive: &[u8], rows: RangeInclusive<u64>) -> Result<Vec<u8>, Error> {
    let mut text = Vec::new();
    Archive::open(Cursor::new(archive))?.read_rows(rows, &mut text)?;
    Ok(text)
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}
