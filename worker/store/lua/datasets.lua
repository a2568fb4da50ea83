-- Datasets, their standing analyses, and named fits.
-- A standing analysis has at most one run at a time, of the revision that was newest at its start. So edits that arrive
-- meanwhile merge into the next run, and results are written in the order of their revisions.

local PAUSE_BETWEEN_RUNS = 500

-- Starts a run if the newest revision has not been tried; or notes when to, if the last run has only just ended.
local function schedule(record)
  local standing = read(record, 'tenant', 'dataset', 'name', 'method', 'queue', 'job', 'tried', 'finished')
  redis.call('ZREM', key('due'), record)
  if standing.job or tonumber(standing.tried) >= revision_of(standing.tenant, standing.dataset) then return end
  local start = (standing.finished or 0) + PAUSE_BETWEEN_RUNS
  if now < start then
    redis.call('ZADD', key('due'), start, record)
    return
  end
  local sequence = next_sequence(standing.tenant)
  local id = string.sub(redis.sha1hex(record .. ':' .. sequence .. ':' .. now), 1, 32)
  write(key('job', id), {
    format = FORMAT, id = id, tenant = standing.tenant, method = standing.method, queue = standing.queue,
    sequence = sequence, created = now, attempt = 0, lost = 0, dataset = standing.dataset, analysis = standing.name,
  })
  redis.call('HSET', record, 'job', id)
  enqueue(id)
end

local function abandon_run(record)
  local id = redis.call('HGET', record, 'job')
  if not id then return end
  local job = read(key('job', id), 'tenant', 'dataset', 'revision')
  withdraw(id)
  redis.call('UNLINK', key('job', id))
  redis.call('HDEL', record, 'job')
  review_data(job.tenant, job.dataset, job.revision)
end

local function parts_key(id)
  local job = read(key('job', id), 'tenant', 'dataset', 'analysis')
  return job.analysis and key('parts', job.tenant, job.dataset, job.analysis) or key('parts', id)
end

-- Drops the outcomes of groups that are no longer in the data, and returns the size of the rest.
local function prune_parts(parts, used)
  local wanted, bytes = {}, 0
  for _, name in ipairs(used) do wanted[name] = true end
  for _, name in ipairs(redis.call('HKEYS', parts)) do
    if wanted[name] then bytes = bytes + redis.call('HSTRLEN', parts, name) else redis.call('HDEL', parts, name) end
  end
  return bytes
end

-- A run hands its outcome to its standing analysis and disappears. A failure leaves the last result in place.
local function settle_run(id, outcome, result)
  local job = read(key('job', id), 'tenant', 'dataset', 'analysis', 'revision', 'queue')
  local record = standing_key(job.tenant, job.dataset, job.analysis)
  local revision = tonumber(outcome.revision or job.revision)
  upgrade_standing(record)
  redis.call('HDEL', record, 'job', 'error')
  redis.call('HINCRBY', record, 'runs', 1)
  write(record, { tried = revision, finished = now, queue = job.queue, error = outcome.error })
  if result then
    local before = read(record, 'digest', 'result_id')
    add_result(record, {
      id = outcome.result_id, result = result, analysis_digest = before.digest, revision = revision, created = now,
      version = outcome.version, data_sha256 = outcome.data_sha256,
    })
    write(record, {
      format = FORMAT, revision = revision, result_id = outcome.result_id, result_digest = before.digest,
      part_bytes = prune_parts(parts_key(id), outcome.parts),
    })
    charge(record)
    if before.result_id then supersede(before.result_id, outcome.keep, outcome.quota) end
  end
  redis.call('UNLINK', key('job', id))
  review_data(job.tenant, job.dataset, job.revision)
  local data = { dataset = job.dataset, analysis = job.analysis, revision = revision, result_id = outcome.result_id }
  announce(job.tenant, id, 'analysis.' .. outcome.status, data)
  schedule(record)
end

local function require_no_pin(tenant, dataset, name)
  for _, id in ipairs(results_between(tenant, dataset, name, '-inf', '+inf')) do
    if redis.call('HEXISTS', key('result', id), 'pinned') == 1 then refuse('result_needed') end
  end
end

local function remove_standing(tenant, dataset, name)
  local record = standing_key(tenant, dataset, name)
  abandon_run(record)
  for _, id in ipairs(results_between(tenant, dataset, name, '-inf', '+inf')) do remove_result(id) end
  discard(record)
  redis.call('UNLINK', key('parts', tenant, dataset, name))
  redis.call('ZREM', key('due'), record)
  redis.call('SREM', key('analyses', tenant, dataset), name)
end

-- `expected` lists the revisions that the caller will write over; 0 stands for no dataset, and '*' for any.
-- `unwanted` lists those that it will not.
local function require_revision(given)
  local revision = revision_of(given.tenant, given.name)
  for _, unwanted in ipairs(given.unwanted or {}) do
    if unwanted == '*' and revision > 0 then refuse('already_exists') end
    if unwanted == tostring(revision) then refuse('revision_mismatch') end
  end
  if not given.expected then return end
  for _, expected in ipairs(given.expected) do
    if expected == tostring(revision) or (expected == '*' and revision > 0) then return end
  end
  refuse('revision_mismatch')
