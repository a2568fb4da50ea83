-- A job as its tenant sees it: accepted, then concluded exactly once, then removed.

local function is_unfinished(status)
  return status == 'accepted' or status == 'running'
end

-- The only place where a job gets an outcome.
local function conclude(id, outcome, result)
  local record = key('job', id)
  local job = read(record, 'tenant', 'queue', 'status', 'claimed', 'keep', 'analysis')
  withdraw(id)
  count('finished ' .. job.queue .. ' ' .. outcome.status)
  if outcome.error then count('failures ' .. cjson.decode(outcome.error).code) end
  if job.status == 'running' then observe('run', job.queue, now - job.claimed) end
  if job.analysis then return settle_run(id, outcome, result) end

  redis.call('UNLINK', key('parts', id))
  redis.call('HDEL', record, 'content', 'message')
  write(record, {
    status = outcome.status, finished = now, expires = now + job.keep, error = outcome.error, result = result,
    result_id = outcome.result_id, progress = result and 1 or nil,
  })
  charge(record) -- past the quota if need be: an accepted job's result is never refused
  redis.call('ZADD', key('expiry'), now + job.keep, id)
  announce(job.tenant, id, 'job.' .. outcome.status, { id = id, result_id = outcome.result_id })
end

local function remove_job(id)
  local job = read(key('job', id), 'tenant', 'idempotency')
  if job.idempotency then redis.call('HDEL', key('tenant', job.tenant, 'idempotency'), job.idempotency) end
  redis.call('ZREM', key('tenant', job.tenant, 'jobs'), id)
  redis.call('ZREM', key('expiry'), id)
  discard(key('job', id))
end

local function index_job(id)
  local job = read(key('job', id), 'tenant', 'sequence', 'idempotency')
  redis.call('ZADD', key('tenant', job.tenant, 'jobs'), job.sequence, id)
  if job.idempotency then redis.call('HSET', key('tenant', job.tenant, 'idempotency'), job.idempotency, id) end
end

local function status_of_own_job(given)
  local job = read(key('job', given.id), 'tenant', 'status', 'analysis')
  if job.tenant ~= given.tenant or job.analysis then refuse('not_found') end
  return job.status
end

-- The job that an earlier request with this idempotency key made, if any.
function api.replay(given)
  local id = given.idempotency and redis.call('HGET', key('tenant', given.tenant, 'idempotency'), given.idempotency)
  if not id then return nil end
  if redis.call('HGET', key('job', id), 'fingerprint') ~= given.fingerprint then refuse('idempotency_conflict') end
  return id
end

function api.accept(given, content)
  local earlier = api.replay(given)
  if earlier then return earlier end
  local record, queued = key('job', given.id), 0
  for _, queue in ipairs(given.queues) do
    queued = queued + redis.call('ZCARD', key('waiting', queue, given.tenant))
  end
  if queued >= given.most_queued then refuse('queue_quota') end
  require_room(record, given.tenant, #content, given.quota)
  write(record, {
    format = FORMAT, id = given.id, tenant = given.tenant, method = given.method, queue = given.queue,
    sequence = next_sequence(given.tenant), created = now, keep = given.keep, attempt = 0, lost = 0,
    idempotency = given.idempotency, fingerprint = given.fingerprint, content = content,
  })
  write(record, given.origin)
  charge(record)
  index_job(given.id)
  enqueue(given.id)
  return given.id
end

function api.cancel(given)
  if is_unfinished(status_of_own_job(given)) then conclude(given.id, { status = 'dismissed' }) end
end

function api.delete_job(given)
  if is_unfinished(status_of_own_job(given)) then refuse('job_unfinished') end
  remove_job(given.id)
end

-- Removes the counters of a tenant that owns nothing any more. False if it still does.
function api.forget_tenant(given)
  for _, kind in ipairs({ 'jobs', 'datasets', 'fits', 'webhooks' }) do
    if exists(key('tenant', given.tenant, kind)) then return false end
  end
  redis.call('UNLINK', key('tenant', given.tenant), key('revisions', given.tenant), key('rate', given.tenant))
  for _, queue in ipairs(given.queues) do redis.call('ZREM', key('turns', queue), given.tenant) end
  return true
end
