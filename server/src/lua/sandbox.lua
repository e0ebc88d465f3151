-- Assembles what a script can reach: Lua 5.1's library on a 5.2 engine, all of it read-only.
-- Whatever is not put in `globals` here does not exist for scripts.

local native, api = ...

local check_watchdog, error_value = native.check_watchdog, native.error_value
local error, next, pcall, rawget, rawset, select = error, next, pcall, rawget, rawset, select
local setmetatable, tonumber, type, xpcall = setmetatable, tonumber, type, xpcall
local concat, insert, remove, sort = table.concat, table.insert, table.remove, table.sort

local function extend(target, additions)
  for name, value in next, additions do target[name] = value end
  return target
end

-- Read-only tables ---------------------------------------------------------------------------

local READ_ONLY = "Attempt to modify a readonly table"
local behind = {} -- The table that each read-only view shows.
local function refuse_write() error(READ_ONLY, 2) end

local function read_only(contents, shown_metatable)
  local view = setmetatable({}, {
    __index = contents,
    __newindex = refuse_write,
    __metatable = shown_metatable or false,
  })
  behind[view] = contents
  return view
end

local function check_table(value, function_name)
  if type(value) ~= "table" then
    error("bad argument #1 to '" .. function_name .. "' (table expected, got " .. type(value) .. ")", 3)
  end
end

-- Raw writes pass a view's metatable, so every function that makes them asks first.
local function check_writable(target)
  if behind[target] then error(READ_ONLY, 0) end
end

local function next_in_view(view, key) return next(behind[view], key) end

local globals = setmetatable({}, {
  __index = function(_, name)
    error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
  end,
})
local environment = read_only(globals, read_only({}))

-- Catching errors ----------------------------------------------------------------------------

-- A stopped script stays stopped: `check_watchdog` raises the error again.
local function caught(succeeded, ...)
  if succeeded then return true, ... end
  check_watchdog()
  local problem = error_value((...))
  if type(problem) == "table" and type(rawget(problem, "err")) == "string" then
    return false, problem.err
  end
  return false, problem
end

local function handled(succeeded, ...)
  if not succeeded then check_watchdog() end
  return succeeded, ...
end

function globals.pcall(...) return caught(pcall(...)) end

function globals.xpcall(body, handler)
  return handled(xpcall(body, function(problem)
    -- No hook runs inside the handler of an error that the hook raised.
    if not pcall(check_watchdog) then return problem end
    return handler(error_value(problem))
  end))
end

-- A new coroutine restarts the hook's count, so a tree of short ones would never meet it.
local function watched(create)
  return function(body)
    check_watchdog()
    return create(body)
  end
end

local coroutines = {
  create = watched(coroutine.create),
  wrap = watched(coroutine.wrap),
  resume = function(...) return caught(coroutine.resume(...)) end,
  running = function()
    local thread, is_main = coroutine.running()
    return not is_main and thread or nil
  end,
  status = coroutine.status,
  yield = coroutine.yield,
}

-- Metatables ---------------------------------------------------------------------------------

-- The engine never sees a script's metatable, only a stand-in with the events below. That keeps
-- out `__gc` and `__mode`, which make the collector work beyond the watchdog's reach.
local EVENTS = {
  "__add", "__sub", "__mul", "__div", "__mod", "__pow", "__unm", "__concat",
  "__eq", "__lt", "__le", "__call", "__tostring", "__index", "__newindex",
}
local stand_ins -- By metatable, for one run.

-- Classes often set `__index` after their first instance is made.
local function late_index(metatable)
  return function(object, key)
    local index = rawget(metatable, "__index")
    if type(index) == "function" then return index(object, key) end
    return index and index[key]
  end
end

local function stand_in_for(metatable)
  stand_ins = stand_ins or {}
  local stand_in = stand_ins[metatable] or { metatable = metatable }
  stand_ins[metatable] = stand_in
  for number = 1, #EVENTS do stand_in[EVENTS[number]] = rawget(metatable, EVENTS[number]) end
  stand_in.__index = stand_in.__index or late_index(metatable)
  return stand_in
end

function globals.getmetatable(object)
  local found = getmetatable(object)
  if not found or behind[found] then return found or nil end
  local shown = rawget(found.metatable, "__metatable")
  if shown == nil then return found.metatable end
  return shown
end

function globals.setmetatable(object, metatable)
  check_table(object, "setmetatable")
  check_writable(object)
  if metatable ~= nil and type(metatable) ~= "table" then
    error("bad argument #2 to 'setmetatable' (nil or table expected)", 2)
  end
  local current = getmetatable(object)
  if current and rawget(current.metatable, "__metatable") ~= nil then
    error("cannot change a protected metatable", 2)
  end
  return setmetatable(object, metatable and stand_in_for(metatable))
end

-- The rest of the base library ---------------------------------------------------------------

