-- Who runs next. Each tenant has its own line in each queue, and the tenants take turns.

local MOST_SPARE_MESSAGES = 100

local function next_sequence(tenant)
  return redis.call('HINCRBY', key('tenant', tenant), 'sequence', 1)
end

-- A job that is put back keeps its sequence number, and so its place at the head of its tenant's line.
local function enqueue(id)
  local record = key('job', id)
  local job = read(record, 'tenant', 'queue', 'sequence')
  write(record, { status = 'accepted', queued = now, progress = 0 })
  redis.call('ZADD', key('waiting', job.queue, job.tenant), job.sequence, id)
  redis.call('ZADD', key('turns', job.queue), 'NX', 0, job.tenant)
  table.insert(woken, job.queue)
end

-- Takes a job out of its line, or out of its worker's hands.
local function withdraw(id)
  local job = read(key('job', id), 'tenant', 'queue')
  redis.call('ZREM', key('waiting', job.queue, job.tenant), id)
  redis.call('ZREM', key('leases'), id)
  redis.call('HDEL', key('invitations', job.queue), id)
  redis.call('UNLINK', key('claims', id))
end

local function waiting_in(queue)
  local jobs = 0
  for _, tenant in ipairs(redis.call('ZRANGE', key('turns', queue), 0, -1)) do
    jobs = jobs + redis.call('ZCARD', key('waiting', queue, tenant))
  end
  return jobs
end

local function running_by_tenant(queue)
  local running = {}
  for _, id in ipairs(redis.call('ZRANGE', key('leases'), 0, -1)) do
    local job = read(key('job', id), 'tenant', 'queue')
    if job.queue == queue then running[job.tenant] = (running[job.tenant] or 0) + 1 end
  end
  return running
end

-- The oldest job of the tenant with the fewest running; among equals, of the one whose last turn is longest ago.
local function take_turn(queue)
  local running, chosen = running_by_tenant(queue), nil
  for _, tenant in ipairs(redis.call('ZRANGE', key('turns', queue), 0, -1)) do
    local fewer = not chosen or (running[tenant] or 0) < (running[chosen] or 0)
    if fewer and exists(key('waiting', queue, tenant)) then chosen = tenant end
  end
  if not chosen then return nil end
  redis.call('ZADD', key('turns', queue), redis.call('INCR', key('turn')), chosen)
  return redis.call('ZPOPMIN', key('waiting', queue, chosen))[1]
end

local function replace_lost_messages(queue)
  local wanted = waiting_in(queue)
  for _, places in ipairs(redis.call('HVALS', key('invitations', queue))) do
    wanted = wanted + places
  end
  for _ = 1, math.min(wanted, MOST_SPARE_MESSAGES) - redis.call('LLEN', key('messages', queue)) do
    table.insert(woken, queue)
  end
end

-- The processes that live workers offer to a queue.
local function processes_of(queue)
  local processes = 0
  for _, worker in ipairs(redis.call('ZRANGEBYSCORE', key('workers'), now, '+inf')) do
    processes = processes + (redis.call('HGET', key('worker', worker), queue) or 0)
  end
  return processes
end

function api.describe_queue(given)
  local running, oldest = 0, now
  for _, jobs in pairs(running_by_tenant(given.queue)) do
    running = running + jobs
  end
  for _, tenant in ipairs(redis.call('ZRANGE', key('turns', given.queue), 0, -1)) do
    local id = redis.call('ZRANGE', key('waiting', given.queue, tenant), 0, 0)[1]
    if id then oldest = math.min(oldest, tonumber(redis.call('HGET', key('job', id), 'queued'))) end
  end
  return {
    waiting = waiting_in(given.queue), running = running, processes = processes_of(given.queue),
    longest_wait = (now - oldest) / 1000,
  }
end
