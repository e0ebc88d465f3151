//! What cannot be imported exactly ends the import, with its cause.

use blitzkv_client_tests::Server;

use super::{Import, servers, url};

#[test]
fn a_key_in_two_sources_keeps_its_first_value() {
    let [first, second, target] = servers();
    first.client().ok("SET key first");
    let import = Import::follow(&[&first, &second], target.port());
    second.client().ok("SET key second");
    import.ends(
        false,
        "it has key \"key\" in database 0, and so has 127.0.0.1:",
    );
    target.client().check("GET key", r#""first""#);
    Import::start(&[&first, &second], target.port(), &["--verify-only"]).ends(false, "is in both");
}

#[test]
fn a_target_with_keys_needs_replace() {
    let [source, target] = servers();
    let (mut here, mut there) = (source.client(), target.client());
    here.ok("SET copied new");
    there.load(["SET copied old", "RPUSH followed old", "SET own old"]);
    Import::start(&[&source], target.port(), &[]).ends(false, "the target has 3 keys");
    Import::start(&[&source], source.port(), &["--replace"]).ends(false, "is both a source");

    let mut import = Import::start(&[&source], target.port(), &["--replace"]);
    import.wait_for("caught up", 1);
    here.load(["RPUSH followed new", "WAIT 1 0"]);
    there.check("LRANGE followed 0 -1", r#"["new"]"#);
    there.check("GET copied", r#""new""#);
    here.load(["FLUSHALL", "WAIT 1 0"]);
    there.check("KEYS *", r#"["own"]"#);
}

#[test]
fn a_target_that_cannot_hold_the_keys_ends_the_import() {
    let [source] = servers();
    let mut here = source.client();
    here.load(["SET low 1", "SELECT 9", "SET high 1"]);
    let target = Server::start(&["--databases", "4"]);
    let mut there = target.client();
    Import::start(&[&source], target.port(), &[]).ends(false, "the target cannot select");
    there.check("EXISTS high", "0");

    let only_zero = [
        url(source.port()) + "/0",
        format!("--to={}", url(target.port())),
    ];
    let flags = ["--replace", "--once", "--verify"].map(String::from);
    Import::spawn(&[&only_zero[..], &flags].concat(), &[]).ends(true, "Verified 1 keys");

    here.load(["FLUSHALL", "SELECT 0", "SET low 1"]);
    for (policy, cause) in [("noeviction", "OOM"), ("allkeys-lru", "evicted keys")] {
        there.load(["CONFIG SET maxmemory 0", "FLUSHALL"]);
        let import = Import::follow(&[&source], target.port());
        there.ok(format!("CONFIG SET maxmemory-policy {policy} maxmemory 1"));
        if policy == "noeviction" {
            here.check("INCR low", "2");
        } else {
            there.call("SET other 1");
        }
        import.ends(false, cause);
    }
}

#[test]
fn a_source_must_stay_a_primary() {
    let [source, other, target] = servers();
    let import = Import::follow(&[&source], target.port());
    (source.client()).ok(format!("REPLICAOF 127.0.0.1 {}", other.port()));
    import.ends(false, "it is a replica");
}

#[test]
fn passwords_come_from_the_environment_and_are_never_shown() {
    let source = Server::start(&["--requirepass", "secret-1"]);
    let target = Server::start(&["--requirepass", "secret-2"]);
    let rights =
        "+psync +replconf +info +select +multi +exec +dump +pexpiretime +scan +function|list";
    let mut here = source.client();
    here.load([
        "AUTH secret-1",
        "SET a 1",
        &format!("ACL SETUSER mover on >secret-3 ~* {rights}"),
    ]);
    let from = |login| format!("redis://{login}@127.0.0.1:{}", source.port());
    let arguments = |from| [from, "--to".into(), url(target.port()), "--verify".into()];
    let environment = [
        ("REDISCLI_AUTH", "secret-3"),
        ("BLITZKV_PASSWORD", "secret-2"),
    ];
    let mut import = Import::spawn(&arguments(from("mover:")), &environment);
    import.wait_for("caught up", 1);
    here.check("MOVE a 1", "1");
    let logs = [
        import.stop(),
        Import::spawn(&arguments(from(":secret-4")), &environment).ends(false, "WRONGPASS"),
        Import::spawn(&arguments(from(":secret-1")), &[]).ends(false, "NOAUTH"),
        Import::spawn(&[format!("--from={}", from(":secret-1"))], &[]).ends(false, "no option"),
    ];
    assert!(!logs.concat().contains("secret"), "{logs:?}");
}
