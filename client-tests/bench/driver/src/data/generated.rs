//! Rows in the shapes that well-known programs store, and in shapes that are hard on the store.

use fastrand::Rng;

use super::Row;

type Keyed = (Vec<u8>, Row);

pub fn named(name: &str) -> Option<fn(u64) -> Keyed> {
    Some(match name {
        "ycsb" => ycsb,
        "feast" => feast,
        "spring-session" => spring_session,
        "unique-prefixes" => |number| {
            (
                format!("{}:{number}", letters(number)).into(),
                string(number.to_string()),
            )
        },
        "unique-fields" => unique_fields,
        "tiny-strings" => |number| {
            (
                format!("tiny:{number}").into(),
                string((number % 1000).to_string()),
            )
        },
        "small-strings" => |number| {
            (
                format!("small:{number}").into(),
                string(small_text(&mut Rng::with_seed(number))),
            )
        },
        _ => return None,
    })
}

fn string(value: impl Into<Vec<u8>>) -> Row {
    vec![(Vec::new(), value.into())]
}

fn letters(seed: u64) -> String {
    let mut random = Rng::with_seed(seed);
    (0..10).map(|_| random.lowercase()).collect()
}

fn small_text(random: &mut Rng) -> String {
    format!(
        "{}:{}",
        ["online", "away", "offline"][random.usize(..3)],
        random.u32(1_700_000_000..1_800_000_000)
    )
}

fn ycsb(number: u64) -> Keyed {
    let mut random = Rng::with_seed(number);
    let field = |field| {
        (
            format!("field{field}").into(),
            (0..100).map(|_| random.u8(32..127)).collect(),
        )
    };
    (
        format!("user:{number}").into(),
        (0..10).map(field).collect(),
    )
}

fn unique_fields(number: u64) -> Keyed {
    let field = |field: u64| {
        (
            letters(number * 4 + field).into(),
            (number % 97 + field).to_string().into(),
        )
    };
    (format!("map:{number}").into(), (0..4).map(field).collect())
}

fn protobuf_varint(tag: u8, mut value: u64) -> Vec<u8> {
    let mut bytes = vec![tag];
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

/// A binary entity key, and protobuf values under 4-byte names. The floats are random to the last bit.
fn feast(number: u64) -> Keyed {
    let random = &mut Rng::with_seed(number);
    let word = u32::to_le_bytes;
    let key = [
        &word(1)[..],
        &word(2),
        &word(9),
        b"driver_id",
        &word(4),
        &word(8),
        &(1000 + number).to_le_bytes(),
        b"rides",
    ]
    .concat();
    let text = |text: &str| [&[0x12, text.len() as u8], text.as_bytes()].concat();
    let float = |value: f32| [&[0x35][..], &value.to_le_bytes()].concat();
    let values = [
        float(random.f32()),
        float(random.f32()),
        float(3.0 + 2.0 * random.f32()),
        [
            &[0x29][..],
            &(f64::from(random.u32(..500_000)) / 100.0).to_le_bytes(),
        ]
        .concat(),
        protobuf_varint(0x20, random.u64(..1000)),
        protobuf_varint(0x20, random.u64(..40)),
        protobuf_varint(0x20, random.u64(..100_000)),
        protobuf_varint(0x38, random.u64(..2)),
        text(["sedan", "suv", "van", "electric"][random.usize(..4)]),
        text(["Lisbon", "Porto", "Madrid", "Sevilla", "Valencia", "Bilbao"][random.usize(..6)]),
    ];
    let mut row: Row = (0..)
        .zip(values)
        .map(|(feature, value)| (word(Rng::with_seed(feature).u32(..)).into(), value))
        .collect();
    row.push((
        b"_ts:driver_hourly_stats".into(),
        protobuf_varint(0x08, 1_760_000_000 + random.u64(..86_400)),
    ));
    (key, row)
}

/// Java's serialization of a boxed number: class descriptions, then the value.
fn java_number(class: &str, serial: u64, type_code: u8, value: &[u8]) -> Vec<u8> {
    let own = [
        b"\xac\xed\0\x05sr\0",
        &[class.len() as u8][..],
        class.as_bytes(),
        &serial.to_be_bytes(),
        b"\x02\0\x01",
        &[type_code],
        b"\0\x05value",
    ];
    [
        &own.concat()[..],
        b"xr\0\x10java.lang.Number\x86\xac\x95\x1d\x0b\x94\xe0\x8b\x02\0\0xp",
        value,
    ]
    .concat()
}

fn spring_session(number: u64) -> Keyed {
    let random = &mut Rng::with_seed(number);
    let uuid = |random: &mut Rng| {
        [8, 4, 4, 4, 12]
            .map(|digits| (0..digits).map(|_| random.digit(16)).collect::<String>())
            .join("-")
    };
    let long = |value: u64| {
        java_number(
            "java.lang.Long",
            0x3b8b_e490_cc8f_23df,
            b'J',
            &value.to_be_bytes(),
        )
    };
    let text = |text: &str| {
        [
            b"\xac\xed\0\x05t\0",
            &[text.len() as u8][..],
            text.as_bytes(),
        ]
        .concat()
    };
    let created_ms = 1_760_000_000_000 + number * 40 + random.u64(..40);
    let row = [
        ("creationTime", long(created_ms)),
        (
            "lastAccessedTime",
            long(created_ms + random.u64(..1_800_000)),
        ),
        (
            "maxInactiveInterval",
            java_number(
                "java.lang.Integer",
                0x12e2_a0a4_f781_8738,
                b'I',
                &1800u32.to_be_bytes(),
            ),
        ),
        ("sessionAttr:userId", long(random.u64(..2_000_000))),
        (
            "sessionAttr:locale",
            text(["en_US", "en_GB", "de_DE", "fr_FR"][random.usize(..4)]),
        ),
        ("sessionAttr:csrfToken", text(&uuid(random))),
    ];
    (
        format!("spring:session:sessions:{}", uuid(random)).into(),
        row.map(|(name, value)| (name.into(), value)).into(),
    )
}
