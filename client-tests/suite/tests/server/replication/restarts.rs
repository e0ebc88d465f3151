//! After a clean restart of either side the stream carries on, and after a crash no write is skipped.

use super::*;

struct Node {
    server: Server,
    client: Client,
}

impl Node {
    fn primary(flags: &[&str]) -> Self {
        let (server, client) = start(flags);
        Self { server, client }
    }

    fn replica(flags: &[&str], primary: &Self) -> Self {
        let port = primary.server.port().to_string();
        let mut node = Self::primary(&[flags, &["--replicaof", "127.0.0.1", &port]].concat());
        node.client.wait_for_info("master_link_status", "up");
        node
    }

    fn restart(&mut self) {
        self.server.restart();
        self.client = self.server.client();
    }

    fn count(&mut self, database: usize, expected: i64) {
        self.client.ok(format!("SELECT {database}"));
        self.client.check("GET count", &format!(r#""{expected}""#));
    }
}

#[test]
fn a_clean_restart_of_either_side_needs_no_full_copy() {
    for flags in [WITH_SNAPSHOTS, WITH_LOG] {
        let mut primary = Node::primary(flags);
        let mut replica = Node::replica(flags, &primary);
        primary.client.load(["SELECT 5", "INCR count"]);
        catch_up(&mut primary.client, &mut replica.client);

        replica.server.stop();
        primary.client.check("INCR count", "2");
        replica.restart();
        catch_up(&mut primary.client, &mut replica.client);
        assert_eq!(syncs(&mut primary.client), [1, 1]);

        // The replica has not confirmed this write yet when the primary is told to stop.
        primary.client.check("INCR count", "3");
        primary.restart();
        primary.client.load(["SELECT 5", "INCR count"]);
        catch_up(&mut primary.client, &mut replica.client);
        assert_eq!(syncs(&mut primary.client), [0, 1]);

        primary.server.stop();
        replica.server.stop();
        primary.restart();
        primary.restart();
        replica.restart();
        catch_up(&mut primary.client, &mut replica.client);
        assert_eq!(syncs(&mut primary.client), [0, 1]);
        replica.count(5, 4);
    }
}

#[test]
fn a_restart_amid_writes_needs_no_full_copy() {
    for flags in [WITH_SNAPSHOTS, WITH_LOG] {
        let mut primary = Node::primary(flags);
        let mut replica = Node::replica(flags, &primary);
        let mut writer = primary.server.client();
        writer.check("INCR count", "1");
        std::thread::scope(|scope| {
            scope
                .spawn(|| (0..1_000_000).try_for_each(|_| writer.try_call("INCR count").map(drop)));
            primary.restart();
        });
        catch_up(&mut primary.client, &mut replica.client);
        assert_eq!(syncs(&mut primary.client), [0, 1]);
        assert_eq!(
            replica.client.call("GET count"),
            primary.client.call("GET count")
        );
    }
}

#[test]
fn keys_that_expire_during_a_restart_are_left_to_the_stream() {
    let mut script = script::Script::with(WITH_SNAPSHOTS);
    script.connect().send("SET late v PXAT 5");
    script.replica.wait_for("DBSIZE", "1");
    script.server.stop();
    script.crash();
    let mut link = script.accept(&format!("{} 1048", script::ID));
    link.send_raw("+CONTINUE\r\n");
    link.send("PERSIST late");
    script.replica.wait_for("GET late", r#""v""#);

    // Promoted, with the key expired once more, it must tell a replica of the deletion.
    link.send("PEXPIREAT late 5");
    script.replica.wait_for("GET late", "nil");
    let offset = script.replica.info_number("master_repl_offset");
    script.server.stop();
    script.server.set_flags(QUIET);
    script.crash();
    let mut replica = script.server.client();
    replica.check(format!("PSYNC {} {}", script::ID, offset + 1), "+CONTINUE");
    replica.expect(r#"["SELECT", "0"]"#);
    replica.expect(r#"["DEL", "late"]"#);
}

#[test]
fn a_primary_that_crashed_never_continues_past_what_it_has() {
    for (flags, count) in [(WITH_SNAPSHOTS, 1), (WITH_LOG, 2)] {
        let mut primary = Node::primary(flags);
        let mut replica = Node::replica(&[], &primary);
        primary.client.check("INCR count", "1");
        primary.restart();
        primary.client.check("INCR count", "2");
        catch_up(&mut primary.client, &mut replica.client);
        primary.server.kill();
        freeze(&replica.server);
        primary.restart();
        primary.client.ok(["SET", "filler", &"x".repeat(1000)]);
        replica.server.signal(Signal::CONT);
        catch_up(&mut primary.client, &mut replica.client);
        assert_eq!(syncs(&mut primary.client), [1, 0]);
        replica.count(0, count);
    }
}

#[test]
fn a_replica_that_crashed_repeats_no_write() {
    for (flags, expected_syncs) in [(WITH_SNAPSHOTS, [1, 2]), (WITH_LOG, [2, 1])] {
        let mut primary = Node::primary(&[]);
        let mut replica = Node::replica(flags, &primary);
        primary.client.check("INCR count", "1");
        replica.restart();
        primary.client.check("INCR count", "2");
        catch_up(&mut primary.client, &mut replica.client);
        if flags == WITH_LOG {
            primary.client.check("WAITAOF 0 1 0", "[0, 1]");
        }
        replica.server.kill();
        replica.restart();
        catch_up(&mut primary.client, &mut replica.client);
        assert_eq!(syncs(&mut primary.client), expected_syncs);
        replica.count(0, 2);
    }
}

#[test]
fn a_crashed_primary_follows_its_successor_from_its_last_snapshot() {
    let mut old = Node::primary(WITH_SNAPSHOTS);
    let mut new = Node::replica(&[], &old);
    // The second write has no SELECT before it in the stream.
    old.client
        .load(["SELECT 9", "INCR count", "SAVE", "INCR count"]);
    catch_up(&mut old.client, &mut new.client);
    old.server.kill();
    new.client.ok("REPLICAOF NO ONE");
    old.restart();
    follow(&mut old.client, &new.server);
    catch_up(&mut new.client, &mut old.client);
    assert_eq!(syncs(&mut new.client), [0, 1]);
    old.count(9, 2);
}
