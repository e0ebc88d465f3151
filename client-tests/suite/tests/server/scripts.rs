//! Scripts that run too long, the script cache, and scripts of the kind that frameworks send.

use blitzkv_client_tests::Server;

const SPIN: &str = "while true do pcall(function() while true do end end) end";

/// With one thread, the script occupies all that the server has.
fn impatient_server() -> Server {
    Server::start(&["--io-threads", "1", "--busy-reply-threshold", "20"])
}

#[test]
fn a_script_that_has_not_written_can_be_killed() {
    let server = impatient_server();
    let (mut runner, mut other) = (server.client(), server.client());
    runner.send(["EVAL", SPIN, "0"]);
    other.wait_for("HGET row n", "-BUSY ...");
    server.client().ok("SCRIPT KILL");
    runner.expect("-ERR Script killed by user ...");
    other.wait_for("HSET row n 1", "1");
    runner.check("EVAL 'return 1' 0", "1");
}

#[test]
fn a_script_that_has_written_yields_only_to_a_shutdown() {
    let mut server = impatient_server();
    let (mut runner, mut other) = (server.client(), server.client());
    runner.send([
        "EVAL",
        &format!("redis.call('HSET', 'row', 'n', 1) {SPIN}"),
        "0",
    ]);
    other.wait_for("PING", "-BUSY ...");
    other.check("SCRIPT KILL", "-UNKILLABLE ...");
    other.check("SHUTDOWN", "-BUSY ...");
    other.send("SHUTDOWN NOSAVE");
    other.expect_closed();
    server.wait_for_exit();
}

#[test]
fn others_wait_for_a_slow_script_until_its_time_is_up() {
    let server = Server::start(&["--script-time-limit", "300", "--busy-reply-threshold", "0"]);
    let (mut runner, mut other) = (server.client(), server.client());
    other.check("SUBSCRIBE started", "*");
    let script =
        format!("redis.call('HSET', 'row', 'n', 1) redis.call('PUBLISH', 'started', '') {SPIN}");
    runner.send(["EVAL", &script, "0"]);
    other.read();
    let replies = server.client().pipeline(["HINCRBY row n 1"; 3]);
    assert_eq!(
        replies
            .iter()
            .map(|reply| reply.integer())
            .collect::<Vec<_>>(),
        [2, 3, 4]
    );
    runner.expect("-ERR Script ran for longer than script-time-limit ...");
}

#[test]
fn a_script_that_outgrows_its_memory_fails_and_gives_it_back() {
    let server = Server::start(&["--script-memory-limit", "16mb"]);
    let mut client = server.client();
    let hoard = "local t = {} for i = 1, 1e9 do t[i] = ('x'):rep(1e4) .. i end";
    client.check(["EVAL", hoard, "0"], "-ERR not enough memory...");
    assert!(client.info_number("used_memory_lua") < 1 << 20);
}

#[test]
fn evaluated_scripts_make_room_and_loaded_ones_stay() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let loaded = client.call("SCRIPT LOAD 'return -1'").text();
    client.load((0..1100).map(|number| format!("EVAL 'return {number}' 0")));
    assert_eq!(client.info_number("number_of_cached_scripts"), 501);
    client.check(["EVALSHA", &loaded, "0"], "-1");
}

#[test]
fn a_lock_is_extended_and_released_only_by_its_holder() {
    const EXTEND: &str = "if redis.call('get', KEYS[1]) ~= ARGV[1] then return 0 end
        return redis.call('pexpire', KEYS[1], ARGV[2] + redis.call('pttl', KEYS[1]))";
    const RELEASE: &str = "local released = 0
        for _, key in ipairs(KEYS) do
            if redis.pcall('get', key) == ARGV[1] then released = released + redis.call('del', key) end
        end
        return released";
    let server = Server::start(&[]);
    let mut client = server.client();
    client.ok("SET lock mine NX PX 1000000");
    client.check(["EVAL", EXTEND, "1", "lock", "mine", "5000000"], "1");
    client.check("PTTL lock", "5000000..6000000");
    client.check(["EVAL", RELEASE, "1", "lock", "yours"], "0");
    client.check(["EVAL", RELEASE, "2", "lock", "other", "mine"], "1");
}

