//! The reply writer.

use blitzkv_protocol::{DoubleText, Protocol, ReplyWriter};
use fastrand::Rng;
use redis_protocol::resp2::{self, types::OwnedFrame as Frame2};
use redis_protocol::resp3::{self, types::OwnedFrame as Frame3, types::VerbatimStringFormat};

use crate::awkward_bytes;

/// Writes a random value, and returns the frames that it should read back as in each protocol.
fn write_value(rng: &mut Rng, out: &mut ReplyWriter, depth: u8) -> (Frame2, Frame3) {
    let attributes = None;
    let data = awkward_bytes(rng);
    let line: String = data.iter().map(|byte| char::from(byte & 0x7f)).collect();
    let unbroken = line.replace(['\r', '\n'], " ");
    let number = rng.i64(..) >> rng.u8(..64);
    match rng.u8(..if depth == 0 { 10 } else { 14 }) {
        0 => {
            out.status(&line);
            let data = unbroken.into_bytes();
            (
                Frame2::SimpleString(data.clone()),
                Frame3::SimpleString { data, attributes },
            )
        }
        1 => {
            out.error(&line);
            let data = unbroken;
            (
                Frame2::Error(data.clone()),
                Frame3::SimpleError { data, attributes },
            )
        }
        2 | 3 => {
            out.integer(number);
            let data = number;
            (Frame2::Integer(data), Frame3::Number { data, attributes })
        }
        4 => {
            out.bulk(&data);
            (
                Frame2::BulkString(data.clone()),
                Frame3::BlobString { data, attributes },
            )
        }
        5 => {
            out.bulk_or_null(None::<&str>);
            (Frame2::Null, Frame3::Null)
        }
        6 => {
            let data = rng.bool();
            out.boolean(data);
            (
                Frame2::Integer(data.into()),
                Frame3::Boolean { data, attributes },
            )
        }
        7 => {
            let data = f64::from(rng.i16(..)) / 4.0;
            out.double(data);
            (
                Frame2::BulkString(data.to_string().into()),
                Frame3::Double { data, attributes },
            )
        }
        8 => {
            let data = number.to_string().into_bytes();
            out.big_number(&data);
            (
                Frame2::BulkString(data.clone()),
                Frame3::BigNumber { data, attributes },
            )
        }
        9 => {
            out.verbatim(b"txt", &data);
            let format = VerbatimStringFormat::Text;
            (
                Frame2::BulkString(data.clone()),
                Frame3::VerbatimString {
                    data,
                    format,
                    attributes,
                },
            )
        }
        _ => write_aggregate(rng, out, depth - 1),
    }
}

fn write_aggregate(rng: &mut Rng, out: &mut ReplyWriter, depth: u8) -> (Frame2, Frame3) {
    let attributes = None;
    let kind = rng.usize(..4);
    let header = [
        ReplyWriter::array,
        ReplyWriter::push,
        ReplyWriter::set,
        ReplyWriter::map,
    ][kind];
    let length = rng.usize(..13);
    let open = rng.bool().then(|| out.open());
    if open.is_none() {
        header(out, length);
    }
    let (mut flat, mut names, mut data) = (Vec::new(), Vec::new(), Vec::new());
    // Sets and maps hold distinct names, because the peer keeps them in hash tables.
    for index in 0..length {
        if kind >= 2 {
            out.count(index);
            flat.push(Frame2::Integer(index as i64));
            names.push(Frame3::from(index as i64));
        }
        if kind != 2 {
            let (in_resp2, in_resp3) = write_value(rng, out, depth);
            flat.push(in_resp2);
            data.push(in_resp3);
        }
    }
    if let Some(open) = open {
        out.close(open, |out| header(out, length));
    }
    let names = names.into_iter();
    let in_resp3 = match kind {
        0 => Frame3::Array { data, attributes },
        1 => Frame3::Push { data, attributes },
        2 => Frame3::Set {
            data: names.collect(),
            attributes,
        },
        _ => Frame3::Map {
            data: names.zip(data).collect(),
            attributes,
        },
    };
    (Frame2::Array(flat), in_resp3)
}

