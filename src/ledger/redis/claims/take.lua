local function locks_of(space, claims)
  local locks = {}
  for _, claim in ipairs(claims) do
    locks[#locks + 1] = space .. 'l' .. claim.id
    if claim.index ~= '' then locks[#locks + 1] = space .. 'l' .. claim.index .. claim.slot end
  end
  return locks
end

-- Removes a hold, and gives what it had.
local function unlock(space, hold)
  local key = space .. 'h' .. hold
  local stored = redis.call('HMGET', key, 'claims', 'releases')
  if not stored[1] and not stored[2] then return {}, {} end
  local claims = stored[1] and cjson.decode(stored[1]) or {}
  for _, lock in ipairs(locks_of(space, claims)) do redis.call('DEL', lock) end
  redis.call('DEL', key)
  return claims, stored[2] and cjson.decode(stored[2]) or {}
end

local function contest(space, claims, locks)
  local rivals, taken, owners = {}, {}, {}
  for _, lock in ipairs(locks) do rivals[#rivals + 1] = redis.call('GET', lock) or nil end
  if #rivals == 0 then
    for i, claim in ipairs(claims) do
      -- Two owners in one command compete too.
      owners[claim.id] = owners[claim.id] or kept(space, claim.id) or claim.owner
      if owners[claim.id] ~= claim.owner then taken[#taken + 1] = i - 1 end
    end
  end
  return { rivals, taken }, #rivals + #taken == 0
end

function ops.take(space, call)
  unlock(space, call.hold)
  local locks = locks_of(space, call.claims)
  local answer, won = contest(space, call.claims, locks)
  if won and #locks > 0 then
    for _, lock in ipairs(locks) do redis.call('SET', lock, call.hold) end
    redis.call('HSET', space .. 'h' .. call.hold, 'claims', cjson.encode(call.claims))
  end
  return answer
end

function ops.add(space, call)
  local answer, won = contest(space, call.claims, locks_of(space, call.claims))
  if won then
    for _, claim in ipairs(call.claims) do keep(space, claim) end
  end
  return answer
end
