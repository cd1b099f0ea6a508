"""The Redis board's keys, and the Lua scripts that act on them atomically.

A run has these keys and no others, each named `<run>:evenflow:<key>`:

    job          string  the problem, the settings, and which slot owns which agent
    coming       string  before the run begins: the job's digest, so that actors can load the job
    epoch        string  the job's digest
    version      string  its id in `bell`, then random bytes, so that a wipe cannot bring an old one back
    commits      string  the number of commits
    arrivals     string  the number of those that a round of the rule lacked
    rounds       string  how often every live actor has committed
    earlier      string  the rounds and the commits before the latest wipe
    shared       string  the rule's shared parameters
    sum          string  what the postings added up to when an actor last read them all
    slowdowns    string  slow clocks, delayed reads and sleeps that the fault injector has set
    report       string  the monitor's latest certificate
    history      string  the monitor's record
    coordinator  string  who holds the run's name; it expires
    postings     hash    slot -> what other actors read
    entries      hash    slot -> its agents' state; slot~ -> the edit of that; slot+ -> the amendment
    manifests    hash    "job" or a key of entries -> the pieces of a value that is too large to be there
    pieces       hash    such a key, a colon and a digest -> one piece
    fences       hash    slot -> its latest incarnation, which each claim raises
    heartbeats   hash    slot -> process id, steps and the like
    requests     hash    id -> a command from another shell
    replies      hash    id -> the coordinator's answer
    staleness    hash    a number of commits -> how many steps had not seen that many
    unstepped    set     the slots that have yet to commit in this round
    leases       zset    the slots, by when their leases end, in the server's microseconds
    bell         stream  the latest version, for which actors wait with XREAD
    sum_bell     stream  likewise, the latest version that a sum brought
    round_bell   stream  likewise, the latest version that a new round or a job brought

Any key may be missing, or hold garbage of any type, so a command that meets a wrong type is repeated
after TIDY has deleted such keys. Every write leaves its key with an expiry, so a killed run leaves nothing
for good.

A server limits the size of one argument. So a script takes each value that may be large as a count and that
many parts, after its other arguments. A count of 0 is followed by a manifest: see the module `pieces`.
"""

from billboard.board import AMENDMENT, EDIT, MONITOR, ROUND_BYTES

BELLS = ("bell", "sum_bell", "round_bell")
"""One for each kind of `Change`."""
TYPES = {
    "string": (
        *("job", "coming", "epoch", "version", "commits", "arrivals", "rounds", "earlier"),
        *("shared", "sum", "slowdowns", "report", "history", "coordinator"),
    ),
    "hash": (
        *("postings", "entries", "manifests", "pieces", "fences"),
        *("heartbeats", "requests", "replies", "staleness"),
    ),
    "set": ("unstepped",),
    "zset": ("leases",),
    "stream": BELLS,
}
KEYS = tuple(key for keys in TYPES.values() for key in keys)
KEEP_SECONDS = 600
"""How long the keys of a run whose coordinator was killed stay on the server."""
FENCED, PIECES_LOST = -1, -2

_PRELUDE = f"""
local {", ".join(KEYS)} = unpack(KEYS)
local function get(key) return redis.call('GET', key) or '' end
local function set(key, value) redis.call('SET', key, value, 'EX', {KEEP_SECONDS}) end
local function keep(key) redis.call('EXPIRE', key, {KEEP_SECONDS}, 'NX') end
local function hset(key, field, value)
  redis.call('HSET', key, field, value)
  keep(key)
end
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local function digits(number) return string.format('%.0f', number) end
local function count_of(key)
  local text = get(key)
  return #text < 16 and tonumber(string.match(text, '^%d+$')) or 0
end
"""

_VALUES = """
-- A value is its bytes, or a table that holds its manifest.
local function values(at)
  local found = {}
  while at <= #ARGV do
    local count = tonumber(ARGV[at])
    found[#found + 1] = count == 0 and {ARGV[at + 1]} or count == 1 and ARGV[at + 1]
      or table.concat(ARGV, '', at + 1, at + count)
    at = at + math.max(count, 1) + 1
  end
  return unpack(found)
end
local function lost(name, value)
  for digest in string.gmatch(type(value) == 'table' and value[1] or '', ' (%x+)') do
    if redis.call('HEXISTS', pieces, name .. ':' .. digest) == 0 then return true end
  end
end
local function set_entry(name, value)
  if type(value) == 'table' then hset(manifests, name, value[1]) else redis.call('HDEL', manifests, name) end
  if type(value) == 'string' then hset(entries, name, value) else redis.call('HDEL', entries, name) end
end
local function set_job(value)
  if type(value) == 'table' then
    hset(manifests, 'job', value[1])
    redis.call('DEL', job)
  else
    set(job, value)
    redis.call('HDEL', manifests, 'job')
  end
end
"""