end

-- Sets the newest revision aside if anything refers to it. Unless it is pinned it will be spare once the next revision
-- has been estimated, so the quota is asked only for what the dataset grows by.
local function make_way(given, bytes)
  local record, revision = key('dataset', given.tenant, given.name), revision_of(given.tenant, given.name)
  local earlier = key('data', given.tenant, given.name, revision)
  for _, name in ipairs(analyses_of(given.tenant, given.name)) do
    upgrade_standing(standing_key(given.tenant, given.name, name))
  end
  local pinned = uses_of(given.tenant, given.name, revision).pinned
  require_room(pinned and earlier or record, given.tenant, bytes, given.quota)
  if revision > 0 then redis.call('RENAME', record, earlier) end
  review_data(given.tenant, given.name, revision)
end

function api.put_dataset(given, content)
  local record = key('dataset', given.tenant, given.name)
  local before = read(record, 'digest', 'created')
  require_revision(given)
  if before.digest ~= given.digest then
    make_way(given, #content)
    write(record, {
      format = FORMAT, tenant = given.tenant, name = given.name, content = content, digest = given.digest,
      tables = given.tables, created = before.created or now, updated = now,
      -- The counter outlives the dataset, so a name never has the same revision twice.
      revision = redis.call('HINCRBY', key('revisions', given.tenant), given.name, 1),
    })
    redis.call('SADD', key('tenant', given.tenant, 'datasets'), given.name)
    charge(record)
    for _, name in ipairs(analyses_of(given.tenant, given.name)) do
      schedule(standing_key(given.tenant, given.name, name))
    end
  end
  return {
    is_new = not before.digest,
    record = read(record, 'format', 'name', 'revision', 'tables', 'created', 'updated', 'bytes', 'digest'),
  }
end

function api.delete_dataset(given)
  local record = key('dataset', given.tenant, given.name)
  if not exists(record) then refuse('not_found') end
  require_revision(given)
  local analyses = analyses_of(given.tenant, given.name)
  for _, name in ipairs(given.even_if_pinned and {} or analyses) do require_no_pin(given.tenant, given.name, name) end
  for _, name in ipairs(analyses) do remove_standing(given.tenant, given.name, name) end
  discard(record)
  redis.call('SREM', key('tenant', given.tenant, 'datasets'), given.name)
end

-- The same analysis again changes nothing, unless its last run failed: then it is tried once more.
function api.put_standing(given, content)
  if revision_of(given.tenant, given.dataset) == 0 then refuse('not_found') end
  local record = standing_key(given.tenant, given.dataset, given.name)
  if given.only_if_new and exists(record) then refuse('already_exists') end
  upgrade_standing(record)
  local before = read(record, 'digest', 'created', 'runs', 'error')
  if before.digest ~= given.digest then
    require_room(record, given.tenant, #content, given.quota)
    abandon_run(record)
    write(record, {
      format = FORMAT, tenant = given.tenant, dataset = given.dataset, name = given.name, method = given.method,
      content = content, digest = given.digest, queue = 'fast', created = before.created or now,
      runs = before.runs or 0,
    })
    redis.call('SADD', key('analyses', given.tenant, given.dataset), given.name)
    charge(record)
  end
  if before.digest ~= given.digest or before.error then
    redis.call('HSET', record, 'tried', 0)
    redis.call('HDEL', record, 'error')
    schedule(record)
  end
  return not before.digest
end

-- A step, and not MULTI, which a full Redis refuses even for reading.
function api.describe_standing(given)
  local standing = read(require_standing(given), unpack(given.fields))
  return {
    fields = standing,
    dataset_revision = revision_of(given.tenant, given.dataset),
    run = standing.job and read(key('job', standing.job), 'status', 'progress', 'message'),
  }
end

function api.delete_standing(given)
  require_standing(given)
  require_no_pin(given.tenant, given.dataset, given.name)
  remove_standing(given.tenant, given.dataset, given.name)
end

function api.put_fit(given, content)
  local record = key('fit', given.tenant, given.name)
  if given.only_if_new and exists(record) then refuse('already_exists') end
  require_room(record, given.tenant, #content, given.quota)
  write(record, {
    format = FORMAT, tenant = given.tenant, name = given.name, job = given.job, method = given.method,
    content = content, created = now,
  })
  charge(record)
  return redis.call('SADD', key('tenant', given.tenant, 'fits'), given.name) == 1
end

function api.delete_fit(given)
  if redis.call('SREM', key('tenant', given.tenant, 'fits'), given.name) == 0 then refuse('not_found') end
  discard(key('fit', given.tenant, given.name))
end
