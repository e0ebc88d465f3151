use std::collections::BTreeMap;
use std::io::BufReader;

use super::functions::FunctionsError;
use super::*;
use crate::value::{Kind, Metadata};

const EXPIRY_MS: u64 = 4_102_444_800_123;

macro_rules! fixture {
    ($name:literal) => {
        include_bytes!(concat!("../../../tests/fixtures/rdb/", $name, ".rdb"))
    };
}

/// Written by `client-tests/tools/scripts/rdb_fixture.py`; the flag says whether fields can expire.
const REAL_FILES: [(&[u8], bool); 4] = [
    (fixture!("redis-6.2"), false),
    (fixture!("redis-7.0"), false),
    (fixture!("redis-8.2"), true),
    (fixture!("valkey-9.1"), true),
];

/// A key as its database, expiry, kind and one line for each element, in a fixed order.
type Described = BTreeMap<Vec<u8>, (u64, Option<u64>, Kind, Vec<String>)>;

fn describe(entries: &[Entry]) -> Described {
    let text = |bytes: &[u8]| bytes.escape_ascii().to_string();
    let one = |entry: &Entry| {
        let value = &entry.value;
        let mut lines: Vec<String> = match value.kind {
            Kind::Hash => (value.fields())
                .map(|(field, value, expiry)| format!("{} {} {expiry:?}", text(field), text(value)))
                .collect(),
            Kind::SortedSet => (value.items.iter().zip(&value.scores))
                .map(|(member, score)| format!("{} {score:?}", text(member)))
                .collect(),
            _ => value.items.iter().map(text).collect(),
        };
        if value.kind != Kind::List {
            lines.sort();
        }
        (
            entry.key.clone(),
            (entry.database, entry.expiry_ms, value.kind, lines),
        )
    };
    entries.iter().map(one).collect()
}

#[test]
fn pieces_of_any_size_add_up_to_the_values() {
    for (file, fields_expire) in REAL_FILES {
        for piece_bytes in [1, 100, 5000] {
            let mut reader = Reader::new(file).unwrap().in_pieces(piece_bytes);
            let (mut entries, mut pieces, mut is_between) = (Vec::<Entry>::new(), 0, true);
            while let Some((entry, piece)) = reader.next_piece().unwrap() {
                assert_eq!(
                    piece.is_first,
                    std::mem::replace(&mut is_between, piece.is_last)
                );
                pieces += 1;
                if piece.is_first {
                    entries.push(entry.clone());
                    continue;
                }
                let (whole, more) = (&mut entries.last_mut().unwrap().value, &entry.value);
                more.items.iter().for_each(|item| whole.items.push(item));
                whole.scores.extend(&more.scores);
                whole.field_expiries_ms.extend(&more.field_expiries_ms);
            }
            assert!(is_between && pieces > entries.len());
            assert_eq!(
                describe(&entries),
                describe(&fixture_entries(fields_expire))
            );
        }
    }
}

fn entry<T: AsRef<[u8]>>(key: &str, kind: Kind, items: impl IntoIterator<Item = T>) -> Entry {
    let mut entry = Entry {
        key: key.into(),
        ..Entry::default()
    };
    entry.value.kind = kind;
    items
        .into_iter()
        .for_each(|item| entry.value.items.push(item.as_ref()));
    entry
}

