-- LedgerStore.beat. The hash maps each session to "<deadline> <timeout>", and the empty name to the time of the last
-- beat by anyone.
local key, session, timeout, action, retired = KEYS[1], ARGV[1], tonumber(ARGV[2]), ARGV[3], ARGV[4]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local silence = now - (tonumber(redis.call('HGET', key, '')) or now)
-- The caller's own pauses between beats are shorter than this, and are no outage.
local usual = math.min(timeout / 2, 2500)
redis.call('HSET', key, '', string.format('%d', now))
redis.call('PEXPIRE', key, 7 * 24 * 3600 * 1000)

local function extend(id, by)
  redis.call('HSET', key, id, string.format('%d %d', now + by, by))
end

if retired ~= '' then redis.call('HDEL', key, retired) end
if action == 'close' then
  redis.call('HDEL', key, session)
elseif action == 'open' or redis.call('HEXISTS', key, session) == 1 then
  extend(session, timeout)
end

local living = {}
local fields = redis.call('HGETALL', key)
for i = 1, #fields, 2 do
  local id = fields[i]
  if id ~= '' then
    local deadline, own = string.match(fields[i + 1], '(%d+) (%d+)')
    if silence > math.max(tonumber(own) / 2, usual) then
      extend(id, tonumber(own))
      living[#living + 1] = id
    elseif tonumber(deadline) >= now then
      living[#living + 1] = id
    else
      redis.call('HDEL', key, id)
    end
  end
end
return living