for _, name in ipairs { "assert", "error", "ipairs", "next", "rawequal", "select", "tostring", "type" } do
  globals[name] = _G[name]
end
globals._G, globals._VERSION, globals.unpack = environment, "Lua 5.1", table.unpack

function globals.pairs(container)
  check_table(container, "pairs")
  return behind[container] and next_in_view or next, container, nil
end

function globals.rawget(container, key) return rawget(behind[container] or container, key) end

function globals.rawset(container, key, value)
  check_writable(container)
  return rawset(container, key, value)
end

-- Scores come back as "inf" and "-inf", which Lua 5.1 reads as numbers.
local NOT_FINITE = {
  ["inf"] = math.huge, ["+inf"] = math.huge, ["-inf"] = -math.huge,
  ["infinity"] = math.huge, ["+infinity"] = math.huge, ["-infinity"] = -math.huge,
  ["nan"] = 0 / 0,
}

function globals.tonumber(value, base)
  if base ~= nil and base ~= 10 then
    return tonumber(type(value) == "number" and value .. "" or value, base)
  end
  return tonumber(value) or type(value) == "string" and NOT_FINITE[value:lower()] or nil
end

function globals.loadstring(text) return native.loadstring(text, environment) end

function globals.load(read)
  local pieces = {}
  for piece in read do
    if piece == "" then break end
    pieces[#pieces + 1] = piece
  end
  return native.loadstring(concat(pieces), environment)
end

function globals.collectgarbage(option)
  if option == "count" then return (collectgarbage("count")) end
  if option ~= nil and option ~= "collect" and option ~= "step" then
    error("bad argument #1 to 'collectgarbage' (invalid option '" .. tostring(option) .. "')", 2)
  end
  check_watchdog()
  return collectgarbage(option)
end

function globals.gcinfo() return math.floor((collectgarbage("count"))) end

-- table --------------------------------------------------------------------------------------

local tables = { concat = concat }

function tables.insert(list, ...)
  if behind[list] then error(READ_ONLY, 0) end
  if select("#", ...) == 2 and type(list) == "table" then
    local position, value = ...
    if type(position) == "number" and position > #list then
      rawset(list, math.floor(position), value)
      return
    end
  end
  insert(list, ...)
end

function tables.remove(list, position)
  check_table(list, "remove")
  position = position or #list
  if type(position) == "number" and (position < 1 or position > #list) then return end
  return remove(list, position)
end

-- With a comparison written in Lua, the hook runs during a sort.
local function less(left, right) return left < right end
function tables.sort(list, before)
  if before == nil then return sort(list, less) end
  sort(list, function(left, right) return before(left, right) end)
end

function tables.getn(list)
  check_table(list, "getn")
  return #list
end

function tables.maxn(list)
  local highest = 0
  for key in next, list do
    if type(key) == "number" and key > highest then highest = key end
  end
  return highest
end

function tables.foreach(container, visit)
  for key, value in next, container do
    local result = visit(key, value)
    if result ~= nil then return result end
  end
end

function tables.foreachi(list, visit)
  for index = 1, #list do
    local result = visit(index, list[index])
    if result ~= nil then return result end
  end
end

-- string and math ----------------------------------------------------------------------------

-- Changed in place, because strings find their methods in this table.
extend(string, native.string)
string.dump, string.next_match = nil, nil

function string.gmatch(subject, pattern)
  local position = 0
  local function advance(next_position, ...)
    position = next_position or math.huge
    return ...
  end
  return function() return advance(native.string.next_match(subject, pattern, position)) end
end
string.gfind = string.gmatch

-- These read every argument in one call, and each can be the same long string.
local char, format, max, min = string.char, string.format, math.max, math.min
local function checked(...)
  if select("#", ...) > 8 then native.check_argument_bytes(...) end
  return ...
end
function string.char(...) return char(checked(...)) end
function string.format(...) return format(checked(...)) end
function math.max(...) return max(checked(...)) end
function math.min(...) return min(checked(...)) end

extend(math, native.math)
math.mod = math.fmod
function math.log10(number) return math.log(number, 10) end

-- Putting it together ------------------------------------------------------------------------

for name, library in next, {
  bit = native.bit, cjson = native.cjson, cmsgpack = native.cmsgpack, coroutine = coroutines,
  math = math, os = native.os, redis = api, string = string, struct = native.struct, table = tables,
} do
  globals[name] = read_only(library)
end
globals.server = globals.redis
getmetatable("").__metatable = read_only({ __index = globals.string })

local function note_failure(problem)
  native.note_failed_line()
  return problem
end

local function run(script, keys, arguments)
  globals.KEYS, globals.ARGV = keys, arguments
  local succeeded, result = xpcall(script, note_failure)
  globals.KEYS, globals.ARGV, stand_ins = false, false, nil
  return succeeded, result
end

return environment, run
