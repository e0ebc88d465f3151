//! `blitz-prefer` decides how long values are coded, and changes none of their bytes.

use blitzkv_client_tests::{Client, Server};

/// Enough to pay for the general compressor's dictionary.
const PAGES: usize = 1500;

fn page(number: usize) -> String {
    let mut random = fastrand::Rng::with_seed(number as u64);
    let order = |_| {
        let state = ["open", "paid", "sent"][random.usize(..3)];
        let (cents, shop) = (random.u32(..90_000), random.u8(..40));
        let [items, grams] = [random.u16(1..9), random.u16(..5000)];
        format!(
            r#"{{"state":"{state}","cents":{cents},"shop":{shop},"items":{items},"grams":{grams}}}"#
        )
    };
    let orders: Vec<_> = (0..20 + number % 20).map(order).collect();
    format!("[{}]", orders.join(","))
}

/// Trains, reads everything back, and returns the stored bytes.
fn train(client: &mut Client) -> i64 {
    client.train();
    assert_eq!(client.stat("compressed_rows"), PAGES as i64);
    for number in 0..PAGES {
        client.check(format!("GET page:{number}"), &format!("'{}'", page(number)));
    }
    client.stat("stored_bytes")
}

#[test]
fn preferring_speed_takes_more_memory_for_long_values_from_the_next_training_on() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.load((0..PAGES).map(|number| format!("SET page:{number} '{}'", page(number))));
    let small = train(&mut client);
    client.ok("CONFIG SET blitz-prefer speed");
    let (fast, raw) = (train(&mut client), client.stat("raw_bytes"));
    assert!(
        small * 5 / 4 < fast && fast < raw / 3,
        "{small} {fast} {raw}"
    );
    client.ok("CONFIG SET blitz-prefer memory");
    assert!(train(&mut client) * 5 / 4 < fast);
}
