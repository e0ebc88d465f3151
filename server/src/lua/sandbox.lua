-- Assembles what a script can reach, all of it read-only. Whatever is not put in `globals` here
-- does not exist for scripts.

local native, api, loading_api = ...

local builtin, check_watchdog = native.builtin, native.check_watchdog
local error_value = native.error_value
local error, next, pcall, rawget, rawset, select = error, next, pcall, rawget, rawset, select
local getmetatable, setmetatable, tonumber = getmetatable, setmetatable, tonumber
local type, xpcall = type, xpcall
local concat, insert, remove, sort = table.concat, table.insert, table.remove, table.sort

local function extend(target, additions)
  for name, value in next, additions do target[name] = value end
  return target
end

local function wrong_type(value, number, function_name, expected)
  local reason = expected .. " expected, got " .. type(value)
  return "bad argument #" .. number .. " to '" .. function_name .. "' (" .. reason .. ")"
end

-- Read-only tables ---------------------------------------------------------------------------

local READ_ONLY = "Attempt to modify a readonly table"
local behind = {} -- The table that each read-only view shows.
local function refuse_write() error(READ_ONLY, 2) end

local function read_only(contents, shown_metatable)
  local metatable = {
    __index = contents,
    __newindex = refuse_write,
    __metatable = shown_metatable or false,
  }
  local view = setmetatable({}, metatable)
  behind[view] = contents
  return view, metatable
end

local function strict(contents)
  return setmetatable(contents, {
    __index = function(_, name)
      error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
    end,
  })
end

local globals = strict({})
local environment, environment_metatable = read_only(globals, (read_only({})))

-- Raw writes pass a view's metatable, so every function that makes them asks first.
local function writing(write)
  return builtin(function(...)
    if behind[(...)] then error(READ_ONLY, 0) end
    return write(...)
  end)
end
globals.rawset, globals.setmetatable = writing(rawset), writing(setmetatable)

globals.rawget = builtin(function(container, ...)
  return rawget(behind[container] or container, ...)
end)

function globals.getmetatable(object)
  if behind[object] then return getmetatable(object) or nil end
  return getmetatable(object)
end

local function next_in_view(view, key) return next(behind[view], key) end

function globals.pairs(container)
  if type(container) ~= "table" then error(wrong_type(container, 1, "pairs", "table"), 2) end
  return behind[container] and next_in_view or next, container, nil
end

-- Catching errors ----------------------------------------------------------------------------

-- A stopped script stays stopped: `check_watchdog` raises the error again.
local function caught(succeeded, ...)
  if succeeded then return true, ... end
  check_watchdog()
  return false, error_value((...))
end

local function as_text(succeeded, ...)
  if succeeded then return true, ... end
  local _, problem = caught(false, ...)
  if type(problem) == "table" and type(rawget(problem, "err")) == "string" then
    return false, problem.err
  end
  return false, problem
end

function globals.pcall(...) return as_text(pcall(...)) end

function globals.xpcall(body, handler)
  return caught(xpcall(body, function(problem)
    -- No hook runs inside the handler of an error that the hook raised.
    if not pcall(check_watchdog) then return problem end
    return handler(error_value(problem))
  end))
end

-- A new coroutine restarts the hook's count, so a tree of short ones would never meet it.
local function watched(create)
  return builtin(function(...)
    check_watchdog()
    return create(...)
  end)
end

local resume = coroutine.resume
coroutine.create, coroutine.wrap = watched(coroutine.create), watched(coroutine.wrap)
function coroutine.resume(...) return caught(resume(...)) end

-- Compiling ----------------------------------------------------------------------------------

local PIECE_BYTES = 1024
-- The lexer's count of the `=` in a long bracket overflows on more (CVE-2025-46819).
local SOURCE_BYTES_MAX = 2 ^ 29

-- Some texts compile in quadratic time, so the compiler is fed in pieces, between which the
-- watchdog can stop it. The first piece is a space: what starts so is never taken for bytecode.
local function compile(text, name, is_widened)
  if #text > SOURCE_BYTES_MAX then return nil, "the script is too large" end
  -- The parser does not anchor the name (CVE-2025-49844). Strings are interned, so this one, which
  -- ends where a C string would, does.
  name = name:sub(1, (name:find("\0", 1, true) or 0) - 1)
  local position
  local chunk, problem = load(function()
    check_watchdog()
    local piece = position and text:sub(position, position + PIECE_BYTES - 1) or " "
    position = position and position + PIECE_BYTES or 1
    return piece
  end, name)
  if chunk then return setfenv(chunk, environment) end
  if not is_widened and type(problem) == "string" and problem:find("nesting of [[", 1, true) then
    return compile(native.widen_brackets(text), name, true)
  end
  return nil, select(2, caught(false, problem))
end

local function as_string(value, number, function_name)
  if type(value) == "string" or type(value) == "number" then return value .. "" end
  error(wrong_type(value, number, function_name, "string"))
end

globals.loadstring = builtin(function(text, name)
  text = as_string(text, 1, "loadstring")
  return compile(text, as_string(name or text, 2, "loadstring"))
end)

