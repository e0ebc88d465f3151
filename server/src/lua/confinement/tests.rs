use mlua::Lua;

use super::*;

/// As if `get` had one key, and `del` only keys.
fn rule(site: &CallSite) -> bool {
    match site.name {
        b"get" => site.are_keys.first() == Some(&true),
        b"del" => !site.are_keys.contains(&false),
        _ => false,
    }
}

fn is_proven(text: &str) -> bool {
    let lua = Lua::new();
    let function = lua.load(text).into_function().unwrap();
    holds_for(&function.dump(true), rule)
}

#[test]
fn the_usual_ways_to_name_a_declared_key_are_proven() {
    for text in [
        "return 1",
        "return redis.call('get', KEYS[1])",
        "return server.pcall('get', KEYS[#KEYS], ARGV[1] .. 'x', unpack(ARGV))",
        "local key, limit = KEYS[1], tonumber(ARGV[1]) or 5
         if redis.call('get', key) > limit then return {err = key:upper()} end
         return {redis.call('del', key, KEYS[2]), redis.sha1hex(key)}",
        "for i = 1, #KEYS, 2 do redis.call('del', KEYS[i], KEYS[i + 1]) end",
        "for _, key in ipairs(KEYS) do if redis.call('get', key) then break end end",
        "return redis.call('del', unpack(KEYS, 2))",
        "local a, b = unpack(KEYS) return redis.call('del', b, a)",
        "local key = ARGV[1] == 'a' and KEYS[1] or KEYS[2] return redis.call('get', key)",
        "local key = KEYS[2] return redis.call('get', key or KEYS[1])",
        "local call, key, count = redis.call, KEYS[1], 0
         local function again(...) count = count + 1 return call('get', key) or again(...) end
         return pcall(function() return again(cjson.decode(ARGV[1])) end)",
        "local i = 0 repeat i = i + 1 local key = KEYS[i] until not redis.call('get', key)",
    ] {
        assert!(is_proven(text), "{text}");
    }
}

#[test]
fn no_script_that_can_reach_another_key_is_proven() {
    for text in [
        "redis.call('get', 'other')",
        "redis.call('get', ARGV[1])",
        "redis.call('get', KEYS[1] .. ':suffix')",
        "redis.call('del', KEYS[1], unpack(ARGV))",
        "redis.call('flushall')",
        "redis.call(ARGV[1], KEYS[1])",
        "redis.call(unpack(KEYS))",
        "redis.call(ARGV[1] and 'get' or 'keys', KEYS[1])",
        "redis.call('get', KEYS[1] or 'other')",
        "local other = ARGV[1] redis.call('get', other or KEYS[1])",
        "local key, other = KEYS[1], ARGV[1] key = other or key redis.call('get', key)",
        "local key = KEYS[1] if ARGV[1] then key = 'other' end redis.call('get', key)",
        "local key = KEYS[1] for i = 1, 2 do redis.call('get', key) key = 'other' end",
        "for key in pairs(KEYS) do redis.call('get', key) end",
        "for _, key in ipairs(ARGV) do redis.call('get', key) end",
        "for _, key in function(t) t[1] = 'other' end, KEYS do end",
        "local KEYS = ARGV redis.call('get', KEYS[1])",
        "KEYS[1] = 'other' redis.call('get', KEYS[1])",
        "local keys = KEYS keys[1] = 'other'",
        "local either = ARGV[1] and KEYS or {} either[1] = 'other'",
        "table.insert(KEYS, 'other')",
        "setmetatable(KEYS, {__index = ARGV})",
        "local list = {KEYS} list[1][1] = 'other'",
        "local list = {ipairs(KEYS)} list[2][1] = 'other'",
        "local _, keys, _ = ipairs(KEYS) keys[1] = 'other'",
        "local trap = setmetatable({}, {}) return trap[KEYS]",
        "local trap = setmetatable({}, {}) return trap + KEYS",
        "local trap = setmetatable({}, {}) return trap .. redis",
        "(function() return KEYS end)()[1] = 'other'",
        "(function() return ipairs(KEYS) end)()",
        "local key = KEYS[1]; (function() key = 'other' end)() redis.call('get', key)",
        "local key local function spoil() key = 'other' end key = KEYS[1] spoil() redis.call('get', key)",
        "local key = KEYS[1] local function get() redis.call('get', key) end key = 'other' get()",
        "local key, get = KEYS[1]
         if ARGV[1] then get = function() redis.call('get', key) end else key = 1 end
         (function() key = 'other' end)() get()",
        "local name = 'get'; (function() name = 'keys' end)() redis.call(name, KEYS[1])",
        "local call; (function() call = redis.call end)() call('get', 'other')",
        "local call local function run() call('get', 'other') end call = redis.call run()",
        "local function get(key) redis.call('get', key) end get('other')",
        "pcall(redis.call, 'get', 'other')",
        "redis['c' .. 'all']('get', 'other')",
        "rawget(redis, 'call')('get', 'other')",
        "for _, it in pairs(redis) do pcall(it, 'get', 'other') end",
        "for it in redis.call, 'get', 'other' do end",
        "redis:call('get', 'other')",
        "_G.redis.call('get', 'other')",
        "loadstring(ARGV[1])()",
        "load(function() end)()",
    ] {
        assert!(!is_proven(text), "{text}");
    }
}

#[test]
fn long_scripts_are_followed_and_costly_ones_given_up() {
    // With so many constants, later ones must go through registers.
    let script = |count: usize, key| {
        let items: String = (0..count).map(|it| format!("{it},")).collect();
        format!("local t = {{{items}}} return redis.call('get', {key})")
    };
    assert!(is_proven(&script(600, "KEYS[1]")) && !is_proven(&script(600, "ARGV[1]")));
    assert!(!is_proven(&script(20_000, "KEYS[1]")));
}