_WRITING = """
local function renew(slot, incarnation, lease)
  if (tonumber(redis.call('HGET', fences, slot)) or 0) > tonumber(incarnation) then return false end
  hset(fences, slot, incarnation)
  redis.call('ZADD', leases, digits(now + lease), slot)
  keep(leases)
  return true
end
local function ring(stream, id)
  local rung = redis.pcall('XADD', stream, 'MAXLEN', 1, id, '', '')
  if type(rung) ~= 'string' then
    redis.call('DEL', stream)
    rung = redis.call('XADD', stream, id, '', '')
  end
  keep(stream)
  return rung
end
local function advance(random, change)
  local id = ring(bell, '*')
  if change >= 1 then ring(sum_bell, id) end
  if change >= 2 then ring(round_bell, id) end
  set(version, id .. ' ' .. random)
end
"""

TIDY = f"""{_PRELUDE}
local function expect(kind, ...)
  for _, key in ipairs({{...}}) do
    local found = redis.call('TYPE', key).ok
    if found ~= kind and found ~= 'none' then redis.call('DEL', key) end
  end
end
""" + "\n".join(f"expect('{kind}', {', '.join(keys)})" for kind, keys in TYPES.items())

PUBLISH = f"""{_PRELUDE}{_VALUES}{_WRITING}
local value = values(3)
if lost('job', value) then return {PIECES_LOST} end
set_job(value)
set(epoch, ARGV[1])
advance(ARGV[2], 2)
"""

PUT = f"""{_PRELUDE}{_VALUES}
if ARGV[1] == job then set_job(values(2)) else set(ARGV[1], values(2)) end
"""

SET_ROW = f"""{_PRELUDE}{_VALUES}
local key, field, value = ARGV[1], ARGV[2], values(3)
if key == entries then set_entry(field, value)
elseif value then hset(key, field, value)
else redis.call('HDEL', key, field) end
"""

MAKE_ROOM = f"""{_PRELUDE}
local name, manifest = unpack(ARGV)
local wanted, held, lacking = {{}}, {{}}, {{}}
for digest in string.gmatch((redis.call('HGET', manifests, name) or '') .. ' ' .. manifest, ' (%x+)') do
  wanted[name .. ':' .. digest] = true
end
for _, field in ipairs(redis.call('HKEYS', pieces)) do
  if wanted[field] then held[field] = true
  elseif string.sub(field, 1, #name + 1) == name .. ':' then redis.call('HDEL', pieces, field) end
end
for digest in string.gmatch(manifest, ' (%x+)') do
  if not held[name .. ':' .. digest] then lacking[#lacking + 1] = digest end
end
return lacking
"""
"""Deletes a value's pieces that neither its manifest nor the next one lists, and returns those to send."""

CLAIM = f"""{_PRELUDE}
local slot, fence = ARGV[1], tonumber(redis.call('HGET', fences, ARGV[1])) or 0
local incarnation = digits(math.max(fence < 2^52 and math.floor(fence) + 1 or 0, tonumber(ARGV[2])))
hset(fences, slot, incarnation)
redis.call('ZREM', leases, slot)
return incarnation
"""

HEARTBEAT = f"""{_PRELUDE}{_WRITING}
local slot, incarnation, lease, status = unpack(ARGV)
if not renew(slot, incarnation, lease) then return {FENCED} end
hset(heartbeats, slot, status)
return 1
"""

READ = f"""{_PRELUDE}
local slot, lease, whole, bare = ARGV[1], ARGV[2], ARGV[3] == '1', ARGV[4] == '1'
local names, size = {{slot, slot .. '{EDIT}', slot .. '{AMENDMENT}'}}, 0
for at, manifest in ipairs(redis.call('HMGET', manifests, unpack(names))) do
  size = size + redis.call('HSTRLEN', entries, names[at])
    + (tonumber(string.match(manifest or '', '^%d+')) or 0)
end
local from, to = '(' .. digits(now), digits(now + 2 * lease)
local live = whole and redis.call('ZRANGEBYSCORE', leases, from, to) or {{}}
local small = redis.call('MGET', version, epoch, slowdowns, commits, arrivals, rounds)
local view = {{small, live, size, digits(now)}}
if not bare then
  view[5] = redis.call('MGET', shared, sum)
  view[6] = whole and redis.call('HGETALL', postings) or {{slot, redis.call('HGET', postings, slot)}}
end
return view
"""
"""Returns a view. A `bare` one lacks the values that may be large, which plain commands copy much sooner."""

