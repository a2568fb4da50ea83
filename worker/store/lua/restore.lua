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

-- A revision that was set aside during the backup may be the restored dataset's newest, which needs no second copy.
function reindex.data(record, fields)
  if tonumber(redis.call('HGET', record, 'revision')) >= revision_of(fields.tenant, fields.name) then discard(record) end
end

function reindex.result(record, fields)
  index_result(fields.id)
end

function reindex.standing(record, fields)
  if revision_of(fields.tenant, fields.dataset) == 0 then return discard(record) end -- deleted during the backup
  redis.call('HDEL', record, 'job')
  upgrade_standing(record)
  local newest = redis.call('HGET', record, 'result_id')
  if newest and exists(key('result', newest)) then
    redis.call('HDEL', key('result', newest), 'superseded', 'expires')
  elseif newest then -- removed during the backup
    redis.call('HDEL', record, 'result_id', 'result_digest', 'revision')
    redis.call('HSET', record, 'tried', 0)
  end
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

-- The count of finished records rises in the same step, so a restore that was cut short goes on from the right one.
function api.reindex(given)
  if reindex[given.kind] then
    redis.call('HDEL', given.record, 'bytes', 'part_bytes', 'spare_bytes')
    charge(given.record)
    reindex[given.kind](given.record, read(given.record, 'tenant', 'id', 'name', 'dataset'))
  end
  redis.call('HSET', key('restoring'), 'finished', given.finished)
end

-- Once every record is there, it is known which results and data are spare. This may be repeated.
function api.review_restored(given)
  local fields = read(given.record, 'tenant', 'id', 'name', 'dataset', 'revision', 'superseded')
  if not fields.tenant then return end
  if given.kind == 'data' then return review_data(fields.tenant, fields.name, fields.revision) end
  local standing = read(standing_key(fields.tenant, fields.dataset, fields.name), 'name', 'result_id')
  if not standing.name then return remove_result(fields.id) end
  if standing.result_id ~= fields.id and not fields.superseded then -- made during the backup
    write(given.record, { superseded = now, expires = now + given.keep })
  end
  review_result(fields.id)
end
