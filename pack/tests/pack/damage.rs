//! Damaged archives give an error or the right bytes.

use std::ops::Range;

use blitzpack::{Error, inspect};

use crate::{get, in_blocks_of, pack, readings, unpack};

const ROWS: u64 = 121;

fn sample() -> (String, Vec<u8>) {
    let text = readings(ROWS as usize - 1);
    let archive = pack(text.as_bytes(), &in_blocks_of(8));
    (text, archive)
}

/// Each frame's place, head included, as the specification lays them out.
fn frames(archive: &[u8]) -> Vec<Range<usize>> {
    let (mut frames, mut start) = (Vec::new(), 8);
    while start < archive.len() {
        let length = u32::from_le_bytes(archive[start + 1..start + 5].try_into().unwrap());
        frames.push(start..start + 13 + length as usize);
        start += 13 + length as usize;
    }
    frames
}

/// Makes the checksums of the frames match their bytes again.
fn reseal(archive: &mut [u8]) {
    let mut chain = crc32fast::Hasher::new();
    chain.update(&archive[..8]);
    for frame in frames(archive) {
        let (head, payload) = archive[frame].split_at_mut(13);
        head[5..9].copy_from_slice(&crc32fast::hash(payload).to_le_bytes());
        chain.update(&head[..9]);
        head[9..].copy_from_slice(&chain.clone().finalize().to_le_bytes());
    }
}

#[test]
fn a_change_to_any_byte_names_the_part() {
    let (text, archive) = sample();
    let frames = frames(&archive);
    for at in 0..archive.len() {
        let mut damaged = archive.clone();
        damaged[at] ^= 1 << (at % 8);
        let expected = match frames.iter().position(|frame| frame.contains(&at)) {
            None if at == 7 => "format version 129".into(),
            None => "not a blitzpack archive".into(),
            Some(index) if at < frames[index].start + 13 => {
                format!("frame head at byte {} does not match", frames[index].start)
            }
            Some(index) => format!(
                "{} at byte {} does not match its checksum",
                ["header", "model", "index", "row data", "trailer"][index],
                frames[index].start + 13
            ),
        };
        for error in [unpack(&damaged).err(), inspect(&damaged[..]).err()] {
            let message = error.expect("an error").to_string();
            assert!(message.contains(&expected), "byte {at}: {message}");
        }
        if let Ok(rows) = get(&damaged, 1..=ROWS) {
            assert_eq!(rows, text.as_bytes(), "byte {at}");
        }
    }
}

#[test]
fn an_archive_cut_anywhere_says_so() {
    let (text, archive) = sample();
    assert!(matches!(unpack(b""), Err(Error::NotAnArchive)));
    for length in 1..archive.len() {
        let error = unpack(&archive[..length]).unwrap_err();
        assert!(
            matches!(error, Error::Truncated { .. }),
            "{length}: {error}"
        );
        match get(&archive[..length], 1..=ROWS) {
            Ok(rows) => assert_eq!(rows, text.as_bytes()),
            Err(error) => assert!(matches!(error, Error::Truncated { .. }), "{error}"),
        }
    }
}

#[test]
fn bytes_after_the_end_are_an_error() {
    let archive = sample().1;
    let error = unpack(&archive.repeat(2)).unwrap_err().to_string();
    assert!(error.contains("follows the end"), "{error}");
}

#[test]
fn a_frame_that_is_lost_repeated_or_foreign_is_noticed() {
    let archive = sample().1;
    let other = readings(120).replace(',', ";").replace("clear", "sunny");
    let other = pack(other.as_bytes(), &in_blocks_of(8));
    for (frame, foreign) in frames(&archive).into_iter().zip(frames(&other)).take(4) {
        for instead in [&[][..], &archive[frame.clone()].repeat(2), &other[foreign]] {
            let spliced = [&archive[..frame.start], instead, &archive[frame.end..]].concat();
            assert!(matches!(unpack(&spliced), Err(Error::Damaged { .. })));
            assert!(get(&spliced, 1..=ROWS).map_or(true, |rows| rows == sample().0.as_bytes()));
        }
    }
}

#[test]
fn damage_spares_the_rows_of_other_pages() {
    let text = readings(1000);
    let mut archive = pack(text.as_bytes(), &in_blocks_of(8));
    let last_page_byte = frames(&archive)[3].end - 1;
    archive[last_page_byte] ^= 1;
    assert_eq!(
        get(&archive, 1..=1).unwrap(),
        b"time,station,temp,sky,note\n"
    );
    assert!(matches!(
        get(&archive, 1001..=1001),
        Err(Error::Damaged { .. })
    ));
}

#[test]
fn wrong_payloads_under_right_frame_checksums_never_unpack_wrongly() {
    let (text, archive) = sample();
    let mut resealed = archive.clone();
    reseal(&mut resealed);
    assert_eq!(resealed, archive);
    let (mut random, frames) = (fastrand::Rng::with_seed(3), frames(&archive));
    for _ in 0..1500 {
        let (mut damaged, frame) = (archive.clone(), &frames[random.usize(..frames.len())]);
        damaged[random.usize(frame.start + 13..frame.end)] = random.u8(..);
        reseal(&mut damaged);
        if let Ok(file) = unpack(&damaged) {
            assert_eq!(file, text.as_bytes());
        }
        // These cannot tell, but must return.
        _ = (get(&damaged, 100..=ROWS), inspect(&damaged[..]));
    }
}