globals.load = builtin(function(read, name)
  if type(read) ~= "function" then error(wrong_type(read, 1, "load", "function")) end
  local pieces = {}
  local succeeded, problem = caught(pcall(function()
    for piece in function() return read() end do
      if piece == "" then break end
      if type(piece) ~= "string" and type(piece) ~= "number" then
        error("reader function must return a string", 0)
      end
      pieces[#pieces + 1] = piece
    end
  end))
  if not succeeded then return nil, problem end
  return compile(concat(pieces), as_string(name or "=(load)", 2, "load"))
end)

-- The rest of the base library ---------------------------------------------------------------

for _, name in ipairs {
  "_VERSION", "assert", "error", "gcinfo", "ipairs", "next", "rawequal", "select", "tonumber",
  "tostring", "type",
} do
  globals[name] = _G[name]
end
globals._G, globals.unpack = environment, native.unpack

-- Each cycle runs whole once the heap has doubled. In steps, the collector falls behind a script
-- that makes large strings, and garbage would count against the memory limit.
collectgarbage("setstepmul", 0)

-- Tuning would outlast the script, so it gets the usual answer and has no effect.
local TUNING = { stop = 0, restart = 0, setpause = 200, setstepmul = 200 }

globals.collectgarbage = builtin(function(option)
  check_watchdog()
  if type(option) == "string" then option = option:match("^%Z*") end
  return TUNING[option] or collectgarbage(option)
end)

-- table --------------------------------------------------------------------------------------

-- A position may be far below 1, and a sparse table's length far above its size. The engine's own
-- loops would then run out of the hook's reach.
local SHIFTS_MAX = 2 ^ 20

local function as_position(value)
  value = tonumber(value)
  if not value then return nil end
  if not (value >= -2 ^ 31 and value < 2 ^ 31) then error("position out of bounds", 3) end
  return value - math.fmod(value, 1)
end

function table.insert(list, ...)
  if behind[list] then error(READ_ONLY, 0) end
  if type(list) ~= "table" then error(wrong_type(list, 1, "insert", "table"), 2) end
  local position = select("#", ...) == 2 and as_position((...))
  if not position or #list - position < SHIFTS_MAX then return insert(list, ...) end
  for index = #list, position, -1 do rawset(list, index + 1, rawget(list, index)) end
  rawset(list, position, (select(2, ...)))
end

function table.remove(list, wanted)
  if type(list) ~= "table" then error(wrong_type(list, 1, "remove", "table"), 2) end
  local position, length = wanted and as_position(wanted), #list
  if not position or position < 1 or length - position < SHIFTS_MAX then
    return remove(list, wanted)
  end
  local removed = rawget(list, position)
  for index = position, length - 1 do rawset(list, index, rawget(list, index + 1)) end
  rawset(list, length, nil)
  return removed
end

-- The hook runs only while Lua does, so callbacks, which may be built-in, are called from Lua.
local function hooked(callback)
  if type(callback) ~= "function" then return callback end
  return function(left, right) return (callback(left, right)) end
end

local function less(left, right) return left < right end
table.sort = builtin(function(list, before)
  return sort(list, before == nil and less or hooked(before))
end)

for _, name in ipairs { "foreach", "foreachi" } do
  local walk = table[name]
  table[name] = builtin(function(list, visit) return walk(list, hooked(visit)) end)
end

-- string and math ----------------------------------------------------------------------------

-- Changed in place, because strings find their methods in this table.
extend(string, native.string)
string.next_match = nil

string.gmatch = builtin(function(subject, pattern)
  subject, pattern = as_string(subject, 1, "gmatch"), as_string(pattern, 2, "gmatch")
  local position = 0
  local function advance(next_position, ...)
    position = next_position or math.huge
    return ...
  end
  return function() return advance(native.string.next_match(subject, pattern, position)) end
end)
string.gfind = string.gmatch

-- These read every argument in one call, and each can be the same long string, which a built-in
-- function checks.
for _, name in ipairs { "char", "format" } do
  local unchecked = string[name]
  string[name] = builtin(function(...) return unchecked(...) end)
end

extend(math, native.math)

-- Putting it together ------------------------------------------------------------------------

for name, library in next, {
  bit = native.bit, cjson = native.cjson, cmsgpack = native.cmsgpack, coroutine = coroutine,
  math = math, os = native.os, redis = api, string = string, struct = native.struct, table = table,
} do
  globals[name] = read_only(library)
end
globals.server = globals.redis
getmetatable("").__metatable = read_only({ __index = globals.string })

local loading_view = read_only(strict(loading_api))
local loading_globals = strict({ redis = loading_view, server = loading_view })

local function note_failure(problem)
  native.note_failed_line()
  return problem
end

local function run_script(script, keys, arguments)
  globals.KEYS, globals.ARGV = keys, arguments
  local succeeded, result = xpcall(script, note_failure)
  globals.KEYS, globals.ARGV = false, false
  return succeeded, result
end

local function run_function(callback, keys, arguments)
  environment_metatable.__index = globals
  return xpcall(function() return callback(keys, arguments) end, note_failure)
end

-- A library's functions share its environment, which shows less while the library loads.
local function run_library(chunk)
  environment_metatable.__index = loading_globals
  return pcall(chunk)
end

return compile, run_script, run_function, run_library
