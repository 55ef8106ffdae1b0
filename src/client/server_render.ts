import { type Entry, sizeOf } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { unkeyedOf } from "../http/vary.ts";
import type { Core } from "./core.ts";
import { RecentMap } from "./recent_map.ts";

/** A response that a server render has used. */
export interface Rendered {
  read: Read;
  entry: Entry;
}

/** A stale entry this young was read for this page, as by `preload`. No mount would revalidate it. */
const RECENT = 5000;
/** What one page may need remembered, however little memory the client has. */
const PAGE_BYTES = 16 * 2 ** 20;

/** What server renders have used, by key, for `dehydrate`. */
export function renderedBy(core: Core): RecentMap<Rendered> {
  return core.attached("rendered", () => {
    const rendered = new RecentMap<Rendered>(({ entry }) => sizeOf(entry));
    core.clearing.add(() => rendered.clear());
    return rendered;
  });
}

/** The response for a server render, at once if memory has it. Nothing goes on after its answer. */
export function readForRender(core: Core, read: Read): Entry | Promise<Entry> {
  const note = (entry: Entry) => {
    const rendered = renderedBy(core);
    rendered.set(read.key, { read, entry });
    rendered.shrinkTo(Math.max(core.limits.memoryBytes, PAGE_BYTES));
    return entry;
  };
  const held = usableNow(core, read);
  if (held) return note(held);
  return new Promise((resolve, reject) => {
    core.cache.subscribe(read, {
      kind: "request",
      needs: "whole response",
      next: ({ entry }) => resolve(note(entry)),
      failed: reject,
      ended: reject,
    });
  });
}

function usableNow({ cache, policy, negotiation }: Core, read: Read): Entry | undefined {
  const slot = cache.memory.slots.get(read.key);
  const held = slot?.held;
  if (!held || held.unkeyed !== unkeyedOf(read, held.vary) || "no-cache" in read.wants) return;
  negotiation.refresh(read, held);
  const isRecent = Date.now() - held.receivedAt < RECENT && !policy.isInvalidated(held, slot.tags);
  const isUsable = isRecent || policy.isCurrent(held, slot.tags, read.wants);
  return isUsable && negotiation.fits(read, held) ? held : undefined;
}
