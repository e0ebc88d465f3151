//! Generators of rows shaped like those of real applications.

use fastrand::Rng;

use super::harness::Row;
use crate::row;
use serializers::{SERIALIZERS, Value, account};

// The fuzz targets include this file from elsewhere.
#[path = "serializers.rs"]
pub mod serializers;

pub type Table = fn(&mut Rng) -> Row;

/// Between them these use every kind of model.
pub const ALL: [Table; 11] = [
    customer,
    order,
    event,
    feast,
    spring_session,
    token,
    scores,
    page,
    serialized,
    job,
    positional,
];

/// A number below `count`; small ones are far more likely.
pub fn skewed(random: &mut Rng, count: usize) -> usize {
    ((count as f64 + 1.0).powf(random.f64()) as usize - 1).min(count - 1)
}

/// The same made-up word for the same number.
pub fn word(number: usize) -> String {
    const SYLLABLES: [&str; 20] = [
        "an", "ber", "co", "del", "e", "fi", "gor", "ha", "in", "jo", "ka", "lin", "mo", "ne",
        "or", "pra", "qui", "ro", "son", "tu",
    ];
    let mut random = Rng::with_seed(number as u64);
    (0..random.usize(2..5))
        .map(|_| SYLLABLES[random.usize(..20)])
        .collect()
}

pub fn sentence(random: &mut Rng, words: usize) -> String {
    (0..words)
        .map(|_| word(skewed(random, 500)))
        .collect::<Vec<_>>()
        .join(" ")
        + "."
}

pub fn characters(random: &mut Rng, alphabet: &[u8], length: usize) -> Vec<u8> {
    (0..length)
        .map(|_| alphabet[random.usize(..alphabet.len())])
        .collect()
}

pub fn uuid(random: &mut Rng) -> String {
    let [a, b, c, d, e] = [32, 16, 12, 14, 48].map(|bits| random.u64(..1 << bits));
    format!("{a:08x}-{b:04x}-4{c:03x}-{:04x}-{e:012x}", d | 0x8000)
}

/// `seconds` into a year of twelve months of 28 days.
pub fn timestamp(year: u32, seconds: u32) -> String {
    let (days, hour, minute, second) = (
        seconds / 86_400,
        seconds / 3600 % 24,
        seconds / 60 % 60,
        seconds % 60,
    );
    format!(
        "{year}-{:02}-{:02} {hour:02}:{minute:02}:{second:02}",
        days / 28 + 1,
        days % 28 + 1
    )
}

pub fn phone(random: &mut Rng) -> String {
    format!(
        "({}) 555-{:04}",
        200 + 7 * random.u32(..32),
        random.u32(..10_000)
    )
}

pub fn customer(random: &mut Rng) -> Row {
    let (city, first) = (skewed(random, 200), word(1000 + skewed(random, 300)));
    let words = random.usize(4..12);
    row![
        "id" => random.u32(1..=3000).to_string(),
        "first" => first,
        "middle" => "OE",
        "email" => format!("{first}{}@example.{}", random.u32(..100), ["com", "org"][random.usize(..2)]),
        "street" => format!("{} {} {}", random.u32(1..1000), word(2000 + skewed(random, 100)), ["St", "Ave"][random.usize(..2)]),
        "city" => word(3000 + city),
        "zip" => format!("{:05}", city * 431 + random.usize(..4)),
        "phone" => phone(random),
        "since" => timestamp(2024, random.u32(..1 << 24)),
        "credit" => if random.u8(..10) == 0 { "BC" } else { "GC" },
        "discount" => format!("0.{:04}", random.u32(..5000)),
        "balance" => format!("{:.2}", f64::from(random.i32(-50_000..50_000)) / 100.0),
        "data" => sentence(random, words),
    ]
}

pub fn order(random: &mut Rng) -> Row {
    let (placed, product) = (random.u32(..1 << 24), random.usize(..64));
    let mut row = row![
        "product" => word(product),
        "price" => (f64::from(product as u32 * 35 + 90) / 100.0).to_string(),
        "placed" => timestamp(2025, placed),
        "weight" => if random.u8(..8) == 0 { "NA".into() } else { (f64::from(random.u32(..100_000)) / 1000.0).to_string() },
        "due" => timestamp(2025, placed)[..10],
    ];
    if random.bool() {
        row.extend(row!["shipped" => timestamp(2025, placed + random.u32(..1024))]);
    }
    row
}

/// A string value of nested JSON, with an optional member, a member of two types and arrays.
pub fn event(random: &mut Rng) -> Row {
    let tags: Vec<String> = (0..random.usize(..4))
        .map(|_| format!("\"{}\"", word(random.usize(..16))))
        .collect();
    let items: Vec<String> = (0..random.usize(1..3))
        .map(|_| {
            format!(
                "{{\"sku\": {}, \"count\": {}}}",
                random.u32(..4096),
                random.u32(1..5)
            )
        })
        .collect();
    let (country, coupon) = (
        random.usize(..32),
        if random.bool() {
            "null".into()
        } else {
            random.u32(..256).to_string()
        },
    );
    let note = if random.u8(..4) == 0 {
        format!(", \"note\": \"\\\"{}\\u00e9\"", word(random.usize(..8)))
    } else {
        String::new()
    };
    row!["" => format!(
        "{{\"id\": {}, \"user\": {{\"country\": \"{}\", \"zone\": \"UTC+{}\"}}, \"coupon\": {coupon}{note}, \"tags\": [{}], \"items\": [{}]}}\n",
        random.u32(..1 << 20), word(country), country % 12, tags.join(", "), items.join(", "),
    )]
}

