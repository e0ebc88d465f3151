use blitzkv_protocol::ReplyWriter;

use crate::commands::execute;
use crate::config::Config;
use crate::engine::{Client, Server};
use crate::store::ShardSet;

#[test]
fn a_proven_script_runs_while_other_shards_are_held() {
    const LIMITER: &[u8] = b"local count = redis.call('INCR', KEYS[1])
        if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end return count";
    let server = Server::new(Config::default());
    let run = || {
        let mut reply = ReplyWriter::default();
        let request = [b"EVAL", LIMITER, b"1", b"mine", b"600000"];
        execute(&server, &mut Client::internal(), &mut reply, &request);
        reply.as_bytes().to_vec()
    };
    assert_eq!(run(), b":1\r\n");
    let others = (0..).map(|cursor| server.store.lock(ShardSet::at_cursor(cursor), 0));
    let mut others = others.filter(|it| !it.holds(ShardSet::of(b"mine")));
    let (held, (sender, receiver)) = (others.next(), std::sync::mpsc::channel());
    std::thread::scope(|scope| {
        scope.spawn(|| sender.send(run()));
        let reply = receiver.recv_timeout(std::time::Duration::from_secs(60));
        drop(held);
        assert_eq!(reply.unwrap(), b":2\r\n");
    });
}
