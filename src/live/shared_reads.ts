import { verdictOf } from "../cache/decisions.ts";
import { type Journal, POSITIONS_PER_MS } from "../cache/journal.ts";
import type { Negotiation } from "../cache/negotiation.ts";
import type { Attempt } from "../cache/network.ts";
import type { PersistentStore } from "../cache/persistent_store.ts";
import { isSameBytes } from "../wire/bytes.ts";
import { type Entry, isOk } from "../http/entry.ts";
import { isStorable } from "../http/storable.ts";
import { ignore } from "../runtime/callbacks.ts";
import { later, within } from "../runtime/timers.ts";

export interface SharingParts {
  /** The client's name. */
  name: string;
  locks: LockManager;
  journal: Journal;
  negotiation: Negotiation;
  store: Pick<PersistentStore, "load" | "flush">;
}

/** How long a tab waits for the one that is reading, which may be frozen, and for storage. */
const PATIENCE = 1000;

/**
 * Makes one request serve all the tabs that an invalidation sends to one key. They take turns under
 * a lock: the first reads and stores, and the others find its entry in storage.
 */
export async function readInTurn(
  { name, locks, journal, negotiation, store }: SharingParts,
  attempt: Attempt,
  tags: string[],
  sendRead: () => Promise<Entry>,
): Promise<Entry> {
  const { read, held, abort } = attempt;
  // What could not be stored last time is not worth waiting for.
  if (!held || !isStorable(held, read, Infinity) || journal.hasClockSlipped) return sendRead();
  const release = await takeTurn(locks, `${name} read ${read.key}`);
  try {
    const stored = await within(PATIENCE, store.load(read));
    abort.signal.throwIfAborted();
    // A request that overlapped our last one may have reached the server before it.
    // An entry that came with a page gets its position later, from the hub, and may be older still.
    const isNewer = stored && stored.position <= stored.receivedAt * POSITIONS_PER_MS &&
      stored.position > (held.receivedAt + 1) * POSITIONS_PER_MS &&
      !journal.hasOvertaken([...tags, ...stored.tags], stored.position);
    // A sign-in page or a refusal may be due to that tab's own credentials.
    const isValue = isNewer && isOk(stored) && verdictOf(stored, held) !== "intercepted";
    if (!isValue || !negotiation.fits(read, stored)) return await sendRead();
    const requestedAt = performance.now() - (Date.now() - stored.position / POSITIONS_PER_MS);
    const { body, json } = isSameBytes(stored.body, held.body) ? held : stored;
    return { ...stored, requestedAt, body, json };
  } finally {
    // By the next task, the answer has been handed to storage.
    later(() => store.flush().then(release), 0);
  }
}

/** Resolves, with a function that ends the turn, once the lock is ours or its holder has had its time. */
async function takeTurn(locks: LockManager, name: string): Promise<() => void> {
  let release = ignore;
  const turn = new Promise<void>((resolve) => release = resolve);
  const granted = new Promise<boolean>((resolve) => {
    const hold = () => {
      resolve(true);
      return turn;
    };
    locks.request(name, hold).catch(() => resolve(true));
  });
  // Otherwise a tab that hangs would delay every later change too.
  if (!await within(PATIENCE, granted)) {
    locks.request(name, { steal: true }, () => turn).catch(ignore);
  }
  return release;
}
