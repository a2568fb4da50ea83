-- The results of standing analyses, the data behind them, and the room that both take in a tenant's quota.
-- Each result is a record of its own, which never changes but for its pin. An earlier revision of a dataset is kept for
-- as long as a result or a run refers to it. An earlier result that is not pinned is "spare", as is data that only such
-- results refer to: it goes when its time is up, or when the tenant needs the room.

local HISTORY_SHARE = 0.5 -- of a tenant's quota

local function standing_key(tenant, dataset, name)
  return key('standing', tenant, dataset, name)
end

local function revision_of(tenant, dataset)
  return tonumber(redis.call('HGET', key('dataset', tenant, dataset), 'revision') or 0)
end

local function analyses_of(tenant, dataset)
  return redis.call('SMEMBERS', key('analyses', tenant, dataset))
end

-- An analysis's history is a sorted set. The score is the revision, and the members of one revision sort by time.
local function history_entry(id)
  local result = read(key('result', id), 'tenant', 'dataset', 'name', 'created')
  return key('history', result.tenant, result.dataset, result.name), result.created .. ':' .. id
end

local function results_between(tenant, dataset, name, first_revision, last_revision)
  local ids, history = {}, key('history', tenant, dataset, name)
  for index, member in ipairs(redis.call('ZRANGEBYSCORE', history, first_revision, last_revision)) do
    ids[index] = string.match(member, ':(.*)')
  end
  return ids
end

local function usage_of(tenant)
  local usage = read(key('tenant', tenant), 'bytes', 'spare_bytes')
  return tonumber(usage.bytes or 0), tonumber(usage.spare_bytes or 0)
end

local function set_spare(record, spare)
  local fields = read(record, 'tenant', 'bytes', 'spare_bytes')
  local bytes = spare and fields.bytes or 0
  redis.call('HINCRBY', key('tenant', fields.tenant), 'spare_bytes', bytes - (fields.spare_bytes or 0))
  redis.call('HSET', record, 'spare_bytes', bytes)
end

-- What refers to a revision: `any` result or run, one that is `needed` and not spare, and one that is `pinned`.
local function uses_of(tenant, dataset, revision)
  local uses = {}
  for _, name in ipairs(analyses_of(tenant, dataset)) do
    local run = redis.call('HGET', standing_key(tenant, dataset, name), 'job')
    local running = run and tonumber(redis.call('HGET', key('job', run), 'revision') or 0) == tonumber(revision)
    uses.any = uses.any or running
    uses.needed = uses.needed or running
    for _, id in ipairs(results_between(tenant, dataset, name, revision, revision)) do
      local result = read(key('result', id), 'superseded', 'pinned')
      uses.any = true
      uses.needed = uses.needed or result.pinned or not result.superseded
      uses.pinned = uses.pinned or result.pinned
    end
  end
  return uses
end

-- To be called whenever something stops or starts referring to a revision.
local function review_data(tenant, dataset, revision)
  local record = revision and key('data', tenant, dataset, revision)
  if not record or not exists(record) then return end
  local uses = uses_of(tenant, dataset, revision)
  set_spare(record, uses.any and not uses.needed)
  if not uses.any then discard(record) end
end

local function index_result(id)
  local history, member = history_entry(id)
  redis.call('ZADD', history, redis.call('HGET', key('result', id), 'revision'), member)
  charge(key('result', id))
end

-- To be called whenever a result is superseded, pinned or unpinned.
local function review_result(id)
  local result = read(key('result', id), 'tenant', 'dataset', 'revision', 'created', 'superseded', 'expires', 'pinned')
  local spare = result.superseded and not result.pinned
  if spare then
    redis.call('ZADD', key('tenant', result.tenant, 'spare'), result.superseded - result.created, id)
    redis.call('ZADD', key('result_expiry'), result.expires, id)
  else
    redis.call('ZREM', key('tenant', result.tenant, 'spare'), id)
    redis.call('ZREM', key('result_expiry'), id)
  end
  set_spare(key('result', id), spare)
  review_data(result.tenant, result.dataset, result.revision)
end

local function remove_result(id)
  local result = read(key('result', id), 'tenant', 'dataset', 'revision')
  redis.call('ZREM', history_entry(id))
  redis.call('ZREM', key('tenant', result.tenant, 'spare'), id)
  redis.call('ZREM', key('result_expiry'), id)
  set_spare(key('result', id), false)
  discard(key('result', id))
  review_data(result.tenant, result.dataset, result.revision)
end

