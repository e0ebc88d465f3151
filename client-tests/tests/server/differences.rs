//! Where BlitzKV answers otherwise than Valkey on purpose, as `docs/compatibility.md` lists.

use blitzkv_client_tests::Server;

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
fn an_unsupported_command_is_unknown_and_aborts_a_transaction() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for command in [
        "XADD s * a 1",
        "GEOADD g 0 0 a",
        "PFADD p a",
        "SORT l",
        "FCALL f 0",
        "ACL WHOAMI",
    ] {
        client.ok("MULTI");
        client.check(command, "-ERR unknown command ...");
        client.check("EXEC", "-EXECABORT ...");
    }
    client.check("DBSIZE", "0");
}
