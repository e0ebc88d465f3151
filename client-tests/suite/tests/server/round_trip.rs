//! Whatever is written under a trained model comes back byte for byte.

use std::collections::BTreeSet;

use blitzkv_client_tests::{Client, Command, Reply, Server, Storage};

const TYPICAL: [(&str, &str); 4] = [
    ("name", "Ada"),
    ("city", "Lima"),
    ("visits", "10"),
    ("balance", "10.50"),
];

type Row = Vec<(Vec<u8>, Vec<u8>)>;

fn typical_row() -> Row {
    TYPICAL
        .map(|(field, value)| (field.into(), value.into()))
        .into()
}

fn awkward_values() -> Vec<Vec<u8>> {
    let words = "Zanzibar 007 1.10 -0 -0.00 +1 1e5 1E+05 .5 5. 0x10 NA nan 1,5 ٣ 49.999 \
        9223372036854775807 -9223372036854775808 18446744073709551616 \
        1234567890123456789012345678901234567890 0.1234567890123456789012345678901234567890";
    let mut values: Vec<Vec<u8>> = words.split(' ').map(Vec::from).collect();
    values.extend(r#""" " 10" "10 " "\x00" "Ada\x00" "\xff\xfe\xc3" "\r\n$3\r\n""#.arguments());
    values.push((0..=255).collect());
    let mut rng = fastrand::Rng::with_seed(1);
    values.push((0..1 << 20).map(|_| rng.u8(..)).collect());
    values
}

fn awkward_rows() -> Vec<Row> {
    let mut rows = Vec::new();
    for value in awkward_values() {
        for column in 0..TYPICAL.len() {
            let mut row = typical_row();
            row[column].1 = value.clone();
            rows.push(row);
        }
        let mut row = typical_row();
        row.insert(2, (value, b"under an unseen field".into()));
        rows.push(row);
    }
    for column in 0..TYPICAL.len() {
        let [mut missing, mut rotated] = [typical_row(), typical_row()];
        rows.push(vec![missing.remove(column)]);
        rotated.rotate_left(column);
        rows.extend([missing, rotated]);
    }
    rows
}

fn trained(storage: Storage) -> (Server, Client) {
    let server = Server::start(storage.flags());
    let mut client = server.client();
    storage.prepare(&mut client);
    (server, client)
}

fn flat(row: &Row) -> impl Iterator<Item = &[u8]> {
    row.iter().flat_map(|(field, value)| [&field[..], value])
}

/// Reads three times, as a second read brings a row into the cache.
#[track_caller]
fn assert_reads(client: &mut Client, command: impl Command + Copy, expected: &Reply) {
    for reply in client.pipeline([command; 3]) {
        assert_eq!(&reply, expected, "{}", command.shown());
    }
}

#[test]
fn awkward_hashes_come_back_unchanged() {
    for storage in [Storage::Compressed, Storage::Cached] {
        let (_server, mut client) = trained(storage);
        let rows = awkward_rows();
        let keys: Vec<String> = (0..rows.len()).map(|n| format!("user:{n}")).collect();
        for (key, row) in keys.iter().zip(&rows) {
            let start = [b"HSET", key.as_bytes()].into_iter();
            client.check(start.chain(flat(row)).collect::<Vec<_>>(), "1..5");
        }
        // A row that would not shrink stays plain, but most must go through the model.
        let compressed = keys.iter().filter(|key| client.is_compressed(key)).count();
        assert!(
            compressed > rows.len() * 3 / 4,
            "{compressed} of {}",
            rows.len()
        );

        for is_retrained in [false, true] {
            if is_retrained {
                client.train();
            }
            for (key, row) in keys.iter().zip(&rows) {
                let (field, value) = row.last().unwrap();
                let last = client.call([b"HGET", key.as_bytes(), field]);
                assert_eq!(last, Reply::bulk(value), "{key}");
                let whole = Reply::Array(flat(row).map(Reply::bulk).collect());
                assert_reads(&mut client, ["HGETALL", key], &whole);
            }
        }
    }
}

#[test]
fn awkward_strings_come_back_unchanged() {
    let document = |value: &[u8]| [br#"{"name":"Ada","visits":"#, value, b"}"].concat();
    for storage in [Storage::Compressed, Storage::Cached] {
        let (_server, mut client) = trained(storage);
        let mut compressed = 0;
        for value in awkward_values() {
            for (key, value) in [
                ("count:1", &value),
                ("doc:1", &value),
                ("doc:2", &document(&value)),
            ] {
                client.ok([b"SET", key.as_bytes(), value]);
                compressed += usize::from(client.is_compressed(key));
                assert_reads(&mut client, ["GET", key], &Reply::bulk(value));
            }
        }
        assert!(compressed > 0, "no string went through a model");
    }
}

/// Work that grew with the hash would make this five billion steps, far past the client's patience.
#[test]
fn a_row_grows_to_100000_fields_one_at_a_time() {
    const FIELDS: usize = 100_000;
    let (_server, mut client) = trained(Storage::Compressed);
    client.check(
        "HSET user:1 name Ada city Lima visits 10 balance 10.50",
        "4",
    );
    assert!(client.is_compressed("user:1"));
    let pair = |n: usize| [format!("f{n}"), n.to_string()];
    client.load(
        (0..FIELDS)
            .map(pair)
            .map(|[f, v]| ["HSET".into(), "user:1".into(), f, v]),
    );
    client.train();
    client.check("OBJECT ENCODING user:1", r#""hashtable""#);
    client.check("HLEN user:1", &(FIELDS + 4).to_string());
    let values =
        client.pipeline((0..FIELDS).map(|n| ["HGET".into(), "user:1".into(), format!("f{n}")]));
    assert!(values.iter().map(Reply::integer).eq(0..FIELDS as i64));
    client.check("HGET user:1 balance", r#""10.50""#);
}

#[test]
fn a_scan_finds_every_row_while_rows_are_recoded_and_others_come_and_go() {
    const ROWS: usize = 3000;
    let server = Server::start(&[]);
    let mut client = server.client();
    client.load((0..ROWS).map(|n| format!("HSET user:{n} plan free visits {}", n % 9)));
    let mut found = BTreeSet::new();
    let mut cursor = 0;
    for page in 0.. {
        let reply = client.call(format!("SCAN {cursor} MATCH user:* COUNT 200"));
        found.extend(reply.items()[1].texts());
        cursor = reply.items()[0].integer();
        // Clients that hold a cursor in a double would loop for ever on a larger one.
        assert!((0..1 << 53).contains(&cursor), "{cursor}");
        match page {
            _ if cursor == 0 => break,
            2 => client.load((0..4 * ROWS).map(|n| format!("SET other:{n} 1"))),
            5 => drop(client.check("BLITZ.TRAIN", "*")),
            9 => client.load((0..4 * ROWS).map(|n| format!("DEL other:{n}"))),
            _ => {}
        }
    }
    assert_eq!(found.len(), ROWS);
    client.check("DBSIZE", &ROWS.to_string());
}
