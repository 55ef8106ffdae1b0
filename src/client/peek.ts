import { isOk } from "../http/entry.ts";
import { isUnreadable, toJson } from "../http/json.ts";
import { isRead, type ReadInit } from "../http/read.ts";
import type { Core } from "./core.ts";

/** The JSON that memory holds for a read, with its optimistic updates. */
export function peek<T>(core: Core, input: RequestInfo | URL, init?: ReadInit): T | undefined {
  const { memory, overlay } = core.cache;
  // The hot path: a plain path is its own key, and only the slot is loaded from memory.
  const slot = init ? undefined : memory.slots.get(input as string);
  if (slot?.peekedRevision !== overlay.revision) return lookUp(core, input, init) as T;
  memory.touch(slot);
  return slot.peeked as T;
}

function lookUp(core: Core, input: RequestInfo | URL, init?: ReadInit): unknown {
  if (!isRead(input, init)) return;
  const { policy, negotiation, cache: { memory, overlay } } = core;
  const read = core.describe(input, init);
  const slot = memory.slots.get(read.key);
  const held = slot?.held;
  if (!held || !isOk(held) || !policy.matches(held, read) || isUnreadable(held)) return;
  memory.touch(slot);
  const shown = overlay.apply(read, held);
  const json = isUnreadable(shown) ? undefined : toJson(shown, read);
  // Reading the clock would cost more than all of the hot path, so an age limit that was asked for
  // keeps an entry off it.
  const hasAgeLimit = core.options.limits?.maxAge !== undefined;
  if (!hasAgeLimit && !held.unkeyed && !negotiation.concerns(read, held)) {
    slot.peeked = json;
    slot.peekedRevision = overlay.revision;
  }
  return json;
}