#[test]
fn the_peer_reads_back_what_was_written_in_both_protocols() {
    for seed in 0..1500 {
        let mut out = ReplyWriter::new(Protocol::Resp2);
        let (expected, _) = write_value(&mut Rng::with_seed(seed), &mut out, 3);
        let read = resp2::decode::decode(out.as_bytes()).unwrap();
        assert_eq!(read, Some((expected, out.as_bytes().len())), "seed {seed}");

        let mut out = ReplyWriter::new(Protocol::Resp3);
        let (_, expected) = write_value(&mut Rng::with_seed(seed), &mut out, 3);
        let read = resp3::decode::complete::decode(out.as_bytes()).unwrap();
        assert_eq!(read, Some((expected, out.as_bytes().len())), "seed {seed}");
    }
}

/// The peer has one frame for both, but some clients do not.
#[test]
fn resp2_tells_a_missing_string_from_a_missing_array() {
    for (protocol, expected) in [
        (Protocol::Resp2, "$-1\r\n*-1\r\n"),
        (Protocol::Resp3, "_\r\n_\r\n"),
    ] {
        let mut out = ReplyWriter::new(protocol);
        out.null();
        out.null_array();
        assert_eq!(out.as_bytes(), expected.as_bytes());
    }
}

fn double_text(value: f64) -> String {
    String::from_utf8(DoubleText::new(value).as_bytes().to_vec()).unwrap()
}

#[test]
fn a_double_reads_back_as_the_same_bits() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..20_000 {
        let digits = rng.i64(..) >> rng.u8(..64);
        let decimal = format!("{digits}e{}", rng.i8(-25..25)).parse().unwrap();
        for value in [f64::from_bits(rng.u64(..)), decimal] {
            let read: f64 = double_text(value).parse().unwrap();
            let is_same = read.to_bits() == value.to_bits() || read.is_nan() && value.is_nan();
            assert!(is_same, "{value:e} became {read:e}");
        }
    }
}

#[test]
fn doubles_are_spelled_as_valkey_spells_scores() {
    let spellings = "0 -0 3 -2.5 0.1 inf -inf 0.000001 1e-7 1.2345e-5 0.0012345 1234.56789012 \
        1.23456789012e+4 1000000000000000000 1e+19 12345678901234567000 1.5e+30 5e-324 \
        1.7976931348623157e+308";
    for spelling in spellings.split(' ') {
        assert_eq!(double_text(spelling.parse().unwrap()), spelling);
    }
}

#[test]
fn bulk_strings_of_every_short_length_are_exact() {
    let (mut out, mut expected) = (ReplyWriter::default(), String::new());
    for length in 0..27 {
        let text = &"abcdefghijklmnopqrstuvwxyz"[..length];
        out.bulk(text);
        expected += &format!("${length}\r\n{text}\r\n");
    }
    assert_eq!(out.as_bytes(), expected.as_bytes());
}

#[test]
fn prefixes_are_written_as_bulk_strings_of_any_length_and_padding() {
    let (mut rng, source) = (Rng::with_seed(1), Vec::from_iter(0..100));
    for count in 0..60 {
        let mut prefix = || {
            let rest = &source[rng.usize(..source.len())..];
            (rest, rng.usize(..=rest.len().min(36)))
        };
        let pairs: Vec<_> = (0..count).map(|_| [prefix(), prefix()]).collect();
        let [mut together, mut apart, mut expected] = [(); 3].map(|()| ReplyWriter::default());
        together.bulk_prefixes(pairs.iter().copied());
        for &(rest, length) in pairs.as_flattened() {
            #[expect(deprecated)]
            apart.bulk_prefix(rest, length);
            expected.bulk(&rest[..length]);
        }
        assert_eq!(together.as_bytes(), expected.as_bytes());
        assert_eq!(apart.as_bytes(), expected.as_bytes());
    }
}
