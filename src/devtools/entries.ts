import type { Core } from "../client/core.ts";
import { sizeOf } from "../http/entry.ts";
import { isFresh } from "../http/freshness.ts";
import type { Slot } from "../cache/slot.ts";
import { spellings } from "../wire/tags.ts";
import { button } from "./dom.ts";
import { contains, formatAge, formatBytes, formatTags, formatUrl } from "./format.ts";
import { TableView } from "./table.ts";

// A slot's `read.key` and `read.variant` hold header values, and must never be shown.
export function entryTable(core: Core, invalidate: (slots: Slot[]) => void): TableView<Slot> {
  return new TableView({
    title: "Entries",
    columns: ["URL", "Tags", "State", "Age", "Size", "Observers", "Action"],
    describe(slot, filter) {
      const { held } = slot;
      const state = stateOf(core, slot);
      // An encoded tag is held in both spellings, of which the decoded one is shown.
      const tags = new Set(held?.tags);
      for (const tag of tags) if (tags.has(spellings(tag)[1]!)) tags.delete(tag);
      return {
        tone: state,
        cells: [
          formatUrl(slot.read.url, core.origin),
          formatTags([...tags], filter),
          state,
          held ? formatAge(Date.now() - held.receivedAt) : "",
          held ? formatBytes(sizeOf(held)) : "",
          `${slot.subscriptions.size}`,
        ],
      };
    },
    action: (slot) => button("Invalidate", () => invalidate([slot])),
  });
}

/** The slots whose URL or tags hold `filter`: observed ones first, and then the newest. */
export function findEntries({ cache: { memory }, origin }: Core, filter: string): Slot[] {
  const idle: Slot[] = [];
  const observed: Slot[] = [];
  for (const slot of memory.slots.values()) {
    if (
      !filter || contains(formatUrl(slot.read.url, origin), filter) ||
      slot.tags.some((tag) => contains(tag, filter))
    ) (slot.subscriptions.size ? observed : idle).push(slot);
  }
  return idle.concat(observed).reverse();
}

function stateOf(core: Core, slot: Slot): string {
  const { held, latest = held } = slot;
  if (latest && latest.head.status >= 400) return "error";
  if (!held) return latest ? "uncached" : slot.isIdle ? "expired" : "loading";
  if (core.cache.overlay.apply(slot.read, held) !== held) return "optimistic";
  if (core.journal.touched(slot.tags, held.position)) return "invalidated";
  if (isFresh(held, {}, Date.now())) return "fresh";
  return core.policy.isVouchedFor(held) ? "vouched" : "stale";
}