LIVE = f"""{_PRELUDE}
return redis.call('ZRANGEBYSCORE', leases, '(' .. digits(now), digits(now + 2 * ARGV[1]))
"""

_COUNTING = f"""
local function ends_round(slot)
  if redis.call('SCARD', unstepped) == 0 then
    redis.call('SADD', unstepped, slot, unpack(redis.call('ZRANGEBYSCORE', leases, digits(now), '+inf')))
    keep(unstepped)
  end
  redis.call('SREM', unstepped, slot, '{MONITOR}')
  for other in function() return redis.call('SRANDMEMBER', unstepped) or nil end do
    if (tonumber(redis.call('ZSCORE', leases, other)) or 0) > now then return false end
    redis.call('SREM', unstepped, other)
  end
  return true
end
local function count_staleness(unseen)
  local key = string.sub(unseen, 1, 3) .. string.rep('0', #unseen - 3)
  local steps = redis.pcall('HINCRBY', staleness, key, 1)
  if type(steps) ~= 'number' or steps == 1 then hset(staleness, key, 1) end
end
"""

COMMIT = f"""{_PRELUDE}{_VALUES}{_WRITING}{_COUNTING}
local slot, incarnation, lease, their_epoch, continues, arrives, seen, random = unpack(ARGV, 1, 8)
if not renew(slot, incarnation, lease) then return {FENCED} end
if get(epoch) ~= their_epoch or (redis.call('HEXISTS', postings, slot) == 0 and continues == '1') then
  return nil
end
redis.call('HLEN', entries)  -- If a type is wrong, fail before the first write.
redis.call('HLEN', manifests)
redis.call('HLEN', staleness)
redis.call('SCARD', unstepped)
local counts = {{count_of(commits) + 1, count_of(arrivals) + arrives, count_of(rounds)}}
local posting, record, base, edit, amendment = values(9)
if lost(slot, base) or lost(slot .. '{EDIT}', edit) then return nil end
hset(postings, slot, posting)
if base ~= '' then set_entry(slot, base) end
if base ~= '' or edit ~= '' then set_entry(slot .. '{EDIT}', edit ~= '' and edit) end
if base ~= '' or edit ~= '' or amendment ~= '' then
  set_entry(slot .. '{AMENDMENT}', amendment ~= '' and amendment)
end
if record ~= '' then set(shared, record) end
set(commits, digits(counts[1]))
set(arrivals, digits(counts[2]))
if ends_round(slot) then
  counts[3] = counts[3] + 1
  set(rounds, digits(counts[3]))
end
if seen ~= '' and tonumber(seen) < counts[1] then count_staleness(digits(counts[1] - 1 - seen)) end
advance(random, 0)
return counts
"""

POST_SUM = f"""{_PRELUDE}{_VALUES}{_WRITING}
local their_epoch, their_round, change, random = unpack(ARGV, 1, 4)
if get(epoch) ~= their_epoch or redis.call('GETRANGE', sum, 0, {ROUND_BYTES - 1}) ~= their_round then
  return nil
end
local counts, data, record = {{count_of(commits), count_of(arrivals), count_of(rounds)}}, values(5)
set(sum, data)
if record ~= '' then set(shared, record) end
advance(random, tonumber(change))
return counts
"""

HOLD = f"""{_PRELUDE}
local holder, seconds = unpack(ARGV)
local left = redis.call('TTL', coordinator)
if left >= 0 and left <= tonumber(seconds) and get(coordinator) ~= holder then return 0 end
redis.call('SET', coordinator, holder, 'EX', seconds)  -- A full server refuses only a script's first write.
for _, key in ipairs(KEYS) do
  if key ~= coordinator then redis.call('EXPIRE', key, {KEEP_SECONDS}) end
end
return 1
"""

RELEASE = f"""{_PRELUDE}
if get(coordinator) == '' or get(coordinator) == ARGV[1] then redis.call('UNLINK', unpack(KEYS)) end
"""

IS_RECENT = "return redis.REDIS_VERSION ~= nil"
"""Scripts can read the server's version from Redis 7 on, which is also the first with all commands used."""
