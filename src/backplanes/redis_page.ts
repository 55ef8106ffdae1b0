import { MAX_PAGE_BYTES } from "./link.ts";

/** How many entries are read at a time where scripts are forbidden. Each may hold a megabyte. */
export const MAX_UNMEASURED_ENTRIES = 32;

/**
 * XRANGE or XREVRANGE with a limit in bytes, which Redis itself lacks. Its arguments are the command,
 * the two ends and a count. The first entry is not measured, since a reader has that already.
 */
export const PAGE_SCRIPT = `
local page, bytes, from = {}, 0, ARGV[2]
repeat
  local count = math.min(#page + 3, 64)
  local step = redis.call(ARGV[1], KEYS[1], from, ARGV[3], "COUNT", count)
  for at = math.min(#page + 1, 2), #step do
    table.insert(page, step[at])
    from = step[at][1]
    for _, text in ipairs(#page > 1 and step[at][2] or {}) do bytes = bytes + #text end
    if #page >= tonumber(ARGV[4]) or bytes >= ${MAX_PAGE_BYTES} then return page end
  end
until #step < count
return page`;
