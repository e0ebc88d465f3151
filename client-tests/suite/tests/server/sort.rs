//! What `SORT` may cost. Its replies are in the transcripts.

use blitzkv_client_tests::Server;

#[test]
fn patterns_cannot_multiply_a_value_past_the_memory_limit() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.ok("CONFIG SET maxmemory 32mb");
    client.ok(["SET", "large:a", &"x".repeat(1 << 20)]);
    client.check(format!("RPUSH list{}", " a".repeat(2000)), "2000");
    client.check("SORT list BY large:* ALPHA", "-OOM ...");
    client.check("SORT list BY nosort GET large:* STORE out", "-OOM ...");
    let patterns = " GET none".repeat(10_000);
    client.check(
        format!("SORT list ALPHA{patterns}"),
        "-ERR the patterns of SORT ...",
    );
    client.check("EXISTS out", "0");
}
