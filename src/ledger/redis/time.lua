-- The time of the server that has KEYS[1], in whole epoch milliseconds.
local time = redis.call('TIME')
return string.format('%d', time[1] * 1000 + math.floor(time[2] / 1000))
