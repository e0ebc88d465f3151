//! Where BlitzKV answers otherwise than Valkey on purpose, as `docs/compatibility.md` lists.

use blitzkv_client_tests::{Protocol, Server};

#[test]
fn large_collections_behave_as_small_ones_do() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.load((1..1000).map(|n| format!("ZADD z {n} m{n}")));
    client.check("ZRANGEBYSCORE z -inf +inf LIMIT -2 1", "[]");
    client.check("ZADD z -0 zero", "1");
    client.check("ZSCORE z zero", "double(0)");
}

#[test]
fn numbers_do_not_wrap_around() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("RPUSH l a b", "2");
    client.check("LSET l 4294967297 x", "-ERR index out of range");
    client.check(
        "BITFIELD n OVERFLOW SAT SET i8 0 -9223372036854775808 GET i8 0",
        "[0, -128]",
    );
}

#[test]
fn a_score_has_no_needless_digits() {
    let server = Server::start(&[]);
    server
        .client()
        .check("ZADD z INCR 2.97808001 a", "double(2.97808001)");
}

#[test]
fn a_time_in_the_past_is_a_deletion_and_a_swap_invalidates_everything() {
    let server = Server::start(&["--notify-keyspace-events", "KA"]);
    let (mut writer, mut listener) = (server.client(), server.client_with(Protocol::Resp3));
    writer.ok("SET k 1");
    listener.check("SUBSCRIBE __keyspace@0__:k", "*");
    writer.check("EXPIRE k -1", "1");
    listener.expect(r#"push["message", *, "del"]"#);
    listener.ok("CLIENT TRACKING ON");
    writer.ok("SWAPDB 0 1");
    listener.expect(r#"push["invalidate", nil]"#);
}

#[test]
fn an_unsupported_command_is_unknown_and_aborts_a_transaction() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for command in ["DEBUG SLEEP 0", "CLUSTERSCAN 0"] {
        client.ok("MULTI");
        client.check(command, "-ERR unknown command ...");
        client.check("EXEC", "-EXECABORT ...");
    }
    client.check("DBSIZE", "0");
}

/// Valkey's self-test takes seconds, so it is in no transcript.
#[test]
fn hyperloglogs_test_themselves_but_have_no_simd_switch() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.ok("PFSELFTEST");
    client.check("PFDEBUG SIMD on", "-ERR ...");
}