-- Removes spare results until the tenant has room to grow by so much. Those that were the newest for the shortest time
-- go first, so that a burst of edits does not push out the figure that stood all last year.
local function trim_history(tenant, quota, growth, last_to_go)
  while true do
    local bytes, spare_bytes = usage_of(tenant)
    if bytes + growth <= quota and spare_bytes <= quota * HISTORY_SHARE then return end
    local briefest = redis.call('ZRANGE', key('tenant', tenant, 'spare'), 0, 1)
    if not briefest[1] then return end
    remove_result(briefest[1] == last_to_go and briefest[2] or briefest[1])
  end
end

-- Refuses to let a record grow to `bytes` if the store or the tenant's quota cannot take it.
local function require_room(record, tenant, bytes, quota)
  local growth = bytes + RECORD_BYTES - (redis.call('HGET', record, 'bytes') or 0)
  if growth <= 0 then return end
  local used, spare_bytes = usage_of(tenant)
  if used - spare_bytes + growth > quota then refuse('storage_quota') end
  if not has_room(growth) then refuse('store_full') end
  trim_history(tenant, quota, growth)
end

-- Records a result of a standing analysis, from `fields` and from what the analysis and its dataset now hold.
local function add_result(standing_record, fields)
  local standing = read(standing_record, 'tenant', 'dataset', 'name', 'digest', 'content')
  local data = key('data', standing.tenant, standing.dataset, fields.revision)
  if tonumber(fields.revision) == revision_of(standing.tenant, standing.dataset) then
    data = key('dataset', standing.tenant, standing.dataset)
  end
  write(key('result', fields.id), fields)
  write(key('result', fields.id), {
    format = FORMAT, tenant = standing.tenant, dataset = standing.dataset, name = standing.name,
    content = fields.analysis_digest == standing.digest and standing.content or nil,
    data_digest = read(data, 'digest').digest,
  })
  index_result(fields.id)
end

-- A full store keeps no further history: its last room is for the results of accepted jobs.
local function supersede(id, keep, quota)
  write(key('result', id), { superseded = now, expires = now + keep })
  review_result(id)
  local result = read(key('result', id), 'tenant', 'pinned')
  if not result.pinned and not has_room(0) then remove_result(id) end
  trim_history(result.tenant, quota, 0, id)
end

-- In format 1 a standing analysis held its one result itself.
local function upgrade_standing(record)
  if redis.call('HEXISTS', record, 'result') == 0 then return end
  local old = read(record, 'result', 'result_id', 'result_digest', 'revision', 'finished')
  add_result(record, {
    id = old.result_id, result = old.result, analysis_digest = old.result_digest, revision = old.revision,
    created = old.finished,
  })
  redis.call('HDEL', record, 'result')
  redis.call('HSET', record, 'format', FORMAT)
  charge(record)
end

local function require_standing(given)
  local record = standing_key(given.tenant, given.dataset, given.name)
  if not exists(record) then refuse('not_found') end
  upgrade_standing(record)
  return record
end

local function require_result(given)
  require_standing(given)
  local result = read(key('result', given.id), 'tenant', 'dataset', 'name')
  if result.tenant ~= given.tenant or result.dataset ~= given.dataset or result.name ~= given.name then
    refuse('result_gone')
  end
  return key('result', given.id)
end

-- The id of the result with this id; or of the last result of this revision.
function api.find_result(given)
  local record = require_standing(given)
  if given.id then return require_result(given) and given.id end
  local ids = results_between(given.tenant, given.dataset, given.name, given.revision, given.revision)
  if #ids > 0 then return ids[#ids] end
  local revision, newest = tonumber(given.revision), revision_of(given.tenant, given.dataset)
  if revision > newest then refuse('not_found') end
  refuse(revision > tonumber(redis.call('HGET', record, 'revision') or 0) and 'no_result' or 'result_gone')
end

-- The ids of so many results, newest first, starting after the result `id` if one is given.
function api.list_results(given)
  require_standing(given)
  local first, ids = 0, {}
  if given.id then first = require_result(given) and redis.call('ZREVRANK', history_entry(given.id)) + 1 end
  local history = key('history', given.tenant, given.dataset, given.name)
  for index, member in ipairs(redis.call('ZREVRANGE', history, first, first + given.limit - 1)) do
    ids[index] = string.match(member, ':(.*)')
  end
  return ids
end

function api.pin_result(given)
  local record = require_result(given)
  if redis.call('HEXISTS', record, 'pinned') == 1 then return end
  local used, spare_bytes = usage_of(given.tenant)
  if used - spare_bytes > given.quota then refuse('storage_quota') end
  redis.call('HSET', record, 'pinned', now)
  review_result(given.id)
end

function api.unpin_result(given)
  redis.call('HDEL', require_result(given), 'pinned')
  review_result(given.id)
end

function api.delete_result(given)
  local result = read(require_result(given), 'superseded', 'pinned')
  if result.pinned or not result.superseded then refuse('result_needed') end
  remove_result(given.id)
end
