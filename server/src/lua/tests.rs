//! The sandbox and its limits. What scripts compute is compared with Valkey in `client-tests`.

use std::sync::Arc;
use std::time::Duration;

use blitzkv_protocol::{Protocol, ReplyWriter};

use super::*;

const ROOMY: Limits = Limits {
    memory_bytes: 16 << 20,
    time: None,
    registration_time: Duration::from_secs(60),
};

/// Answers every command with its last argument, taken as RESP.
#[derive(Default)]
struct Echo(Vec<u8>);

impl Host for Echo {
    fn call(&mut self, arguments: &[&[u8]], _: Protocol) -> &[u8] {
        self.0 = arguments[arguments.len() - 1].to_vec();
        &self.0
    }

    fn permits(&self, _: &[&[u8]]) -> Option<bool> {
        Some(true)
    }
}

/// The replies to `scripts`, run one after another in one interpreter.
fn run_all(scripts: &[&str], limits: Limits) -> Vec<String> {
    let work = || {
        let mut interpreter =
            Interpreter::new(Arc::new(Watchdog::new(Kind::Script, || ())), "7.2.4");
        let replies = scripts.iter().map(|text| {
            let invocation = Invocation {
                code: Code::Script(&Script::new(text.as_bytes()).unwrap()),
                keys: &[],
                arguments: &[],
                limits,
            };
            let mut reply = ReplyWriter::new(Protocol::Resp2);
            interpreter.run(&invocation, &mut Echo::default(), &mut reply);
            String::from_utf8_lossy(reply.as_bytes()).into_owned()
        });
        replies.collect()
    };
    std::thread::scope(|scope| {
        let builder = std::thread::Builder::new().stack_size(STACK_BYTES);
        builder.spawn_scoped(scope, work).unwrap().join().unwrap()
    })
}

/// Each script fails with `fault`, and the interpreter works afterwards.
#[track_caller]
fn assert_all_fail(scripts: &[&str], limits: Limits, fault: &str) {
    let mut replies = run_all(&[scripts, &["return 1"]].concat(), limits);
    assert_eq!(replies.pop().unwrap(), ":1\r\n");
    for (script, reply) in scripts.iter().zip(replies) {
        assert!(
            reply.starts_with('-') && reply.contains(fault),
            "{script} gave {reply:.200}"
        );
    }
}

#[test]
fn nothing_outlasts_the_time_limit() {
    let limits = Limits {
        memory_bytes: 1 << 30,
        time: Some(Duration::from_millis(40)),
        ..ROOMY
    };
    let scripts = [
        "while true do end",
        "while true do pcall(function() while true do end end) end",
        "local function spin() while true do end end while true do xpcall(spin, spin) end",
        "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
        "local function fork(n) if n > 0 then coroutine.wrap(fork)(n - 1) coroutine.wrap(fork)(n - 1) end end fork(60)",
        "return ('a'):rep(99):find(('a*'):rep(40) .. 'b')",
        "return ('a'):rep(99):gsub(('a-'):rep(40) .. 'b', '')",
        "for _ in ('('):rep(1e6):gmatch('%b()') do end",
        "local s, t = ('a'):rep(2e5), {} for i = 1, 1e5 do t[i] = s end table.sort(t)",
        "local t = {} for i = 1, 60 do t = {t, t} end return cjson.encode(t)",
        "local t = {} for i = 1, 16 do t = {t, t, t, t, t, t, t, t} end return cmsgpack.pack(t)",
        "local t = {} for i = 1, 60 do t = {t, t} end return t",
        "return load(function() return ' ' end)",
        "return loadstring('if a then ' .. ('elseif a then '):rep(3e4) .. 'end')",
        "return loadstring('return ' .. ('a and '):rep(6e4) .. 'a')",
        "table.insert({}, -2^31, 1)",
        "local t = {1, 2, 3, 4, [5] = 1, [10] = 1, [20] = 1} for i = 3, 27 do t[5 * 2^i] = 1 end while true do table.remove(t, 1) end",
        "local t = {} for i = 1, 1e6 do t[i] = ('x'):rep(1e3) .. i .. 'x' end",
    ];
    for script in scripts {
        let reply = &run_all(&[script], limits)[0];
        assert!(
            reply.contains("script-time-limit"),
            "{script} gave {reply:.200}"
        );
    }
}

