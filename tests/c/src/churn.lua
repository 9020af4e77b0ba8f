-- Churns strings, tables, closures and coroutines, checks each, then runs out of memory and goes on.
local function text(key)
  return string.rep(string.char(97 + key % 26), key * 7 % 300) .. key
end

local live, checked = {}, 0
for step = 1, 6000 do
  local slot = step * 31 % 200
  local old = live[slot]
  if old then
    assert(old.text == text(old.key) and old.recall() == old.key)
    for at, item in ipairs(old.items) do assert(item == old.key + at) end
    checked = checked + 1
  end
  local items = {}
  for at = 1, step % 40 do items[at] = step + at end
  live[slot] = { key = step, text = text(step), items = items, recall = function() return step end }
end

local words = {}
for word in coroutine.wrap(function()
  for key = 500, 1, -1 do coroutine.yield(("w%04d"):format(key)) end
end) do
  words[#words + 1] = word
end
table.sort(words)
local digits, count = table.concat(words, " "):gsub("w0*", "")
assert(digits:sub(1, 6) == "1 2 3 " and digits:sub(-7) == "499 500")

local _, refusal = pcall(function()
  local hoard = {}
  for key = 1, 100000 do hoard[key] = text(key) end
end)
collectgarbage()
for _, kept in pairs(live) do assert(kept.text == text(kept.key)) end

return ("%s, %d records, %d words, %s"):format(_VERSION, checked, count, refusal)