fn fixture_entries(fields_expire: bool) -> Vec<Entry> {
    let edges = [0, 3, 7, 12, 15, 23, 31].map(|bits| [(1i64 << bits) - 1, -(1 << bits) - 1]);
    let edges = edges.as_flattened().iter().chain(&[i64::MAX, i64::MIN]);
    let mut numbers: Vec<String> = edges.map(i64::to_string).collect();
    numbers.extend(["007", "1.10", "-0", ""].map(String::from));
    let long = [30, 100, 1500, 4000]
        .map(|length| length.to_string().repeat(length))
        .to_vec();
    let many: Vec<String> = (0..40).map(|n| format!("member {n}")).collect();
    let scores = [f64::NEG_INFINITY, -1.5, 0.0, 3.0, 0.1, 1e300, f64::INFINITY];

    let mut entries = vec![entry(
        "list",
        Kind::List,
        numbers.iter().chain(&long).chain(&many),
    )];
    for (index, text) in numbers.iter().chain(&long).enumerate() {
        entries.push(entry(&format!("string:{index}"), Kind::String, [text]));
    }
    for count in [8, 12, 16] {
        entries.push(entry(
            &format!("integers:{count}"),
            Kind::Set,
            &numbers[..count],
        ));
    }
    for (name, items) in [("small", numbers), ("large", [many, long.clone()].concat())] {
        entries.push(entry(&format!("set:{name}"), Kind::Set, &items));
        let pairs = (items.iter().enumerate()).flat_map(|(n, item)| [item.clone(), n.to_string()]);
        entries.push(entry(&format!("hash:{name}"), Kind::Hash, pairs));
        let mut sorted_set = entry(&format!("zset:{name}"), Kind::SortedSet, &items);
        sorted_set.value.scores = scores.into_iter().cycle().take(items.len()).collect();
        entries.push(sorted_set);
    }
    entries.push(Entry {
        database: 15,
        key: b"\x00\xff\r\n".to_vec(),
        expiry_ms: Some(EXPIRY_MS),
        ..entry("", Kind::String, [b"\xfe\x00"])
    });
    if fields_expire {
        for (name, value) in [("small", "v"), ("large", &long[1])] {
            let pairs = ["a", value, "b", value, "c", value];
            let mut hash = entry(&format!("expiring:{name}"), Kind::Hash, pairs);
            hash.value.field_expiries_ms = vec![Some(EXPIRY_MS), None, Some(EXPIRY_MS + 70_000)];
            entries.push(hash);
        }
    }
    entries
}

fn read_all(source: impl std::io::BufRead) -> Result<Vec<Entry>, Error> {
    let mut reader = Reader::new(source)?;
    let mut entries = Vec::new();
    while let Some(entry) = reader.next_entry()? {
        entries.push(entry.clone());
    }
    Ok(entries)
}

fn write_all(entries: &[Entry], dialect: Option<Dialect>) -> std::io::Result<Vec<u8>> {
    let mut file = Vec::new();
    let needs = Needs {
        field_expiries: dialect.is_some(),
        ..Needs::default()
    };
    let dialect = dialect.unwrap_or(Dialect::Redis);
    let mut writer = Writer::with_metadata(&mut file, needs, dialect, &Metadata::default());
    entries.iter().try_for_each(|entry| writer.entry(entry))?;
    writer.finish()?;
    Ok(file)
}

fn unchecked_file(header: &str, body: &[u8]) -> Vec<u8> {
    [header.as_bytes(), body, b"\xff\0\0\0\0\0\0\0\0"].concat()
}

#[test]
fn files_of_real_servers_are_read_exactly_and_no_further() {
    for (file, fields_expire) in REAL_FILES {
        let stream = [file, b"after"].concat();
        let mut rest = &stream[..];
        let entries = read_all(&mut rest).unwrap();
        assert_eq!(
            describe(&entries),
            describe(&fixture_entries(fields_expire))
        );
        assert_eq!(rest, b"after");
        assert_eq!(
            read_all(BufReader::with_capacity(3, file)).unwrap(),
            entries
        );
    }
}

#[test]
fn what_is_written_reads_back() {
    for (dialect, header) in [
        (None, b"REDIS0009"),
        (Some(Dialect::Redis), b"REDIS0012"),
        (Some(Dialect::Valkey), b"VALKEY080"),
    ] {
        let entries = fixture_entries(dialect.is_some());
        let file = write_all(&entries, dialect).unwrap();
        assert!(file.starts_with(header));
        assert_eq!(read_all(&file[..]).unwrap(), entries);
        for Entry { value, .. } in entries {
            let payload = write_dump(&value, dialect.unwrap_or(Dialect::Redis));
            assert_eq!(read_dump(&payload), Ok(value));
        }
    }
    assert!(write_all(&fixture_entries(true), None).is_err());
}

