"""The Redis board's keys, and the Lua scripts that act on them atomically.

A run has these keys and no others, each named `<run>:evenflow:<key>`:

    job          string  the problem, the settings, and which slot owns which agent
    epoch        string  the job's digest
    version      string  a fresh random value at every commit, so that a wipe cannot bring an old one back
    turn         string  the slot that is preparing an exclusive commit; it expires
    shared       string  the rule's shared parameters
    slowdowns    string  slow clocks and delayed reads that the fault injector has set
    report       string  the monitor's latest certificate
    history      string  the monitor's record
    coordinator  string  who holds the run's name; it expires
    postings     hash    slot -> what other actors read
    entries      hash    slot -> its agents' state; slot+ -> the amendment to that
    fences       hash    slot -> its latest incarnation: the server's time of the claim, in microseconds
    leases       hash    slot -> when its lease ends, in the server's microseconds
    heartbeats   hash    slot -> process id, steps and the like
    requests     hash    id -> a command from another shell
    replies      hash    id -> the coordinator's answer

A channel with the name of the version key announces each new version.

Any key may be missing, or hold garbage of any type, so a command that meets a wrong type is repeated
after TIDY has deleted such keys. Every write leaves its key with an expiry, so a killed run leaves nothing
for good.

A server limits the size of one argument. So a script takes each value that may be large as a count and that
many pieces, after its other arguments.
"""

from billboard.board import AMENDMENT, LONGEST_TURN

STRINGS = ("job", "epoch", "version", "turn", "shared", "slowdowns", "report", "history", "coordinator")
HASHES = ("postings", "entries", "fences", "leases", "heartbeats", "requests", "replies")
KEYS = STRINGS + HASHES
KEEP_SECONDS = 600
"""How long the keys of a run whose coordinator was killed stay on the server."""

_PRELUDE = f"""
local {", ".join(KEYS)} = unpack(KEYS)
local function get(key) return redis.call('GET', key) or '' end
local function set(key, value) redis.call('SET', key, value, 'EX', {KEEP_SECONDS}) end
local function hset(key, field, value)
  redis.call('HSET', key, field, value)
  redis.call('EXPIRE', key, {KEEP_SECONDS}, 'NX')
end
local function values(at)
  local found = {{}}
  while at <= #ARGV do
    local count = tonumber(ARGV[at])
    found[#found + 1] = count == 1 and ARGV[at + 1] or table.concat(ARGV, '', at + 1, at + count)
    at = at + count + 1
  end
  return unpack(found)
end
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local function digits(number) return string.format('%.0f', number) end
local function renew(slot, incarnation, lease)
  if (tonumber(redis.call('HGET', fences, slot)) or 0) > tonumber(incarnation) then return false end
  hset(fences, slot, incarnation)
  hset(leases, slot, digits(now + lease))
  return true
end
"""

FENCED = -1

TIDY = f"""{_PRELUDE}
local function expect(kind, ...)
  for _, key in ipairs({{...}}) do
    local found = redis.call('TYPE', key).ok
    if found ~= kind and found ~= 'none' then redis.call('DEL', key) end
  end
end
expect('string', {", ".join(STRINGS)})
expect('hash', {", ".join(HASHES)})
"""

PUBLISH = f"""{_PRELUDE}
set(job, values(3))
set(epoch, ARGV[1])
set(version, ARGV[2])
redis.pcall('PUBLISH', version, '')
"""

PUT = f"""{_PRELUDE}
set(ARGV[1], values(2))
"""

SET_ROW = f"""{_PRELUDE}
hset(ARGV[1], ARGV[2], values(3))
"""

CLAIM = f"""{_PRELUDE}
local slot = ARGV[1]
hset(fences, slot, digits(now))
redis.call('HDEL', leases, slot)
return digits(now)
"""

HEARTBEAT = f"""{_PRELUDE}
local slot, incarnation, lease, news = unpack(ARGV)
if not renew(slot, incarnation, lease) then return {FENCED} end
hset(heartbeats, slot, news)
return 1
"""

READ = f"""{_PRELUDE}
local slot, lease, milliseconds = unpack(ARGV)
if milliseconds then
  local left = redis.call('PTTL', turn)
  if left > 0 and left <= {LONGEST_TURN * 1000} and get(turn) ~= slot then return nil end
  redis.call('SET', turn, slot, 'PX', milliseconds)
end
local live, held = {{}}, redis.call('HGETALL', leases)
for i = 1, #held, 2 do
  local left = (tonumber(held[i + 1]) or 0) - now
  if left > 0 and left <= 2 * lease then live[#live + 1] = held[i] end
end
return {{get(version), get(epoch), get(shared), redis.call('HGETALL', postings), live,
        redis.call('HSTRLEN', entries, slot) + redis.call('HSTRLEN', entries, slot .. '{AMENDMENT}'),
        get(slowdowns), digits(now)}}
"""

COMMIT = f"""{_PRELUDE}
local slot, incarnation, lease, their_epoch, exclusive, their_version, continues, next_version =
  unpack(ARGV, 1, 8)
if not renew(slot, incarnation, lease) then return {FENCED} end
if get(turn) == slot then redis.call('DEL', turn) end
if get(epoch) ~= their_epoch or (exclusive == '1' and get(version) ~= their_version) then return 0 end
if continues == '1' and redis.call('HEXISTS', postings, slot) == 0 then return 0 end
redis.call('HLEN', entries)  -- If its type is wrong, fail before the first write.
local posting, entry, record, amendment = values(9)
hset(postings, slot, posting)
if entry ~= '' then
  hset(entries, slot, entry)
  redis.call('HDEL', entries, slot .. '{AMENDMENT}')
end
if amendment ~= '' then hset(entries, slot .. '{AMENDMENT}', amendment) end
if record ~= '' then set(shared, record) end
set(version, next_version)
redis.pcall('PUBLISH', version, '')
return 1
"""

HOLD = f"""{_PRELUDE}
local holder, seconds = unpack(ARGV)
local left = redis.call('TTL', coordinator)
if left >= 0 and left <= tonumber(seconds) and get(coordinator) ~= holder then return 0 end
redis.call('SET', coordinator, holder, 'EX', seconds)  -- A full server refuses only a script's first write.
for _, key in ipairs(KEYS) do
  if key ~= turn and key ~= coordinator then redis.call('EXPIRE', key, {KEEP_SECONDS}) end
end
return 1
"""