fn varint(tag: u8, mut value: u64) -> Vec<u8> {
    let mut bytes = vec![tag];
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

/// Protobuf values under hashed names, as the Feast feature store writes them.
pub fn feast(random: &mut Rng) -> Row {
    let city = word(skewed(random, 50));
    row![
        [0x9A, 0x00, 0x41, 0xF3] => varint(0x20, random.u64(..1000)),
        [0x11, 0xC2, 0x7F, 0x0A] => [&[0x35][..], &random.f32().to_le_bytes()].concat(),
        [0xE0, 0x0D, 0x33, 0x80] => [&[0x29][..], &(random.f64() * 100.0).to_le_bytes()].concat(),
        [0x5B, 0xFF, 0x00, 0x00] => [&[0x12, city.len() as u8][..], city.as_bytes()].concat(),
        [0x70, 0x21, 0xAB, 0x19] => if random.u8(..10) == 0 { vec![] } else { varint(0x38, random.u64(..2)) },
        "_ts:driver_stats" => [varint(0x08, 1_750_000_000 + random.u64(..1 << 20)), varint(0x10, random.u64(1..1000) * 1_000_000)].concat(),
    ]
}

fn java_number(class: &str, kind: u8, value: &[u8]) -> Vec<u8> {
    let name = [
        &[0xAC, 0xED, 0, 5, b's', b'r', 0, class.len() as u8][..],
        class.as_bytes(),
    ]
    .concat();
    let field = [
        &b"\x3B\x8B\xE4\x90\xCC\x8F\x23\xDF\x02\x00\x01"[..],
        &[kind],
        b"\x00\x05value",
    ]
    .concat();
    [
        &name,
        &field,
        &b"xr\x00\x10java.lang.Number\x86\xAC\x95\x1D\x0B\x94\xE0\x8B\x02\x00\x00xp"[..],
        value,
    ]
    .concat()
}

/// Values in Java serialization, as Spring Session writes them.
pub fn spring_session(random: &mut Rng) -> Row {
    let (created, user) = (
        1_750_000_000_000 + random.u64(..1 << 30),
        word(random.usize(..100_000)),
    );
    let string = |text: &str| {
        [
            &[0xAC, 0xED, 0, 5, b't', 0, text.len() as u8][..],
            text.as_bytes(),
        ]
        .concat()
    };
    let context: Vec<u8> = (0..12)
        .flat_map(|class| java_number(&format!("org.example.{}", word(class)), b'L', &[]))
        .collect();
    row![
        "creationTime" => java_number("java.lang.Long", b'J', &created.to_be_bytes()),
        "lastAccessedTime" => java_number("java.lang.Long", b'J', &(created + random.u64(..1 << 16)).to_be_bytes()),
        "maxInactiveInterval" => java_number("java.lang.Integer", b'I', &1800u32.to_be_bytes()),
        "sessionAttr:csrf" => string(&uuid(random)),
        "sessionAttr:context" => [&context[..700], &string(&user), &context[700..]].concat(),
    ]
}

pub fn token(random: &mut Rng) -> Row {
    let (printable, length) = ((b' '..=b'~').collect::<Vec<_>>(), random.usize(40..120));
    row!["id" => uuid(random), "secret" => characters(random, &printable, length)]
}

/// A hash used as a map: its names do not repeat.
pub fn scores(random: &mut Rng) -> Row {
    (0..random.usize(1..8))
        .flat_map(
            |_| row![format!("user:{}", random.u32(..1 << 24)) => random.u32(..256).to_string()],
        )
        .collect()
}

/// A long string value that repeats itself, and has no frame in common with others.
pub fn page(random: &mut Rng) -> Row {
    let length = random.usize(30..40);
    let line = [
        characters(random, b"0123456789abcdef", length),
        sentence(random, 3).into(),
    ];
    row!["" => line.concat().repeat(random.usize(20..40))]
}

/// A string value in one of several serializers.
pub fn serialized(random: &mut Rng) -> Row {
    let serialize = SERIALIZERS[random.usize(..SERIALIZERS.len())].1;
    row!["" => serialize(&account(random))]
}

/// Records without member names: a CBOR array, and a packed struct.
pub fn positional(random: &mut Rng) -> Row {
    let (number, count, change) = (
        random.i32(0..1 << 16),
        random.i32(0..16),
        random.i32(-512..512),
    );
    let items = [
        Value::Integer(random.i32(0..1024)),
        Value::Text(word(random.usize(..64))),
        Value::Integer(random.i32(-128..128)),
    ];
    let items = items.iter().flat_map(serializers::cbor);
    row![
        "array" => [0x83].into_iter().chain(items).collect::<Vec<u8>>(),
        "struct" => [number, count, change].map(i32::to_le_bytes).concat(),
    ]
}

/// A job for a queue, whose arguments are an array of mixed types.
pub fn job(random: &mut Rng) -> Row {
    row!["" => format!(
        r#"{{"class":"Mailer","args":[{},"{}",{}],"jid":"{:016x}"}}"#,
        random.u32(..1 << 16), word(random.usize(..64)), random.bool(), random.u64(..),
    )]
}
