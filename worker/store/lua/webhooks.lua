-- The outbox. An event is written in the same step as the outcome that it tells of, so neither exists alone.

local MOST_WEBHOOKS = 20
local EVENT_LIFE = 3 * 24 * 3600 * 1000
local LONGEST_PAUSE = 3600 * 1000
local LONGEST_ASKED_PAUSE = 24 * 3600 * 1000

local function announce(tenant, id, kind, data)
  for _, webhook in ipairs(redis.call('SMEMBERS', key('tenant', tenant, 'webhooks'))) do
    local fields = read(key('webhook', webhook), 'events', 'disabled')
    for _, wanted in ipairs(fields.disabled and {} or cjson.decode(fields.events)) do
      if wanted == kind then
        local event = cjson.encode({ format = FORMAT, id = id, type = kind, time = now, data = data })
        redis.call('ZADD', key('events', webhook), now, event)
        redis.call('ZADD', key('deliveries'), 'NX', now, webhook)
      end
    end
  end
end

function api.add_webhook(given)
  local record, index = key('webhook', given.id), key('tenant', given.tenant, 'webhooks')
  if redis.call('SCARD', index) >= MOST_WEBHOOKS then refuse('webhook_limit') end
  require_room(record, given.tenant, 0, given.quota)
  write(record, {
    format = FORMAT, id = given.id, tenant = given.tenant, url = given.url, secret = given.secret,
    events = given.events, created = now, failures = 0, dropped = 0,
  })
  redis.call('SADD', index, given.id)
  charge(record)
end

function api.delete_webhook(given)
  if redis.call('SREM', key('tenant', given.tenant, 'webhooks'), given.id) == 0 then refuse('not_found') end
  discard(key('webhook', given.id))
  redis.call('UNLINK', key('events', given.id))
  redis.call('ZREM', key('deliveries'), given.id)
end

local function first_due(passing_over)
  local passed = {}
  for _, tenant in ipairs(passing_over) do passed[tenant] = true end
  local enough = #passing_over * MOST_WEBHOOKS + 1
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', key('deliveries'), '-inf', now, 'LIMIT', 0, enough)) do
    if not passed[redis.call('HGET', key('webhook', id), 'tenant')] then return id end
  end
end

-- Lends one due webhook to one sender, so a dead receiver ties up one sender however many events await it.
-- After a failure the next event is tried, so an event that the receiver cannot take does not block the others.
function api.take_delivery(given)
  local id = first_due(given.passing_over)
  if not id then return nil end
  redis.call('ZADD', key('deliveries'), now + given.lease, id)
  local webhook = read(key('webhook', id), 'tenant', 'url', 'secret', 'failures')
  local place = webhook.failures % redis.call('ZCARD', key('events', id))
  local event = redis.call('ZRANGE', key('events', id), place, place)[1]
  return { webhook = id, tenant = webhook.tenant, url = webhook.url, secret = webhook.secret, event = event }
end

function api.settle_delivery(given)
  local record, events, pause = key('webhook', given.webhook), key('events', given.webhook), 0
  if not exists(record) then return end
  if given.error then
    pause = math.min(1000 * 2 ^ (redis.call('HINCRBY', record, 'failures', 1) - 1), LONGEST_PAUSE)
    pause = math.max(pause, math.min(given.retry_after or 0, LONGEST_ASKED_PAUSE))
    write(record, { last_error = given.error, disabled = given.gone and now or nil })
    local given_up = redis.call('ZREMRANGEBYSCORE', events, '-inf', given.gone and '+inf' or now - EVENT_LIFE)
    redis.call('HINCRBY', record, 'dropped', given_up)
  else
    redis.call('ZREM', events, given.event)
    redis.call('HSET', record, 'failures', 0)
    redis.call('HDEL', record, 'last_error')
  end
  count('deliveries ' .. (given.error and 'failed' or 'delivered'))
  if exists(events) then
    redis.call('ZADD', key('deliveries'), now + pause, given.webhook)
  else
    redis.call('ZREM', key('deliveries'), given.webhook)
  end
end
