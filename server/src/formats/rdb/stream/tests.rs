use super::super::dump::seal;
use super::super::*;
use crate::collections::stream::tests::random_stream;
use crate::value::{Metadata, PlainValue, Value};

/// A node at 5-0 with the name `f`: 5-0 has `a`, 6-0 is deleted, and 7-1 has `g` with `b`.
const NODE: &[u8] = b"\x01\x10\0\0\0\0\0\0\0\x05\0\0\0\0\0\0\0\0\x37\x37\0\0\0\x16\0\
    \x02\x01\x01\x01\x01\x01\x81f\x02\0\x01\
    \x02\x01\0\x01\0\x01\x81a\x02\x04\x01\
    \x03\x01\x01\x01\0\x01\x09\x01\x04\x01\
    \0\x01\x02\x01\x01\x01\x01\x01\x81g\x02\x81b\x02\x06\x01\xff";
const PENDING_ID: &[u8] = b"\0\0\0\0\0\0\0\x05\0\0\0\0\0\0\0\0";

/// That node, with a group whose one consumer has the first entry pending.
fn body(number: u8) -> Vec<u8> {
    let since = |first: u8, bytes: &'static [u8]| if number >= first { bytes } else { b"" };
    #[rustfmt::skip]
    let parts: [&[u8]; _] = [
        &[number], NODE, b"\x02\x07\x01", since(19, b"\x05\0\x06\0\x03"),
        b"\x01\x01G\x05\0", since(19, b"\x01"),
        b"\x01", PENDING_ID, b"\x64\0\0\0\0\0\0\0\x03",
        b"\x01\x01C\x66\0\0\0\0\0\0\0", since(21, b"\x65\0\0\0\0\0\0\0"), b"\x01", PENDING_ID,
        since(27, b"\0"), since(26, b"\x3c\x0a\0\0\0"),
    ];
    parts.concat()
}

#[test]
fn every_layout_is_read() {
    for (number, added, active_ms) in [
        (15, 2, 102),
        (19, 3, 102),
        (21, 3, 101),
        (26, 3, 101),
        (27, 3, 101),
    ] {
        let stream = read_dump(&seal(body(number), 14)).unwrap().stream.unwrap();
        let mut shown = Vec::new();
        for node in stream.entries.nodes() {
            node.unpack(
                &node.iter().collect::<Vec<_>>(),
                &stream.entries.coding,
                |entry, fields| {
                    shown.push([&entry.id.text(), fields[0].0, fields[0].1].concat());
                },
            );
        }
        assert_eq!(shown, [b"5-0fa", b"7-1gb"]);
        assert_eq!(stream.entries.added, added);
        let group = stream.groups.get(&b"G"[..]).unwrap();
        let (_, delivery) = group.pending().first().unwrap();
        assert_eq!(
            (group.entries_read, delivery.time_ms, delivery.count),
            (Some(1), 100, 3)
        );
        let consumer = group.consumers().get(&delivery.consumer).unwrap();
        assert_eq!(
            (consumer.seen_ms, consumer.active_ms),
            (102, Some(active_ms))
        );
    }
    let mut with_producer = body(26);
    *with_producer.iter_mut().nth_back(2).unwrap() = 1;
    assert!(matches!(
        read_dump(&seal(with_producer, 14)),
        Err(DumpError::Unsupported(_))
    ));
}

#[test]
fn a_damaged_stream_is_refused_or_sound() {
    let (sound, mut refused) = (body(21), 0);
    for (at, bit) in (1..sound.len()).flat_map(|at| (0..8).map(move |bit| (at, bit))) {
        let mut body = sound.clone();
        body[at] ^= 1 << bit;
        match read_dump(&seal(body, 11)) {
            Ok(value) => assert_eq!(through_file(&value, Dialect::Redis), value),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 4 * sound.len());
}

fn through_file(value: &PlainValue, dialect: Dialect) -> PlainValue {
    let needs = Needs {
        streams: true,
        active_times: true,
        ..Needs::default()
    };
    let mut file = Vec::new();
    let mut writer = Writer::with_metadata(&mut file, needs, dialect, &Metadata::default());
    writer
        .entry(&Entry {
            value: value.clone(),
            ..Entry::default()
        })
        .unwrap();
    writer.finish().unwrap();
    assert!(file.starts_with(b"REDIS0011"));
    let mut reader = Reader::new(&file[..]).unwrap();
    let value = reader.next_entry().unwrap().unwrap().value.clone();
    assert_eq!(reader.next_entry().unwrap(), None);
    value
}

#[test]
fn what_is_written_reads_back() {
    for (seed, steps) in [0, 5, 300, 1500].into_iter().enumerate() {
        let stream = random_stream(seed as u64, steps);
        let value = Value::Stream(Box::new(stream.clone())).to_plain();
        assert_eq!(through_file(&value, Dialect::ALL[seed % 2]), value);
        let restored = read_dump(&write_dump(&value, Dialect::Redis)).unwrap();
        assert_eq!(restored.stream.unwrap().entries, stream.entries);
    }
}

/// The bytes are those that Redis 7.0 and Valkey 9.1 write.
#[test]
fn a_length_that_just_fills_its_bytes_is_written_as_each_server_does() {
    for (dialect, ending) in [
        (Dialect::Redis, &b"x\0\xff\xff\xff"[..]),
        (Dialect::Valkey, b"x\x7f\xff\xff"),
    ] {
        let mut listpack = listpack::Listpack::new(dialect);
        listpack.text(&[b'x'; 16378]);
        assert!(listpack.finish().ends_with(ending));
    }
}
