use fastrand::Rng;

use super::*;
use crate::value::Kind;

const KEYS: usize = 3000;
const ENTITIES: [&str; 5] = ["orders", "users", "carts", "invoices", "reviews"];

fn text(random: &mut Rng, symbols: &str, length: usize) -> String {
    let symbol = |_| char::from(random.choice(symbols.bytes()).unwrap());
    (0..length).map(symbol).collect()
}

/// One of `count` names.
fn name(random: &mut Rng, count: u64) -> String {
    let mut random = Rng::with_seed(random.u64(..count));
    let length = random.usize(5..12);
    text(&mut random, "abcdefghijklmnopqrstuvwxyz", length)
}

fn token(random: &mut Rng) -> String {
    text(random, "abcdefghijklmnopqrstuvwxyz0123456789", 32)
}

fn id(random: &mut Rng) -> u32 {
    random.u32(10_000..1_000_000)
}

fn entity(random: &mut Rng) -> &'static str {
    random.choice(ENTITIES).unwrap()
}

/// `draw` gives a key and the name of its kind of value. Each key stands for thirty.
fn sample(seed: u64, mut draw: impl FnMut(&mut Rng) -> (String, &'static str)) -> Vec<SampledKey> {
    let mut random = Rng::with_seed(seed);
    let key = |_| {
        let (key, kind) = draw(&mut random);
        let owner = name(&mut random, 1000);
        let value = format!(r#"{{"{kind}_id":7,"{kind}_state":1,"{kind}_at":2,"by":"{owner}"}}"#);
        SampledKey {
            key: key.into_bytes().into(),
            shape: Shape::of(Kind::String, &[(b"", value.as_bytes())]),
            size: Size {
                keys: 30.0,
                tuples: 30.0,
                raw_bytes: 3000.0,
            },
        }
    };
    (0..KEYS).map(key).collect()
}

fn texts(routes: &Routes, role: Role) -> Vec<String> {
    let routes = routes.iter().filter(|route| route.role == role);
    let mut texts: Vec<_> = routes
        .map(|route| route.pattern.text().escape_ascii().to_string())
        .collect();
    texts.sort();
    texts
}

/// Checks the learned patterns, the mean size of keys that were not in the sample, and that another
/// sample changes no pattern.
#[track_caller]
fn check(
    learned: &[&str],
    packed_bytes_max: f64,
    draw: impl Fn(&mut Rng) -> (String, &'static str),
) -> Routes {
    let routes = Routes::new(learn(&sample(1, &draw), &Routes::default()));
    assert_eq!(texts(&routes, Role::Learned), learned);
    let (fresh, mut packed, mut bytes) = (sample(2, &draw), Vec::new(), 0);
    for SampledKey { key, .. } in &fresh {
        let (pattern, split) = routes.find(key).expect("every key has a route");
        pattern.pack(key, &split, &mut packed);
        assert_eq!(*pattern.unpack(&packed), **key);
        bytes += packed.len();
    }
    let mean = bytes as f64 / KEYS as f64;
    assert!(mean <= packed_bytes_max, "{mean} bytes a key");
    assert_eq!(
        texts(&Routes::new(learn(&fresh, &routes)), Role::Learned),
        learned
    );
    routes
}

fn for_each_entity(pattern: &str) -> Vec<String> {
    let mut patterns = ENTITIES.map(|it| pattern.replace("ENTITY", it));
    patterns.sort();
    patterns.into()
}

#[test]
fn a_name_varies_wherever_it_stands_and_the_word_that_marks_values_is_fixed() {
    for (scheme, names) in [
        ("tenant-NAME:ENTITY:ID", 6),
        ("NAME:ENTITY:ID", 100),
        ("app:ENTITY:NAME:ID", 20),
        ("com.shop.NAME.ENTITY.ID", 100),
        ("{NAME}/ENTITY/ID", 6),
        ("NAME_ID_ENTITY", 100),
    ] {
        let patterns = for_each_entity(&scheme.replace("NAME", "*").replace("ID", "*"));
        let patterns: Vec<_> = patterns.iter().map(String::as_str).collect();
        check(&patterns, 5.2, |random| {
            let kind = entity(random);
            let key = scheme
                .replace("NAME", &name(random, names))
                .replace("ID", &id(random).to_string());
            (key.replace("ENTITY", kind), kind)
        });
    }
}

#[test]
fn urls_addresses_and_tokens_lose_what_they_share() {
    check(
        &["page:https://example.org/*/*/list?page=*"],
        12.0,
        |random| {
            let (land, town, page) = (name(random, 50), name(random, 1 << 40), random.u8(..));
            let key = format!("page:https://example.org/{land}/{town}/list?page={page}");
            (key, "page")
        },
    );
    check(&["*@*"], 14.5, |random| {
        let host = ["mail.example.com", "example.org", "post.test"][random.usize(..3)];
        let (first, last) = (name(random, 1 << 40), name(random, 1 << 40));
        (format!("{first}.{last}@{host}"), "user")
    });
    check(&["shop.sessions.store*"], 24.0, |random| {
        (format!("shop.sessions.store{}", token(random)), "session")
    });
}

#[test]
fn tidy_keys_keep_their_guesses_even_if_their_values_are_alike() {
    let routes = check(&[], 24.0, |random| {
        let key = match random.u8(..5) {
            0 => format!("views:{}", id(random)),
            1 => format!("likes:{}", id(random)),
            2 => format!("user:{}:cart", id(random)),
            3 => format!("stock:1:{}", 1_700_000_000 + id(random)),
            _ => format!("session:{}", token(random)),
        };
        (key, "any")
    });
    assert_eq!(
        texts(&routes, Role::Confirmed),
        [
            "likes:*",
            "session:*",
            "stock:*:*",
            "user:*:cart",
            "views:*"
        ]
    );
}

#[test]
fn schemes_in_one_database_are_told_apart() {
    let mut patterns = for_each_entity("*:ENTITY:*");
    patterns.extend(["*@*", "cache.v.body.*", "cache.v.head.*"].map(String::from));
    patterns.sort();
    let patterns: Vec<_> = patterns.iter().map(String::as_str).collect();
    let routes = check(&patterns, 13.0, |random| match random.u8(..7) {
        0 => (format!("flight:{}", id(random)), "flight"),
        1 => (format!("cache.v.head.{}", token(random)), "head"),
        2 => (format!("cache.v.body.{}", token(random)), "body"),
        3 | 4 => {
            let host = ["mail.example.com", "lists.people.test"][random.usize(..2)];
            (format!("{}@{host}", name(random, 1 << 40)), "user")
        }
        _ => {
            let kind = entity(random);
            (format!("{}:{kind}:{}", name(random, 30), id(random)), kind)
        }
    });
    assert_eq!(texts(&routes, Role::Confirmed), ["flight:*"]);
}

#[test]
fn rare_tables_share_a_keyspace_until_one_grows() {
    let rare = |random: &mut Rng| (format!("{}:{}", name(random, 300), id(random)), "any");
    let routes = check(&["*:*"], 5.2, rare);
    let grown = sample(3, |random| match random.bool() {
        true => (format!("order:{}", id(random)), "any"),
        false => rare(random),
    });
    let routes = Routes::new(learn(&grown, &routes));
    assert_eq!(routes.find(b"order:1").unwrap().0.text(), b"order:*");
    assert_eq!(routes.find(b"other:1").unwrap().0.text(), b"*:*");
}

#[test]
fn any_keys_give_routes_that_pack_them_exactly_and_survive_a_file() {
    let pieces = [
        ":", ":", "*", "@", "/", "-", "\0", "7", "007", "user", "tenant-a", "é", "",
    ];
    for seed in 0..8 {
        let mut random = Rng::with_seed(seed);
        let scheme: Vec<_> = (0..random.usize(1..30))
            .map(|_| random.choice(pieces).filter(|_| random.u8(..4) > 0))
            .collect();
        let mut sample = sample(seed, |random| {
            let piece = |it: &Option<_>| it.or_else(|| random.choice(pieces)).unwrap();
            let key: String = scheme.iter().map(piece).collect();
            let kind = ENTITIES[key.len() % 2];
            (key, kind)
        });
        sample.truncate(500);
        let mut bytes = Vec::new();
        Routes::new(learn(&sample, &Routes::default())).write(&mut bytes);
        let (routes, mut packed) = (Routes::read(&bytes).unwrap(), Vec::new());
        routes.write(&mut packed);
        assert_eq!(packed, bytes);
        for SampledKey { key, .. } in &sample {
            if let Some((pattern, split)) = routes.find(key) {
                pattern.pack(key, &split, &mut packed);
                assert_eq!(*pattern.unpack(&packed), **key, "seed {seed}");
                assert_eq!(pattern.matches(&packed, key), Some(packed.len()));
            }
        }
        assert!(Routes::read(&bytes[..bytes.len() - 1]).is_none());
    }
}
