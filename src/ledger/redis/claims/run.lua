-- KEYS has each call's space, and ARGV[1] the calls as JSON.
local answers = {}
for i, call in ipairs(cjson.decode(ARGV[1])) do answers[i] = ops[call.op](KEYS[i], call) end
return answers
