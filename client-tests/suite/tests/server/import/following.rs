//! What reaches the target.

use super::{Import, library, servers};

#[test]
fn one_source_never_touches_the_keys_of_another() {
    let [first, second, target] = servers();
    let (mut one, mut two, mut there) = (first.client(), second.client(), target.client());
    one.load(["SET a 1", "SADD mine x", "SELECT 3", "SET b 2"]);
    two.load(["SET c 3", "SADD theirs y", "SELECT 3", "SET d 4"]);
    let mut import = Import::follow(&[&first, &second], target.port());

    one.load([
        "FLUSHDB",
        "SELECT 0",
        "DEL a c",
        "SUNIONSTORE both mine theirs",
    ]);
    one.check("WAIT 1 0", "1");
    there.check("SMEMBERS both", r#"["x"]"#);
    there.check("MGET a c", r#"[nil, "3"]"#);
    there.ok("SELECT 3");
    there.check("KEYS *", r#"["d"]"#);

    one.ok("SWAPDB 0 3");
    import.wait_for("caught up", 3);
    there.check("EXISTS d mine both", "3");
    one.load(["MULTI", "SET e 5", "FLUSHALL", "SET f 6", "EXEC"]);
    import.stop();
    there.check("KEYS *", r#"["d"]"#);
    there.ok("SELECT 0");
    there.check("EXISTS c theirs f", "3");
    there.check("DBSIZE", "3");
}

#[test]
fn a_key_whose_expiry_was_lifted_in_time_outlives_a_lagging_import() {
    let [source, target] = servers();
    let (mut here, mut there) = (source.client(), target.client());
    let import = Import::follow(&[&source], target.port());
    import.miss(|| {
        here.load([
            "MULTI",
            "SET marker 1 PX 20",
            "SET session 1 PX 20",
            "INCR session",
            "PEXPIREAT session 9999999999999",
            "HSET hash kept 1",
            "HSETEX hash PX 20 FIELDS 1 saved 2",
            "RENAME hash renamed",
            "HPERSIST renamed FIELDS 1 saved",
            "EXEC",
        ]);
        here.wait_for("EXISTS marker", "0");
    });
    import.stop();
    there.check("GET session", r#""2""#);
    there.check("PEXPIRETIME session", "9999999999999");
    there.check("HMGET renamed kept saved", r#"["1", "2"]"#);
    there.check("DBSIZE", "2");
}

#[test]
fn a_transaction_arrives_as_one() {
    let [source, target] = servers();
    let (mut here, mut there) = (source.client(), target.client());
    let import = Import::follow(&[&source], target.port());
    here.load(["MULTI", "INCR a", "SELECT 2", "INCR b", "EXEC", "INCR c"]);
    import.stop();
    assert!(there.info("cmdstat_exec").starts_with("calls=1,"));
    there.check("KEYS *", r#"["a"]"#);
    there.ok("SELECT 2");
    there.check("MGET b c", r#"["1", "1"]"#);
}

#[test]
fn a_collection_that_no_request_could_hold_goes_in_pieces() {
    let [source, target] = servers();
    let (mut here, mut there) = (source.client(), target.client());
    there.ok("CONFIG SET proto-max-bulk-len 1mb");
    let filler = "x".repeat(4000);
    for command in ["RPUSH list", "SADD set", "ZADD ranks 0.1", "HSET hash"] {
        let value = if command == "HSET hash" { "v" } else { "" };
        here.load((0..300).map(|n| format!("{command} {n}{filler} {value}")));
    }
    here.load(["PEXPIREAT list 9999999999999", "ZADD ranks -inf low"]);
    here.check(
        format!("HPEXPIREAT hash 9999999999999 FIELDS 1 7{filler}"),
        "[1]",
    );
    let import = Import::follow(&[&source], target.port());
    here.check("MOVE set 1", "1");
    import.stop();
    there.check("LINDEX list 299", &format!(r#""299{filler}""#));
    there.check("PEXPIRETIME list", "9999999999999");
    there.check(
        format!("HPEXPIRETIME hash FIELDS 2 7{filler} 8{filler}"),
        "[9999999999999, -1]",
    );
    there.check("ZCARD ranks", "301");
    there.ok("SELECT 1");
    there.check("SCARD set", "300");
}

#[test]
fn a_library_stays_while_any_source_has_it() {
    let [first, second, target] = servers();
    let (mut one, mut two, mut there) = (first.client(), second.client(), target.client());
    one.load([library("shared", 1), library("own", 2)]);
    two.load([library("shared", 1)]);
    let import = Import::follow(&[&first, &second], target.port());
    there.check("FCALL own 0", "2");
    one.ok("FUNCTION FLUSH");
    two.load([library("new", 3)]);
    import.stop();
    there.check("FCALL shared 0", "1");
    there.check("FCALL new 0", "3");
    assert!(there.call("FCALL own 0").is_error());

    one.load([library("shared", 4)]);
    Import::start(&[&first, &second], target.port(), &["--once"])
        .ends(false, "different libraries named shared");
}

#[test]
fn verifying_finds_every_kind_of_difference() {
    let [source, target] = servers();
    let (mut here, mut there) = (source.client(), target.client());
    here.load([
        "MSET missing 1 type 1 string 1 expiry 1 same 1",
        "RPUSH list a b",
        "SADD set a b",
        "ZADD ranks 1 a",
        "HSET hash f v",
        "HSET field f v",
        "XADD stream 1-1 f v",
        "XADD group 1-1 f v",
        "XGROUP CREATE group g 0",
        "XREADGROUP GROUP g c STREAMS group >",
    ]);
    here.load([library("code", 1)]);
    Import::start(&[&source], target.port(), &["--once", "--verify"])
        .ends(true, "Verified 12 keys");
    there.load([
        "DEL missing type stream",
        "SADD type 1",
        "SET string 2",
        "PEXPIREAT expiry 9999999999999",
        "LMOVE list list LEFT RIGHT",
        "SREM set a",
        "ZADD ranks 1.0000000000000002 a",
        "HSET hash f w",
        "HPEXPIREAT field 9999999999999 FIELDS 1 f",
        "XADD stream 1-1 f w",
        "XACK group g 1-1",
        "SELECT 5",
        "SET extra 1",
    ]);
    there.load([library("code", 2)]);
    let log = Import::start(&[&source], target.port(), &["--verify-only"])
        .ends(false, "differences in 12 keys compared: 13");
    let changed = "string list set ranks hash field stream group".split(' ');
    let changed = changed.map(|key| format!("\"{key}\" in database 0 has other contents"));
    let others = [
        "\"missing\" in database 0 is missing",
        "\"type\" in database 0 is a string, but a set",
        "\"expiry\" in database 0 has the expiry -1, but 9999999999999",
        "\"extra\" in database 5 is only on the target",
        "library code is not the same",
    ];
    for text in changed.chain(others.map(Into::into)) {
        assert!(log.contains(&text), "{text} is not in {log}");
    }
}
