-- What the other files share. They are joined into one script (see connection.py), and each function of `api` is one
-- atomic step. Redis does not undo half a step, so a step refuses before it writes anything.

local FORMAT = 2
local RECORD_BYTES = 1024 -- charged for every record, so that the quota also bounds their number
local USABLE_SHARE = 0.9 -- of the store's memory; the rest is kept for finishing what has been accepted
local SECONDS_BUCKETS = { 0.01, 0.05, 0.1, 0.5, 1, 5, 30, 120, 600, 3600 }

local api = {}
local woken = {} -- a queue's name for each message that the caller must send

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function key(...)
  return 'fishcount:' .. table.concat({ ... }, ':')
end

local function refuse(code)
  error({ err = 'REFUSED ' .. code })
end

local function exists(record)
  return redis.call('EXISTS', record) == 1
end

local function read(record, ...)
  local names, fields = { ... }, {}
  for index, value in ipairs(redis.call('HMGET', record, ...)) do
    fields[names[index]] = value or nil
  end
  return fields
end

local function write(record, fields)
  for name, value in pairs(fields) do
    redis.call('HSET', record, name, value)
  end
end

-- Keeps the rest of this step off the disk. Only for what a restart may forget.
local function forgettable()
  redis.set_repl(redis.REPL_NONE)
end

local function count(metric, amount)
  redis.call('HINCRBYFLOAT', key('metrics'), metric, amount or 1)
end

local function observe(metric, queue, milliseconds)
  local seconds, name = math.max(milliseconds, 0) / 1000, metric .. ' ' .. queue .. ' '
  for _, bound in ipairs(SECONDS_BUCKETS) do
    count(name .. bound, seconds <= bound and 1 or 0)
  end
  count(name .. '+Inf')
  count(name .. 'sum', seconds)
end

local function has_room(bytes)
  local memory = redis.call('INFO', 'memory')
  local limit = tonumber(string.match(memory, '\nmaxmemory:(%d+)') or 0)
  return limit == 0 or string.match(memory, '\nused_memory:(%d+)') + bytes <= limit * USABLE_SHARE
end

-- Brings the tenant's stored bytes up to date with a record that has just been written.
local function charge(record)
  local fields = read(record, 'tenant', 'bytes', 'part_bytes')
  local bytes = RECORD_BYTES + (fields.part_bytes or 0)
  for _, blob in ipairs({ 'content', 'result' }) do
    bytes = bytes + redis.call('HSTRLEN', record, blob)
  end
  redis.call('HSET', record, 'bytes', bytes)
  redis.call('HINCRBY', key('tenant', fields.tenant), 'bytes', bytes - (fields.bytes or 0))
end

local function discard(record)
  local fields = read(record, 'tenant', 'bytes')
  if fields.bytes then redis.call('HINCRBY', key('tenant', fields.tenant), 'bytes', 0 - fields.bytes) end
  redis.call('UNLINK', record)
end

function api.has_room()
  return has_room(0)
end

-- The key's record, once the request has been counted against its tenant's rate.
function api.admit(given)
  local record = redis.call('HGET', key('keys'), given.digest)
  if not record then refuse('unauthorized') end
  local window = key('rate', cjson.decode(record).tenant)
  forgettable()
  local requests = redis.call('INCR', window)
  if requests == 1 then redis.call('PEXPIRE', window, 1000) end
  if requests > given.rate then refuse('rate_limit') end
  return record
end
