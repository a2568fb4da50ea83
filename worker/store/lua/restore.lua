-- Rebuilds what a backup leaves out because it follows from the records: indexes, lines and stored bytes.

local reindex = {}

function reindex.job(record, fields)
  local job = read(record, 'status', 'sequence', 'expires')
  local tenant = key('tenant', fields.tenant)
  redis.call('HSET', tenant, 'sequence', math.max(redis.call('HGET', tenant, 'sequence') or 0, job.sequence))
  index_job(fields.id)
  if is_unfinished(job.status) then enqueue(fields.id) else redis.call('ZADD', key('expiry'), job.expires, fields.id) end
end

function reindex.dataset(record, fields)
  local counters, revision = key('revisions', fields.tenant), revision_of(fields.tenant, fields.name)
  redis.call('HSET', counters, fields.name, math.max(redis.call('HGET', counters, fields.name) or 0, revision))
  redis.call('SADD', key('tenant', fields.tenant, 'datasets'), fields.name)
end

function reindex.standing(record, fields)
  if revision_of(fields.tenant, fields.dataset) == 0 then return discard(record) end -- deleted during the backup
  redis.call('HDEL', record, 'job')
  redis.call('SADD', key('analyses', fields.tenant, fields.dataset), fields.name)
  schedule(record)
end

function reindex.fit(record, fields)
  redis.call('SADD', key('tenant', fields.tenant, 'fits'), fields.name)
end

function reindex.webhook(record, fields)
  redis.call('SADD', key('tenant', fields.tenant, 'webhooks'), fields.id)
  if exists(key('events', fields.id)) then redis.call('ZADD', key('deliveries'), now, fields.id) end
end

function api.reindex(given)
  redis.call('HDEL', given.record, 'bytes', 'part_bytes')
  charge(given.record)
  reindex[given.kind](given.record, read(given.record, 'tenant', 'id', 'name', 'dataset'))
end