#[test]
fn nothing_outgrows_the_memory_limit() {
    let limits = Limits {
        memory_bytes: 1 << 20,
        ..ROOMY
    };
    let scripts = [
        "local s = 'a' while true do s = s .. s end",
        "local t = {} while true do t = {t} end",
        "return ('a'):rep(2^40)",
        "local s, t = ('0'):rep(1e5), {} for i = 1, 1e3 do t[i] = s end return math.max(unpack(t))",
        "local s, t = ('0'):rep(1e5), {} for i = 1, 1e3 do t[i] = s end return bit.bor(unpack(t))",
        "return (('a'):rep(1e5):gsub('a', ('b'):rep(1e5)))",
        "local t = {('a'):rep(1e5)} for i = 1, 40 do t = {t, t} end return t",
        "local t = {('a'):rep(1e5)} for i = 1, 40 do t = {t, t} end return cjson.encode(t)",
        "local t = {('a'):rep(1e5)} for i = 1, 14 do t = {t, t} end return cmsgpack.pack(t)",
        "cjson.encode_sparse_array(false, 0) return cjson.encode({[2^40] = 1})",
        "return cjson.decode('[' .. ('[],'):rep(1e5) .. '1]')",
        "local s, t = ('a'):rep(1e5), {} for i = 1, 99 do t[i] = s end redis.call(unpack(t))",
    ];
    assert_all_fail(&scripts, limits, "not enough memory");
}

#[test]
fn nesting_is_bounded() {
    let scripts = [
        "local t = {} t[1] = t return t",
        "local t = {} t.a = t return cjson.encode(t)",
        "return cjson.decode(('{\"a\":'):rep(1e4))",
        "cjson.encode_max_depth(1e9) local t = {} t.a = t return cjson.encode(t)",
        "cjson.decode_max_depth(1e9) return cjson.decode(('['):rep(1e6))",
        "return cmsgpack.unpack(('\\145'):rep(1e4))",
        "return ('a'):rep(1e4):find(('a?'):rep(1e4))",
        "local function f() return (('a'):gsub('a', f)) end return f()",
        "local t = {} t.a = t local function f(n) if n == 0 then cjson.encode(t) end ('a'):gsub('a', function() f(n - 1) end) end f(90)",
        "local function f() return 1 + f() end return f()",
        "return assert(loadstring('return ' .. ('('):rep(1e4)))",
        "return unpack({}, -2^31, 2^31 - 1)",
        "return unpack({}, 0, 2^31 - 1)",
        "local t = {} for i = 1, 3000 do t[i] = 'a' .. i end local function f() ('a'):gsub('a', f, 1, unpack(t)) end f()",
    ];
    assert_all_fail(&scripts, ROOMY, "ERR");
}

#[test]
fn shared_tables_are_read_only() {
    let scripts = [
        "leak = 1",
        "_G.leak = 1",
        "redis.call = nil",
        "string.len = nil",
        "rawset(_G, 'leak', 1)",
        "rawset(cjson, 'leak', 1)",
        "table.insert(math, 1)",
        "table.insert(math, 5, 1)",
        "setmetatable(table, nil)",
        "getmetatable('').__index = nil",
        "getmetatable('').__index.len = nil",
        "getmetatable(_G).__index = nil",
        "select(2, pairs(string)).len = nil",
        "loadstring('leak = 1')()",
    ];
    assert_all_fail(&scripts, ROOMY, "Attempt to modify a readonly table");
}

#[test]
fn the_system_is_out_of_reach() {
    let absent = [
        "io", "debug", "package", "require", "dofile", "loadfile", "print", "setfenv",
    ];
    let scripts = absent.map(|name| format!("return {name}"));
    assert_all_fail(
        &scripts.each_ref().map(String::as_str),
        ROOMY,
        "nonexistent global",
    );
    assert_all_fail(&["os.exit()"], ROOMY, "a nil value");
    let bytecode = [
        "\x1bLuaQ",
        "assert(loadstring(string.dump(function() end)))",
        "local code = string.dump(function() end) assert(load(function() local piece = code code = nil return piece end))",
    ];
    assert_all_fail(&bytecode, ROOMY, "unexpected symbol near 'char(27)'");
}

