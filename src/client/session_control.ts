import type { ResponseCache } from "../cache/cache.ts";
import { type Journal, POSITIONS_PER_MS } from "../cache/journal.ts";
import type { Monitor } from "../cache/monitor.ts";
import type { PersistentStore } from "../cache/persistent_store.ts";
import type { Transport } from "../cache/transport.ts";
import type { Stream } from "../cache/trust.ts";
import type { Session } from "../session/session.ts";
import type { User } from "../session/user.ts";

/** The parts of a client that hold a user's data. Features add theirs by `session.onEnd`. */
export interface SessionParts {
  readonly session: Session;
  readonly journal: Journal;
  readonly cache: ResponseCache;
  readonly store?: PersistentStore;
  readonly transport: Transport;
  readonly streams: Set<Stream>;
  readonly monitor: Monitor;
}

/** Ends the session at `position` of the journal, and deletes its data. Rejects if storage fails. */
export async function clearSession(
  { session, journal, cache, store, streams, monitor }: SessionParts,
  position: number,
  isLocal: boolean,
): Promise<void> {
  const viewed = [...cache.memory.observed(["*"])].filter(({ subscriptions }) =>
    [...subscriptions].some(({ reader }) => reader.kind === "view")
  );
  // Views that outlive a sign-out go on reading, soon with the next user's cookie.
  for (const { read } of viewed) session.storable.exclude(read.key);
  if (viewed.length) session.storable.excludesViews = true;
  if (streams.size) session.storable.excludesHints = true;
  if (!isLocal) session.storable.excludesAll = true;
  journal.mark("*", Math.max(position, journal.now + 1));
  const reason = new DOMException("The client was cleared", "AbortError");
  // Positions run ahead of a clock that was set back.
  const time = Math.min(Math.floor(position / POSITIONS_PER_MS), Date.now());
  const deleted = store?.clear();
  const ending = session.end({ cause: "clear", reason, time }, () => cache.clear(reason));
  // The stream was opened for the user who has left.
  for (const stream of streams) stream.restart();
  monitor.emit?.({ type: "clear" });
  await Promise.all([deleted, ending]);
}

/** Ends the session, and begins one for `user`. What the former user has stored waits for their return. */
export async function switchSession(
  { session, journal, cache, store, transport, streams, monitor }: SessionParts,
  user: User,
  isLocal: boolean,
): Promise<void> {
  const wasUnnamed = session.user === undefined;
  // The answers to these writes will come too late to be marked in the former user's journal.
  if (transport.writesInFlight) {
    const position = journal.tick();
    journal.mark("*", position);
    store?.saveMarks([["*", position]], "soon");
  }
  // Nobody knows whose the unnamed entries are, and `clear()` will no longer reach them.
  const deleted = wasUnnamed && isLocal ? store?.clear().catch(monitor.failed) : undefined;
  // The other tab may also have deleted the former user's entries, which a late write would undo.
  const left = store?.leave(isLocal && !wasUnnamed ? "write entries" : "drop entries");
  journal.reset();
  const reason = new DOMException("The client's user has changed", "AbortError");
  const ending = session.end({ cause: "switch", reason, time: Date.now(), user }, () => {
    cache.reopen(reason, wasUnnamed);
  });
  for (const stream of streams) stream.restart();
  monitor.emit?.({ type: "user", user: session.user ?? null });
  await Promise.all([deleted, left, ending]);
}
