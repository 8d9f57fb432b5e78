-- LedgerStore.claims is one script, joined from the files in this folder. All keys of a space share its hash tag:
--
--   <space>v<id>            a kept value: its slot, then its owner
--   <space>o<index>         an owner's values: a hash from each id to its slot
--   <space>l<id>            the hold that has a value locked
--   <space>l<index><slot>   the hold that has an owner's slot locked
--   <space>h<hold>          a hold: a hash with its "claims" and the "releases" that it has staged, as JSON
local ops = {}
local SLOT_LENGTH = 16

local function kept(space, id)
  local value = redis.call('GET', space .. 'v' .. id)
  if value then return string.sub(value, SLOT_LENGTH + 1), string.sub(value, 1, SLOT_LENGTH) end
end

local function drop(space, id, owner, index)
  if kept(space, id) == owner then redis.call('DEL', space .. 'v' .. id) end
  if index ~= '' then redis.call('HDEL', space .. 'o' .. index, id) end
end

local function keep(space, claim)
  local key, ttl = space .. 'v' .. claim.id, claim.ttlMs
  if ttl == '' then
    redis.call('SET', key, claim.slot .. claim.owner)
  else
    redis.call('SET', key, claim.slot .. claim.owner, 'PX', ttl)
  end
  if claim.index == '' then return end
  -- The list lives as long as the longest-lived value on it.
  local list = space .. 'o' .. claim.index
  local left = redis.call('PTTL', list)
  redis.call('HSET', list, claim.id, claim.slot)
  if ttl == '' then
    if left >= 0 then redis.call('PERSIST', list) end
  elseif left ~= -1 and left < tonumber(ttl) then
    redis.call('PEXPIRE', list, ttl)
  end
end

function ops.drop(space, call)
  for _, value in ipairs(call.values) do drop(space, value.id, value.owner, value.index) end
  return 1
end

function ops.find(space, call)
  local found = {}
  for _, id in ipairs(call.index == '' and call.ids or redis.call('HKEYS', space .. 'o' .. call.index)) do
    local owner, slot = kept(space, id)
    if owner and (call.index == '' or owner == call.owner) then found[#found + 1] = { id, slot, owner } end
  end
  return found
end
