-- A job as workers see it. Whatever a worker writes names its attempt, and counts only while that attempt is current.

local MOST_LOST_ATTEMPTS = 3
local BATCH = 100
local HOLDINGS_LIFE = 24 * 3600 * 1000 -- clears up after a worker that never comes back

local function is_current(attempt)
  local job = read(key('job', attempt.job), 'status', 'attempt')
  return job.status == 'running' and tonumber(job.attempt) == attempt.number
end

local function put_back(id, message)
  withdraw(id)
  redis.call('HSET', key('job', id), 'message', message)
  enqueue(id)
end

local function lose(id)
  count('lost')
  if redis.call('HINCRBY', key('job', id), 'lost', 1) < MOST_LOST_ATTEMPTS then
    return put_back(id, 'Its worker was lost. Waiting to start again.')
  end
  local message = 'The worker died each of the ' .. MOST_LOST_ATTEMPTS .. ' times that this job was run.'
  conclude(id, { status = 'failed', error = cjson.encode({ code = 'worker_lost', message = message }) })
end

local function start(id, lease)
  local record = key('job', id)
  local job = read(record, 'tenant', 'queue', 'queued', 'started', 'dataset', 'revision')
  redis.call('HINCRBY', record, 'attempt', 1)
  redis.call('HDEL', record, 'message')
  write(record, {
    status = 'running', started = job.started or now, claimed = now,
    revision = job.dataset and revision_of(job.tenant, job.dataset),
  })
  review_data(job.tenant, job.dataset, job.revision) -- that of an earlier attempt
  redis.call('ZADD', key('leases'), now + lease, id)
  observe('wait', job.queue, now - job.queued)
end

local function take_invitation(queue)
  local id = redis.call('HRANDFIELD', key('invitations', queue))
  if id and redis.call('HINCRBY', key('invitations', queue), id, -1) <= 0 then
    redis.call('HDEL', key('invitations', queue), id)
  end
  return id
end

-- That a process asks for work shows that its pool hears messages, and can run what they ask.
local function count_answer(given)
  forgettable()
  redis.call('HINCRBY', key('answers', given.worker), given.queue, 1)
  redis.call('PEXPIRE', key('answers', given.worker), HOLDINGS_LIFE)
  redis.set_repl(redis.REPL_ALL)
end

-- How many messages one of a worker's pools has answered. With `probe`, it is sent one unless one is waiting.
function api.answers(given)
  if given.probe and not exists(key('messages', given.queue)) then table.insert(woken, given.queue) end
  return tonumber(redis.call('HGET', key('answers', given.worker), given.queue) or 0)
end

-- Gives a process the next job or, when none waits, a running job to assist.
function api.claim(given)
  count_answer(given)
  if exists(key('stopping', given.worker)) then return nil end
  local owned = take_turn(given.queue)
  local id = owned or take_invitation(given.queue)
  if not id then return nil end
  if owned then start(id, given.lease) end
  local job = read(key('job', id), 'attempt', 'tenant', 'dataset', 'analysis', 'revision')
  local attempt = {
    job = id, number = tonumber(job.attempt), queue = given.queue, tenant = job.tenant, assisting = not owned,
    dataset = job.dataset, analysis = job.analysis, revision = job.revision and tonumber(job.revision),
  }
  redis.call('HSET', key('holdings', given.worker), given.pid, cjson.encode(attempt))
  redis.call('PEXPIRE', key('holdings', given.worker), HOLDINGS_LIFE)
  return attempt
end

-- A process has ended or moved on. If it left its job unfinished, the job runs again.
function api.leave(given)
  local held = redis.call('HGET', key('holdings', given.worker), given.pid)
  if not held then return end
  redis.call('HDEL', key('holdings', given.worker), given.pid)
  local attempt = cjson.decode(held)
  if attempt.assisting or not is_current(attempt) then return end
  if given.blameless then put_back(attempt.job, 'Its worker was stopped. Waiting to start again.') else lose(attempt.job) end
  return attempt.job
end

