import type { Attempt } from "../cache/network.ts";
import type { Slot } from "../cache/slot.ts";
import { isSameBytes } from "../wire/bytes.ts";
import { parseDate } from "../http/date.ts";
import { type Entry, headerOf, sizeOf } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { isStorable } from "../http/storable.ts";
import type { Core, Hydrated } from "../client/core.ts";
import { addressOf, type Arrival, type ServerPage } from "./page.ts";
import { PageCursors } from "./page_cursors.ts";
import { RecentMap } from "../runtime/recent_map.ts";

interface TrackedArrival extends Arrival {
  /** When its page was made. */
  at: number;
  /**
   * An arrival with a variant is `waiting` until its view names the read. It is then `offered`,
   * until a view claims it or a newer entry replaces it.
   */
  state: "waiting" | "offered" | "spent";
}

/** What the server has sent, for as long as a part of the page may have yet to hydrate. */
export class Arrivals implements Hydrated {
  readonly #core: Core;
  readonly #arrivals = new RecentMap<TrackedArrival>(({ entry }) => sizeOf(entry));
  readonly #cursors: PageCursors;
  /** When the latest page was made, and the latest page from before a `clear()`. */
  #latestAt = -Infinity;
  #clearedAt = -Infinity;

  constructor(core: Core) {
    this.#core = core;
    this.#cursors = new PageCursors(core);
    core.session.onEnd(() => {
      this.#arrivals.clear();
      this.#clearedAt = this.#latestAt;
    });
  }

  add(page: ServerPage): void {
    const { at, arrivals } = page;
    // A router has kept this page from the previous user.
    if (at <= this.#clearedAt) return;
    if (at > this.#latestAt) this.#latestAt = at;
    this.#cursors.note(page);
    for (const arrival of arrivals) {
      const tracked: TrackedArrival = { ...arrival, at, state: "waiting" };
      if (this.#isSuperseded(tracked)) continue;
      this.#arrivals.set(tracked.address, tracked);
      if (tracked.read) this.#offer(tracked, tracked.read);
    }
    // The latest page needs all its entries. Earlier pages mostly share their bytes with memory.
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

  /** Whether this arrival or a later one is known. On going back, a router renders an old page. */
  #isSuperseded({ address, at, entry }: TrackedArrival): boolean {
    const last = this.#arrivals.get(address);
    return !!last && (last.at > at || last.at === at && isSameBytes(last.entry.body, entry.body));
  }

  #offer(arrival: TrackedArrival, read: Read): void {
    const { cache, limits } = this.#core;
    const { entry } = arrival;
    const slot = cache.slot(read);
    const own = slot.latest ?? slot.held;
    const keepsOwn = !!own && this.#isAsNew(own, arrival, slot);
    arrival.state = keepsOwn ? "spent" : "offered";
    if (keepsOwn) {
      // If the bodies differ, only the server can say which is right.
      if (!isSameBytes(own.body, entry.body)) slot.markStale();
    } else {
      // The stored entry is older than the arrival, and a response in flight may be too.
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

  /** Whether the client's `own` entry is probably as new as the arrival. Revalidation checks it. */
  #isAsNew(own: Entry, { entry, at }: TrackedArrival, { tags, loader }: Slot): boolean {
    const { policy } = this.#core;
    if (isSameBytes(own.body, entry.body)) {
      return loader.state.phase === "loading" || policy.isCurrent(own, tags, {});
    }
    const ownSecond = secondOf(own);
    const arrivalSecond = secondOf(entry) ?? Math.floor(at / 1000);
    if (ownSecond !== undefined && !Number.isNaN(arrivalSecond) && ownSecond !== arrivalSecond) {
      return ownSecond > arrivalSecond;
    }
    // An entry that this page requested may be the newer. An entry from storage is older.
    return own.requestedAt > -Infinity && !policy.isInvalidated(own, tags);
  }
}

/** When the server sent `entry`, if it says. */
function secondOf(entry: Entry): number | undefined {
  const date = parseDate(headerOf(entry, "date"));
  return date === undefined ? undefined : date / 1000;
}
