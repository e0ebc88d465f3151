//! Models follow the data as it changes, and say what they have learned.

use blitzkv_client_tests::{Client, Server, wait_until};

const ROWS: usize = 6000;

fn start() -> (Server, Client) {
    let server = Server::start(&["--blitz-train-threshold", "2000"]);
    let client = server.client();
    (server, client)
}

fn load_sales(client: &mut Client) {
    let places = [
        "Oslo country Norway",
        "Lima country Peru",
        "Pune country India",
        "Graz country Austria",
    ];
    client.load((0..ROWS).map(|n| {
        format!(
            "HSET row:{n} city {} cents {}",
            places[n * n / 7 % 4],
            n * 37 % 500
        )
    }));
    client.settle();
}

fn load_readings(client: &mut Client) {
    let reading = |n: usize| {
        format!(
            r#"SET row:{n} '{{"sensor":"probe-{}","celsius":{}.{}}}'"#,
            n % 40,
            n * 13 % 30,
            n % 7
        )
    };
    client.load((0..ROWS).map(reading));
    client.settle();
}

#[test]
fn rows_overwritten_in_another_shape_end_as_small_as_a_fresh_load() {
    let (_fresh_server, mut fresh) = start();
    load_readings(&mut fresh);
    let (_server, mut client) = start();
    load_sales(&mut client);
    load_readings(&mut client);
    assert_eq!(client.stat("compressed_rows"), ROWS as i64);
    let total = |client: &mut Client| client.stat("stored_bytes") + client.stat("model_bytes");
    let (drifted, fresh) = (total(&mut client), total(&mut fresh));
    assert!(drifted < fresh * 3 / 2, "{drifted} bytes against {fresh}");
    client.check("GET row:41", r#"'{"sensor":"probe-1","celsius":23.6}'"#);
}

#[test]
fn a_model_goes_with_its_last_row() {
    let (_server, mut client) = start();
    load_sales(&mut client);
    assert!(client.stat("model_bytes") > 0);
    client.load((0..ROWS).map(|n| format!("DEL row:{n}")));
    wait_until("the tables to shrink", || {
        client.stat("table_bytes") + client.stat("slack_bytes") < 64 << 10
    });
    for figure in ["rows", "raw_bytes", "stored_bytes", "model_bytes"] {
        assert_eq!(client.stat(figure), 0, "{figure}");
    }
}

#[test]
fn random_rows_stay_plain_and_training_comes_to_rest() {
    let (_server, mut client) = start();
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = || (0..64).map(|_| random.u8(..)).collect();
    client.load((0..ROWS).map(|n| vec![b"SET".to_vec(), format!("noise:{n}").into(), noise()]));
    client.settle();
    assert_eq!(
        (client.stat("compressed_rows"), client.stat("model_bytes")),
        (0, 0)
    );
    assert!((1..=3).contains(&client.stat("trainings")));
}

#[test]
fn the_model_names_a_field_that_another_one_predicts() {
    let (_server, mut client) = start();
    client.ok("SET other:1 x");
    client.check("BLITZ.MODEL other:*", "-ERR this keyspace has no model...");
    client.check("BLITZ.MODEL none:*", "-ERR no keyspace 'none:*'...");
    load_sales(&mut client);
    let model = client.call("BLITZ.MODEL row:*");
    let column = |name: &str| {
        model
            .items()
            .iter()
            .map(|field| field.field(name).clone())
            .collect::<Vec<_>>()
    };
    let names: Vec<_> = column("field").iter().map(|name| name.text()).collect();
    assert_eq!(names, ["city", "country", "cents"]);
    let parents: Vec<_> = column("parents")
        .iter()
        .map(|parents| parents.texts())
        .collect();
    assert!(
        parents[0] == ["country"] || parents[1] == ["city"],
        "{parents:?}"
    );
    let bits: Vec<f64> = column("bits_per_row")
        .iter()
        .map(|bits| bits.text().parse().unwrap())
        .collect();
    assert!(bits[0].min(bits[1]) < 0.1 && bits[2] > 5.0, "{bits:?}");
}