#[test]
fn a_job_moves_through_a_queue_with_packed_options_and_computed_scores() {
    const ADD: &str = "local options = cmsgpack.unpack(ARGV[1])
        local id = redis.call('INCR', 'ids')
        local score = (ARGV[2] + options.delay) * 0x1000 + bit.band(id, 0xfff)
        redis.call('ZADD', 'delayed', score, cjson.encode({id = id, attempts = 0}))
        return string.format('%d', score) .. ' ' .. options.delay / 1000";
    const RESERVE: &str = "local due = redis.call('ZRANGEBYSCORE', 'delayed', '-inf', 1 / 0)
        if next(due) == nil then return false end
        redis.call('ZREMRANGEBYRANK', 'delayed', 0, table.getn(due) - 1)
        redis.call('RPUSH', 'ready', unpack(due, 1, math.min(#due, 100)))
        local job = cjson.decode(redis.call('LPOP', 'ready'))
        job['attempts'] = job['attempts'] + 1
        return 'job:' .. job.id .. ':' .. job.attempts";
    let server = Server::start(&[]);
    let mut client = server.client();
    let options = b"\x81\xa5delay\xcd\x13\x88";
    client.check(
        [b"EVAL", ADD.as_bytes(), b"0", options, b"1700000000000"],
        r#""6963200020480001 5""#,
    );
    assert_eq!(
        client.call("ZRANGE delayed 0 0 WITHSCORES").texts()[1],
        "6963200020480001"
    );
    client.check(["EVAL", RESERVE, "0"], r#""job:1:1""#);
    client.check(["EVAL", RESERVE, "0"], "nil");
}

#[test]
fn loaded_scripts_are_bounded_until_a_flush() {
    let server = Server::start(&["--script-memory-limit", "1mb"]);
    let mut client = server.client();
    let load = |number| {
        let text = format!("return {number} --{}", "x".repeat(300_000));
        ["SCRIPT".into(), "LOAD".into(), text]
    };
    client.load((0..3).map(load));
    client.check(load(3), "-OOM the loaded scripts ...");
    client.check(load(2), "*");
    client.ok("SCRIPT FLUSH");
    client.check(load(3), "*");
}

#[test]
fn a_missing_command_is_named() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check(
        ["EVAL", "return redis.pcall('json.get', 'secret')", "0"],
        "-ERR Unknown command called from script: 'json.get'",
    );
    client.check(
        ["EVAL", "return redis.acl_check_cmd('json.get')", "0"],
        "-ERR Invalid command passed to server.acl_check_cmd(): 'json.get' ...",
    );
}

#[test]
fn random_numbers_start_as_they_do_in_redis() {
    let server = Server::start(&[]);
    for expected in ["396465", "840486"] {
        let draw = ["EVAL", "return math.random(1000000)", "0"];
        server.client().check(draw, expected);
    }
}

/// The values are those of Redis 7.0. Valkey 9.1 has another order.
#[test]
fn a_tables_fields_come_in_redis_order_on_every_start() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for (script, expected) in [
        (
            "return cmsgpack.pack({id=1,name='x',queue='q'})",
            r#""\x83\xa2id\x01\xa4name\xa1x\xa5queue\xa1q""#,
        ),
        (
            "return cjson.encode({id=1,name='x',queue='q',options={delay=5,attempts=3}})",
            r#"'{"id":1,"options":{"delay":5,"attempts":3},"name":"x","queue":"q"}'"#,
        ),
        (
            "local t, order = {}, {} for i = 1, 12 do t['key' .. i] = i end
            for _, i in pairs(t) do order[#order + 1] = i end return order",
            "[6, 9, 2, 1, 10, 12, 11, 5, 7, 3, 4, 8]",
        ),
    ] {
        client.check(["EVAL", script, "0"], expected);
    }
}

#[test]
fn the_evaluated_script_that_makes_room_is_the_least_recently_used() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let digest = |number| format!("EVAL 'return redis.sha1hex(ARGV[1])' 0 'return {number}'");
    let [first, second] = [0, 1].map(|number| client.call(digest(number)).text());
    client.ok("SCRIPT FLUSH");
    client.load(
        (0..500)
            .chain([0, 500])
            .map(|number| format!("EVAL 'return {number}' 0")),
    );
    client.check(["SCRIPT", "EXISTS", &first, &second], "[1, 0]");
}
