-- SortedSets.call. Every member has the score 0, so Redis orders them by their bytes. The version is one more member,
-- behind a "!", which sorts before every letter.
local key, call = KEYS[1], cjson.decode(ARGV[1])
-- Lua cannot unpack many more arguments than this.
local ADDED_AT_ONCE = 2000

local held = redis.call('ZRANGEBYLEX', key, '[!', '("', 'LIMIT', '0', '1')[1]
local version = held and string.sub(held, 2) or ''
local repeated = call.version and version == call.version.next
if call.version and not repeated and version ~= call.version.expected then return { version, {}, {} } end

if not repeated then
  if call.clear then
    -- Unlike DEL, it frees the members in the background.
    redis.call('UNLINK', key)
    version = ''
  end
  local remove, add = call.remove, call.add
  for i = 1, #remove, 2 do
    redis.call('ZREMRANGEBYLEX', key, remove[i], remove[i + 1])
  end
  if call.version then
    if version ~= '' then redis.call('ZREMRANGEBYLEX', key, '[!', '("') end
    version = call.version.next
    if version ~= '' then add[#add + 1] = '!' .. version end
  end
  for first = 1, #add, ADDED_AT_ONCE do
    local args, size = {}, 0
    for i = first, math.min(first + ADDED_AT_ONCE - 1, #add) do
      args[size + 1], args[size + 2], size = '0', add[i], size + 2
    end
    redis.call('ZADD', key, unpack(args))
  end
end

local read, count = {}, {}
for i, span in ipairs(call.read) do
  read[i] = redis.call('ZRANGEBYLEX', key, span[1], span[2], 'LIMIT', '0', span[3])
end
for i, span in ipairs(call.count) do
  count[i] = redis.call('ZLEXCOUNT', key, span[1], span[2])
end
return { version, read, count }