#[test]
fn a_chunk_keeps_its_name_while_the_collector_runs() {
    let script = "local lines = {} for i = 1, 5000 do lines[i] = 'a = \"' .. i .. '\"' end
        return select(2, loadstring(table.concat(lines, ' ') .. ' !', '=na' .. 'me\\0rest'))";
    assert!(run_all(&[script], ROOMY)[0].contains("\nname:1: unexpected symbol"));
}

#[test]
fn garbage_does_not_count_against_the_memory_limit() {
    let script = "local kept = {} for i = 1, 10 do kept[i] = ('a'):rep(2^20) .. i end
        local s = ('b'):rep(2^12) for i = 1, 1e4 do local garbage = i .. s end return #kept";
    let large = "local s = ('b'):rep(2^21) for i = 1, 100 do local garbage = i .. s end return 1";
    assert_eq!(run_all(&[script, large], ROOMY), [":10\r\n", ":1\r\n"]);
}

#[test]
fn the_collector_runs_no_script_code() {
    let script = "setmetatable({}, {__gc = function() error() end}) collectgarbage() return 1";
    assert_eq!(run_all(&[script], ROOMY), [":1\r\n"]);
    assert_all_fail(&["newproxy(true)"], ROOMY, "nonexistent global");
}

#[test]
fn settings_end_with_the_script() {
    let change = "cjson.encode_number_precision(2) redis.setresp(3) math.randomseed(1)";
    let draw = "return math.random(2^30) .. math.random(2^30)";
    let read = "return {cjson.encode(1.234), false}";
    let replies = run_all(&[change, draw, change, draw, change, read], ROOMY);
    assert_ne!(replies[1], replies[3]);
    assert_eq!(replies[5], "*2\r\n$5\r\n1.234\r\n$-1\r\n");
}

#[test]
fn replies_survive_the_round_trip() {
    let reply = "*5\r\n:-7\r\n$2\r\n\r\n\r\n$-1\r\n+OK\r\n*1\r\n-ERR inner\r\n";
    let script = format!("return redis.call('echo', {reply:?})");
    assert_eq!(run_all(&[&script], ROOMY), [reply]);
}

#[test]
fn patterns_match_as_the_engines_own_do() {
    const PIECES: [&str; 25] = [
        "a", "b", "1", " ", ".", "%a", "%D", "%s", "[ab]", "[^a-b1]", "[]%d]", "*", "+", "-", "?",
        "(a*)", "(.-)", "()", "%b()", "%f[%w]", "^", "$", "%g", "%z", "\\000",
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    let mut script = || {
        let pattern: String = (0..rng.usize(..6))
            .map(|_| PIECES[rng.usize(..PIECES.len())])
            .collect();
        let subject: String = (0..rng.usize(..10))
            .map(|_| b"aab1 ()]"[rng.usize(..8)] as char)
            .collect();
        let from = rng.i32(-3..=1);
        format!(
            "local s, p = '{subject}', '{pattern}'
            local function list(...) return table.concat({{...}}, ',') end
            local all = {{list(s:find(p, {from})), list(s:match(p, {from})), list(s:gsub(p, '<%0%1>'))}}
            for first, second in s:gmatch(p) do all[#all + 1] = list(first, second) end
            return table.concat(all, ';')"
        )
    };
    let scripts: Vec<_> = (0..2000).map(|_| script()).collect();
    let replies = run_all(
        &scripts.iter().map(String::as_str).collect::<Vec<_>>(),
        ROOMY,
    );
    let engine = mlua::Lua::new();
    for (script, reply) in scripts.iter().zip(replies) {
        let expected: String = engine.load(script).eval().unwrap();
        assert_eq!(
            reply,
            format!("${}\r\n{expected}\r\n", expected.len()),
            "{script}"
        );
    }
}
