import { readOutcome } from "../cache/decisions.ts";
import { type Journal, POSITIONS_PER_MS } from "../cache/journal.ts";
import type { Negotiation } from "../cache/negotiation.ts";
import type { Attempt } from "../cache/network.ts";
import type { PersistentStore } from "../cache/persistent_store.ts";
import { isSameBytes } from "../wire/bytes.ts";
import { type Entry, isOk } from "../http/entry.ts";
import { isStorable } from "../http/storable.ts";
import { acquireLock } from "../runtime/lock.ts";
import { later, within } from "../runtime/timers.ts";

export interface SharingParts {
  /** The client's name. */
  name: string;
  locks: LockManager;
  journal: Journal;
  negotiation: Negotiation;
  store: Pick<PersistentStore, "load" | "flush">;
}

/** How long a tab waits for storage, and for the tab that is reading, which may be frozen. */
const TURN_TIMEOUT_MS = 1000;

/**
 * Makes one request serve all the tabs that an invalidation sends to one key. They take turns under
 * a lock: the first reads and stores, and the others find its entry in storage.
 */
export async function readInTurn(
  { name, journal, negotiation, store }: SharingParts,
  attempt: Attempt,
  tags: string[],
  sendRead: () => Promise<Entry>,
): Promise<Entry> {
  const { read, held, abort } = attempt;
  // If the last response could not be stored, the other tab's will not be either.
  if (!held || !isStorable(held, read, Infinity) || journal.hasClockSlipped) return sendRead();
  const release = await acquireLock(`${name} read ${read.key}`, TURN_TIMEOUT_MS);
  try {
    const stored = await within(TURN_TIMEOUT_MS, store.load(read));
    abort.signal.throwIfAborted();
    // A request that overlapped this tab's last request may have reached the server first.
    // A hydrated entry gets its position after it was received, and may be older still.
    const isNewer = stored && stored.position <= stored.receivedAt * POSITIONS_PER_MS &&
      stored.position > (held.receivedAt + 1) * POSITIONS_PER_MS &&
      !journal.hasOvertaken([...tags, ...stored.tags], stored.position);
    // A sign-in page or a refusal may be due to that tab's own credentials.
    const isValue = isNewer && isOk(stored) && readOutcome(stored, held) !== "intercepted";
    if (!isValue || !negotiation.fits(read, stored)) return await sendRead();
    const requestedAt = performance.now() - (Date.now() - stored.position / POSITIONS_PER_MS);
    const { body, json } = isSameBytes(stored.body, held.body) ? held : stored;
    return { ...stored, requestedAt, body, json };
  } finally {
    // By the next task, the answer has been handed to storage.
    later(() => store.flush().then(release), 0);
  }
}