#[test]
fn damage_is_an_error() {
    let mut random = fastrand::Rng::with_seed(1);
    for (file, _) in REAL_FILES {
        for _ in 0..100 {
            let at = random.usize(9..file.len());
            assert!(matches!(read_all(&file[..at]), Err(Error::Truncated)));
            let mut flipped = file.to_vec();
            flipped[at] ^= 1 << random.u8(..8);
            assert!(read_all(&flipped[..]).is_err(), "byte {at}");
        }
    }
}

#[test]
fn a_declared_size_is_not_believed() {
    let huge = b"\x81\x7f\xff\xff\xff\xff\xff\xff\xff";
    for start in [
        &b"\x00\x01k"[..],
        b"\x01\x01k",
        b"\x04\x01k",
        b"\x00\x01k\xc3\x02",
    ] {
        let file = unchecked_file("REDIS0009", &[start, huge].concat());
        assert!(read_all(&file[..]).is_err());
    }
}

#[test]
fn what_cannot_be_loaded_is_named() {
    let json_module = b"\x07\x01k\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03";
    for (header, body, complaint) in [
        (
            "REDIS0011",
            &b"\xfe\x02\x1c\x02s\n"[..],
            r#"key "s\n" in database 2 is an array"#,
        ),
        ("REDIS0009", json_module, "module type ReJSON-RL"),
        ("REDIS0010", b"\xf6", "Redis 7.0 (RDB opcode 246)"),
        ("REDIS0012", b"\x16\x01k", "release candidate"),
        ("VALKEY080", b"\x18\x01k", "unknown kind (RDB type 24)"),
        ("VALKEY080", b"\xf3", "slot migration"),
        ("REDIS0018", b"", "RDB version 18"),
        ("VALKEY082", b"", "RDB version 82"),
    ] {
        let error = read_all(&unchecked_file(header, body)[..]).unwrap_err();
        assert!(matches!(error, Error::Unsupported(_)), "{error}");
        assert!(error.to_string().contains(complaint), "{error}");
    }
}

#[test]
fn a_modules_own_state_is_passed_over_and_reported() {
    let body =
        b"\xf7\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03\x02\x02\x05\x02hi\x0412345678\0\0\x01k\x01v";
    let file = unchecked_file("REDIS0012", body);
    let mut reader = Reader::new(&file[..]).unwrap();
    assert_eq!(
        reader.next_entry().unwrap(),
        Some(&entry("k", Kind::String, ["v"]))
    );
    assert_eq!(reader.skipped_modules(), ["ReJSON-RL"]);
}

#[test]
fn hashes_with_a_template_are_read_in_all_four_forms() {
    let values = b"\x0e\x0e\0\0\0\x03\0\x07\x01\x81x\x02\x05\x01\xff";
    let names = b"\x0d\x0d\0\0\0\x02\0\x81a\x02\x81b\x02\xff";
    let forms: [&[&[u8]]; 4] = [
        &[b"\x1d\x01k\x00", names, values],
        &[b"\x1e\x01k", values],
        &[b"\x1f\x01k\x01\x02\x01a\x01b\x01x\xc0\x05"],
        &[b"\x20\x01k\x07\x01x\xc0\x05"],
    ];
    for form in forms {
        let body = [&b"\xf2\x07\x02\x01a\x01b"[..], &form.concat()].concat();
        let entries = read_all(&unchecked_file("REDIS0015", &body)[..]).unwrap();
        assert_eq!(entries, [entry("k", Kind::Hash, ["a", "x", "b", "5"])]);
    }
    assert!(read_all(&unchecked_file("REDIS0015", &forms[1].concat())[..]).is_err());
}

