-- Gives the commands of the ledger that cannot run on KEYS[1], a key that does not exist, and changes nothing. Each is
-- tried, since a command may also have been renamed or left out. The last argument of MSET and HSET is one too many.
local key = KEYS[1]
local LEDGER = {
  { 'TIME' },
  { 'GET', key },
  { 'SET', key, 'value', 'XX' },
  { 'MGET', key },
  { 'MSET', key, 'value', key },
  { 'DEL', key },
  { 'PTTL', key },
  { 'PEXPIRE', key, '1' },
  { 'PERSIST', key },
  { 'HGET', key, 'field' },
  { 'HMGET', key, 'field' },
  { 'HGETALL', key },
  { 'HKEYS', key },
  { 'HEXISTS', key, 'field' },
  { 'HSET', key, 'field', 'value', 'field' },
  { 'HDEL', key, 'field' },
}
-- A worker can do without these, and then parks nothing. They are tried in place of the others if ARGV[1] is "sets".
local SETS = {
  { 'ZADD', key, 'XX', '0', 'member' },
  { 'ZRANGEBYLEX', key, '-', '+' },
  { 'ZLEXCOUNT', key, '-', '+' },
  { 'ZREMRANGEBYLEX', key, '-', '+' },
  { 'UNLINK', key },
}
local needed = ARGV[1] == 'sets' and SETS or LEDGER
-- These say that the command is there, though the server takes no writes at present.
local HARMLESS = { 'wrong number', 'READONLY', 'read.only', 'OOM', 'MISCONF', 'NOREPLICAS' }

local function runs(call)
  -- Redis 7 can be asked, which keeps a refusal out of its ACL LOG.
  local asked, allowed = pcall(function() return redis.acl_check_cmd(unpack(call)) end)
  if asked and not allowed then return false end
  local ran, answer = pcall(redis.call, unpack(call))
  if ran then return true end
  for _, pattern in ipairs(HARMLESS) do
    if string.find(type(answer) == 'table' and answer.err or tostring(answer), pattern) then return true end
  end
  return false
end

local lacking = {}
for _, call in ipairs(needed) do
  if not runs(call) then lacking[#lacking + 1] = call[1] end
end
return lacking
