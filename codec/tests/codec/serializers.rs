//! Writers of self-describing formats, for the part of each that records need.

use fastrand::Rng;

use super::{skewed, word};

pub enum Value {
    Null,
    Integer(i32),
    Float(f64),
    Text(String),
    Map(Vec<(&'static str, Value)>),
}

use Value::*;

pub type Serializer = fn(&Value) -> Vec<u8>;

pub const SERIALIZERS: [(&str, Serializer); 6] = [
    ("JSON", json),
    ("pickle", pickle),
    ("CBOR", cbor),
    ("BSON", bson),
    ("PHP", php),
    ("Erlang", erlang),
];

/// A record with numbers of all widths, a null, a nested map and an optional member.
pub fn account(random: &mut Rng) -> Value {
    let (opened, city) = (1_790_000_000 + random.i32(0..1 << 20), skewed(random, 50));
    let balance = match random.u8(..16) {
        0 => Null,
        _ => Integer(random.i32(-300..700)),
    };
    let place = vec![
        ("city", Text(word(city))),
        (
            "latitude",
            Float(f64::from(city as i32 * 1024 + random.i32(0..1024)) / 1e3),
        ),
    ];
    let mut members = vec![
        ("number", Integer(random.i32(0..60_000))),
        ("name", Text(word(random.usize(..1 << 20)))),
        ("balance", balance),
        ("opened", Integer(opened)),
        ("changed", Integer(opened + random.i32(0..64))),
        ("place", Map(place)),
    ];
    if random.bool() {
        members.insert(3, ("referrer", Integer(random.i32(0..4096))));
    }
    Map(members)
}

fn each(members: &[(&str, Value)], serialize: Serializer) -> Vec<u8> {
    let pair =
        |(name, value): &(&str, Value)| [serialize(&Text(name.to_string())), serialize(value)];
    members.iter().flat_map(pair).flatten().collect()
}

pub fn json(value: &Value) -> Vec<u8> {
    match value {
        Null => b"null".into(),
        Integer(number) => number.to_string().into(),
        Float(number) => number.to_string().into(),
        Text(text) => format!("\"{text}\"").into(),
        Map(members) => {
            let pair = |(name, value): &(&str, Value)| {
                [format!("\"{name}\":").into(), json(value)].concat()
            };
            let pairs: Vec<_> = members.iter().map(pair).collect();
            [b"{", &pairs.join(&b',')[..], b"}"].concat()
        }
    }
}

/// Protocol 5: one frame, and a memo opcode after each string and map.
pub fn pickle(value: &Value) -> Vec<u8> {
    fn item(value: &Value) -> Vec<u8> {
        match value {
            Null => b"N".into(),
            Integer(number @ 0..256) => vec![b'K', *number as u8],
            Integer(number @ 0..65_536) => [b"M", &number.to_le_bytes()[..2]].concat(),
            Integer(number) => [b"J", &number.to_le_bytes()[..]].concat(),
            Float(number) => [b"G", &number.to_be_bytes()[..]].concat(),
            Text(text) => [&[0x8C, text.len() as u8], text.as_bytes(), b"\x94"].concat(),
            Map(members) => [b"}\x94(", &each(members, item)[..], b"u"].concat(),
        }
    }
    let frame = [&item(value)[..], b"."].concat();
    [
        b"\x80\x05\x95",
        &(frame.len() as u64).to_le_bytes()[..],
        &frame,
    ]
    .concat()
}

pub fn cbor(value: &Value) -> Vec<u8> {
    let head = |major: u8, number: u32| match number {
        0..24 => vec![major << 5 | number as u8],
        24..256 => vec![major << 5 | 24, number as u8],
        256..65_536 => [&[major << 5 | 25], &number.to_be_bytes()[2..]].concat(),
        _ => [&[major << 5 | 26], &number.to_be_bytes()[..]].concat(),
    };
    match value {
        Null => vec![0xF6],
        Integer(number @ 0..) => head(0, *number as u32),
        Integer(number) => head(1, !*number as u32),
        Float(number) => [&[0xFB], &number.to_be_bytes()[..]].concat(),
        Text(text) => [&head(3, text.len() as u32), text.as_bytes()].concat(),
        Map(members) => [head(5, members.len() as u32), each(members, cbor)].concat(),
    }
}

/// A member's type comes before its name, and documents start with their length.
pub fn bson(value: &Value) -> Vec<u8> {
    let counted = |bytes: &[u8], more: u32| {
        [&(bytes.len() as u32 + more).to_le_bytes(), bytes, &[0]].concat()
    };
    match value {
        Null => Vec::new(),
        Integer(number) => number.to_le_bytes().into(),
        Float(number) => number.to_le_bytes().into(),
        Text(text) => counted(text.as_bytes(), 1),
        Map(members) => {
            let member = |(name, value): &(&str, Value)| {
                let kind = match value {
                    Float(_) => 1,
                    Text(_) => 2,
                    Map(_) => 3,
                    Null => 10,
                    Integer(_) => 16,
                };
                [&[kind], name.as_bytes(), &[0], &bson(value)].concat()
            };
            counted(&members.iter().flat_map(member).collect::<Vec<_>>(), 5)
        }
    }
}

pub fn php(value: &Value) -> Vec<u8> {
    match value {
        Null => b"N;".into(),
        Integer(number) => format!("i:{number};").into(),
        Float(number) => format!("d:{number};").into(),
        Text(text) => format!("s:{}:\"{text}\";", text.len()).into(),
        Map(members) => [
            format!("a:{}:{{", members.len()).as_bytes(),
            &each(members, php),
            b"}",
        ]
        .concat(),
    }
}

/// The external term format, of which the codec knows nothing.
pub fn erlang(value: &Value) -> Vec<u8> {
    fn term(value: &Value) -> Vec<u8> {
        let counted = |tag: u8, count: usize, rest: &[u8]| {
            [&[tag], &(count as u32).to_be_bytes()[..], rest].concat()
        };
        match value {
            Null => b"w\x03nil".into(),
            Integer(number @ 0..256) => vec![b'a', *number as u8],
            Integer(number) => [b"b", &number.to_be_bytes()[..]].concat(),
            Float(number) => [b"F", &number.to_be_bytes()[..]].concat(),
            Text(text) => counted(b'm', text.len(), text.as_bytes()),
            Map(members) => counted(b't', members.len(), &each(members, term)),
        }
    }
    [vec![131], term(value)].concat()
}
