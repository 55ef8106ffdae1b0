import type { Attempt } from "../cache/network.ts";
import type { Slot } from "../cache/slot.ts";
import { isSameBytes } from "../wire/bytes.ts";
import { parseDate } from "../http/date.ts";
import { type Entry, headerOf, sizeOf } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { isStorable } from "../http/storable.ts";
import type { Core, Hydrated } from "../client/core.ts";
import { addressOf, type Arrival, type Page } from "./page.ts";
import { PageCursors } from "./page_cursors.ts";
import { RecentMap } from "../client/recent_map.ts";

interface Kept extends Arrival {
  /** When its page was made. */
  at: number;
  /**
   * One with a variant is `waiting` for its view. It is then `offered`, until a view has claimed it
   * or something newer has come.
   */
  state: "waiting" | "offered" | "spent";
}

/** What the server has sent, for as long as a part of the page may have yet to hydrate. */
export class Arrivals implements Hydrated {
  readonly #core: Core;
  readonly #arrivals = new RecentMap<Kept>(({ entry }) => sizeOf(entry));
  readonly #cursors: PageCursors;
  /** When the latest page was made, and the latest of those from before a `clear()`. */
  #latestAt = -Infinity;
  #clearedAt = -Infinity;

  constructor(core: Core) {
    this.#core = core;
    this.#cursors = new PageCursors(core);
    core.clearing.add(() => {
      this.#arrivals.clear();
      this.#clearedAt = this.#latestAt;
    });
  }

  add(page: Page): void {
    const { at, arrivals } = page;
    // A router has kept it, and it belongs to the user who has left.
    if (at <= this.#clearedAt) return;
    if (at > this.#latestAt) this.#latestAt = at;
    this.#cursors.note(page);
    for (const arrival of arrivals) {
      const kept: Kept = { ...arrival, at, state: "waiting" };
      if (this.#isSuperseded(kept)) continue;
      this.#arrivals.set(kept.address, kept);
      if (kept.read) this.#offer(kept, kept.read);
    }
    // The latest page needs all of its own. Earlier ones mostly share their bytes with memory.
    const latest = arrivals.reduce((bytes, { entry }) => bytes + sizeOf(entry), 0);
    this.#arrivals.shrinkTo(Math.max(latest, this.#core.limits.memoryBytes / 2));
  }

  rendered(read: Read, by?: "a view that waits"): Entry | undefined {
    const arrival = this.#arrivals.get(addressOf(read));
    return arrival?.rendered && (by || !arrival.late) ? arrival.entry : undefined;
  }

  unclaimed(read: Read): Entry | undefined {
    const arrival = this.#arrivals.get(addressOf(read));
    if (arrival?.state === "waiting") this.#offer(arrival, read);
    if (arrival?.state !== "offered" || !arrival.rendered) return;
    const slot = this.#core.cache.memory.slots.get(read.key);
    const own = slot?.latest ?? slot?.held;
    if (!own || own === arrival.entry) return arrival.entry;
    arrival.state = "spent";
  }

  claim(read: Read): void {
    const arrival = this.#arrivals.get(addressOf(read));
    if (arrival) arrival.state = "spent";
  }

  confirm(attempt: Attempt, slot: Slot): Promise<Entry | undefined> | undefined {
    return this.#cursors.confirm(attempt, slot);
  }

  /** Whether it has come before, or a later one has. On going back, a router renders an old page. */
  #isSuperseded({ address, at, entry }: Kept): boolean {
    const last = this.#arrivals.get(address);
    return !!last && (last.at > at || last.at === at && isSameBytes(last.entry.body, entry.body));
  }

  #offer(arrival: Kept, read: Read): void {
    const { cache, limits } = this.#core;
    const { entry } = arrival;
    const slot = cache.slot(read);
    const own = slot.latest ?? slot.held;
    const isOutranked = !!own && this.#outranks(own, arrival, slot);
    arrival.state = isOutranked ? "spent" : "offered";
    if (isOutranked) {
      // If they differ, only the server can say which is right.
      if (!isSameBytes(own.body, entry.body)) slot.doubt();
    } else {
      // What storage gives is older, and a revalidation of `own` may be.
      if (own || slot.loader.state.phase === "restoring") slot.loader.cancel();
      if (isStorable(entry, read, limits.entryBytes)) slot.adopt(entry);
      else {
        slot.retag(entry);
        slot.replace(entry);
      }
      for (const subscription of [...slot.subscriptions]) {
        if (subscription.last) slot.show(subscription, entry, "memory", true);
      }
    }
    if (own) slot.refresh(false);
    slot.release();
  }

  /** Whether the client's `own` entry is likely to be no older. A wrong guess is revalidated. */
  #outranks(own: Entry, { entry, at }: Kept, { tags, loader }: Slot): boolean {
    const { policy } = this.#core;
    if (isSameBytes(own.body, entry.body)) {
      return loader.state.phase === "loading" || policy.isCurrent(own, tags, {});
    }
    const ours = secondOf(own);
    const theirs = secondOf(entry) ?? Math.floor(at / 1000);
    if (ours !== undefined && !Number.isNaN(theirs) && ours !== theirs) return ours > theirs;
    // What this page has read may well be the newer. What it found in storage is older.
    return own.requestedAt > -Infinity && !policy.isInvalidated(own, tags);
  }
}

/** When the server sent `entry`, if it says. */
function secondOf(entry: Entry): number | undefined {
  const date = parseDate(headerOf(entry, "date"));
  return date === undefined ? undefined : date / 1000;
}