#[test]
fn a_payload_is_checked_before_it_is_read() {
    let sealed = |body: &[u8], version: u16| {
        let summed = [body, &version.to_le_bytes()].concat();
        read_dump(&[&summed[..], &CRC64.checksum(&summed).to_le_bytes()].concat())
    };
    assert_eq!(
        sealed(b"\x00\xc0\x0a", 11),
        Ok(entry("", Kind::String, ["10"]).value)
    );
    assert_eq!(
        sealed(b"\x00\xc0\x0a", 99),
        Err(DumpError::VersionOrChecksum)
    );
    assert_eq!(
        read_dump(b"\x00\x01a\x09\x0012345678"),
        Err(DumpError::VersionOrChecksum)
    );
    assert_eq!(sealed(b"\x00\x01ab", 9), Err(DumpError::Malformed));
    assert_eq!(sealed(b"\x01\x00", 9), Err(DumpError::Malformed));
    assert_eq!(
        sealed(b"\x05\x01\x01m\0\0\0\0\0\0\xf8\x7f", 9),
        Err(DumpError::Malformed)
    );
    assert!(matches!(sealed(b"\x06", 9), Err(DumpError::Unsupported(_))));
}

#[test]
fn the_first_versions_have_zipmaps_and_no_checksum() {
    let long = "x".repeat(300);
    let zipmap = [
        b"\x02\x01a\x02\x03hi...\x01b\xfe\x2c\x01\0\0\0",
        long.as_bytes(),
        b"\xff",
    ]
    .concat();
    let length = (0x4000 | zipmap.len() as u16).to_be_bytes();
    for version in 1..=4 {
        let header = format!("REDIS000{version}");
        let file = [
            header.as_bytes(),
            b"\xfe\0\x09\x01k",
            &length,
            &zipmap,
            b"\xffafter",
        ]
        .concat();
        let mut rest = &file[..];
        let hash = entry("k", Kind::Hash, ["a", "hi", "b", &long]);
        assert_eq!(read_all(&mut rest).unwrap(), [hash]);
        assert_eq!(rest, b"after");
    }
    let miscounted = b"REDIS0003\x09\x01k\x07\x02\x01a\x01\0b\xff\xff";
    assert!(matches!(read_all(&miscounted[..]), Err(Error::Damaged(_))));
}

#[test]
fn metadata_is_carried_in_the_oldest_version_that_holds_it() {
    let mut metadata = Metadata::default();
    metadata.push("repl-id", "abc");
    for header in [b"REDIS0009", b"REDIS0010"] {
        let mut file = Vec::new();
        let writer = Writer::with_metadata(&mut file, Needs::default(), Dialect::Valkey, &metadata);
        writer.finish().unwrap();
        assert!(file.starts_with(header));
        let mut reader = Reader::new(&file[..]).unwrap();
        assert_eq!(reader.next_entry().unwrap(), None);
        assert_eq!(reader.metadata(), &metadata);
        metadata.push(FUNCTION, "long code ".repeat(100));
        metadata.push(FUNCTION, "more code");
    }
    let field_of_that_name = unchecked_file("REDIS0010", b"\xfa\x08function\x01x");
    let mut reader = Reader::new(&field_of_that_name[..]).unwrap();
    assert_eq!(reader.next_entry().unwrap(), None);
    assert_eq!(reader.metadata(), &Metadata::default());
}

#[test]
fn a_payload_of_functions_reads_back() {
    let libraries = vec![b"one".to_vec(), b"two".to_vec()];
    assert_eq!(read_functions(&write_functions(&libraries)), Ok(libraries));
    let sealed = |body: &[u8]| read_functions(&dump::seal(body.to_vec(), 10));
    assert_eq!(sealed(b""), Ok(Vec::new()));
    assert_eq!(sealed(b"\xf5\x05abc"), Err(FunctionsError::Malformed));
    assert_eq!(sealed(b"\x00\x01a"), Err(FunctionsError::NotFunction));
    assert_eq!(
        read_functions(b"bad"),
        Err(FunctionsError::VersionOrChecksum)
    );
}