function api.assignments(given)
  local assignments, flat = {}, redis.call('HGETALL', key('holdings', given.worker))
  for index = 1, #flat, 2 do
    local attempt = cjson.decode(flat[index + 1])
    local elapsed = is_current(attempt) and now - redis.call('HGET', key('job', attempt.job), 'claimed')
    local status = redis.call('HGET', key('job', attempt.job), 'status') -- a standing analysis's run leaves no record
    table.insert(assignments, {
      pid = tonumber(flat[index]), attempt = attempt, elapsed = elapsed or nil,
      succeeded = status == 'successful' or (not status and attempt.assisting),
    })
  end
  return assignments
end

function api.renew(given)
  for _, assignment in ipairs(api.assignments(given)) do
    if assignment.elapsed and not assignment.attempt.assisting then
      redis.call('ZADD', key('leases'), now + given.lease, assignment.attempt.job)
    end
  end
  redis.call('PEXPIRE', key('holdings', given.worker), HOLDINGS_LIFE)
end

-- Says how many processes a worker offers to each queue.
function api.offer(given)
  forgettable()
  redis.call('ZREMRANGEBYSCORE', key('workers'), '-inf', now)
  redis.call('ZADD', key('workers'), now + given.lease, given.worker)
  write(key('worker', given.worker), given.processes)
  redis.call('PEXPIRE', key('worker', given.worker), given.lease)
end

function api.retire(given)
  redis.call('ZREM', key('workers'), given.worker)
  redis.call('SET', key('stopping', given.worker), 1, 'PX', HOLDINGS_LIFE)
end

-- Whether to go on. An assistant gives way to any job that waits, and its place is offered again.
function api.report(given)
  local attempt = given.attempt
  if not is_current(attempt) then return false end
  forgettable()
  if not attempt.assisting then
    write(key('job', attempt.job), { progress = given.progress, message = given.message })
  elseif waiting_in(attempt.queue) > 0 or exists(key('stopping', given.worker)) then
    redis.call('HINCRBY', key('invitations', attempt.queue), attempt.job, 1)
    return false
  end
  return true
end

function api.finish(given, result)
  if not is_current(given.attempt) then return false end
  conclude(given.attempt.job, given, result)
  return true
end

function api.move(given)
  if not is_current(given.attempt) then return end
  withdraw(given.attempt.job)
  redis.call('HSET', key('job', given.attempt.job), 'queue', given.queue)
  enqueue(given.attempt.job)
end

function api.invite(given)
  local attempt = given.attempt
  local places = math.min(given.parts, processes_of(attempt.queue)) - 1
  if places < 1 or not is_current(attempt) then return false end
  forgettable()
  redis.call('HSET', key('invitations', attempt.queue), attempt.job, places)
  for _ = 1, places do table.insert(woken, attempt.queue) end
  return true
end

function api.claim_parts(given)
  local current, won, wanted = is_current(given.attempt), {}, given.most
  forgettable()
  for index, name in ipairs(given.names) do
    won[index] = current and redis.call('SADD', key('claims', given.attempt.job), name) == 1
    wanted = wanted - (won[index] and 1 or 0)
    if wanted == 0 then break end
  end
  return won
end

-- Outcomes only save work, so they are not stored where room is short, and a shared job's are not written to disk.
function api.keep_parts(given, ...)
  if not is_current(given.attempt) or not has_room(0) then return end
  if not given.attempt.analysis then forgettable() end
  local parts = parts_key(given.attempt.job)
  for index, outcome in ipairs({ ... }) do
    redis.call('HSET', parts, given.names[index], outcome)
  end
end

local function due_in(index)
  return redis.call('ZRANGEBYSCORE', key(index), '-inf', now, 'LIMIT', 0, BATCH)
end

function api.start_due_runs()
  for _, record in ipairs(due_in('due')) do schedule(record) end
end

-- Returns the jobs whose leases had run out.
function api.reap(given)
  for _, queue in ipairs(given.queues) do replace_lost_messages(queue) end
  for _, id in ipairs(due_in('expiry')) do remove_job(id) end
  for _, id in ipairs(due_in('result_expiry')) do remove_result(id) end
  local overdue = given.leases and due_in('leases') or {}
  for _, id in ipairs(overdue) do lose(id) end
  return overdue
end
