import type { Entry } from "../http/entry.ts";
import { toEntry, unknownStart } from "../http/to_entry.ts";
import type { Session } from "../session/session.ts";
import type { RequestReason, Source } from "./events.ts";
import type { Monitor } from "./monitor.ts";
import type { Negotiation } from "./negotiation.ts";
import type { Overlay } from "./overlay.ts";
import type { Policy, Usability } from "./policy.ts";
import { readsOnce } from "./reader.ts";
import type { Slot } from "./slot.ts";
import type { Subscription } from "./subscription.ts";

export interface OpenContext {
  readonly session: Session;
  readonly policy: Policy;
  readonly negotiation: Negotiation;
  readonly monitor: Monitor;
  readonly overlay: Overlay;
}

/** One reader's arrival at a slot. */
interface Opening {
  slot: Slot;
  subscription: Subscription;
  /** The signal of the session in which the reader was opened. */
  signal: AbortSignal;
  /** Where the slot's entry has come from. */
  source: Source;
  reason?: RequestReason;
}

/**
 * Shows a reader what is held, and goes to the network unless that is current. A reader is opened
 * as it comes, and a view again whenever it has a `reason` to revalidate.
 */
export async function open(
  context: OpenContext,
  slot: Slot,
  subscription: Subscription,
  reason?: RequestReason,
): Promise<void> {
  const { negotiation, session: { signal } } = context;
  const { read, reader } = subscription;
  const { state } = slot.loader;
  const source: Source = state.phase === "restoring" ? "storage" : "memory";
  // Even a memory hit waits a microtask, so that a callback may use its own unsubscribe function.
  await (state.phase === "restoring" && state.done);
  // After a reload, a stored value must not show for a moment without the writes that wait.
  const { loading } = context.overlay;
  if (loading && slot.held && !readsOnce(reader)) await loading;
  if (negotiation.concerns(read, slot.held)) await negotiation.refresh(read, slot.held);
  if (!slot.subscriptions.has(subscription) || signal.aborted) return;
  begin(context, { slot, subscription, signal, source, reason });
}

function begin(context: OpenContext, opening: Opening): void {
  const { slot, subscription, source, reason } = opening;
  const { read, reader } = subscription;
  const { latest } = slot;
  if (reader.kind === "lateObserver" && latest && !subscription.cannotRead(latest)) {
    const stale = usability(context, opening, latest) !== "current";
    return slot.show(subscription, latest, source, stale);
  }
  const entry = readableEntry(context, opening);
  if (entry && slot.divert(subscription, entry)) return;
  const use = usability(context, opening, entry);
  const stale = use !== "current";
  if (!reason && reader.kind !== "preload") count(context.monitor, read.url, source, entry, stale);

  if (entry && use === "stale") {
    if (reader.kind === "request") {
      if (!("only-if-cached" in read.requestDirectives)) slot.loader.load(read, "stale");
      return slot.show(subscription, entry, source, true);
    }
    // A view may already have something newer, which could not be kept.
    if (!subscription.last) slot.show(subscription, entry, source, true);
  }
  if (stale && waitsForReason(opening)) slot.stateChanged();
  else if (stale && entry) revalidate(context, opening, entry);
  else finish(opening, entry, stale);
}

/** Gives trusted streams the time to vouch for `entry`, before the network is asked. */
async function revalidate(context: OpenContext, opening: Opening, entry: Entry): Promise<void> {
  const { slot, signal } = opening;
  for (const starting of context.policy.startingStreams(entry, slot.tags)) await starting;
  const wasEvicted = !slot.held && !slot.hasReaders;
  if (signal.aborted || wasEvicted) return;
  const held = readableEntry(context, opening);
  finish(opening, held, usability(context, opening, held) !== "current");
}

/** Shows `entry` if it is current, and otherwise asks the network. */
function finish(opening: Opening, entry: Entry | undefined, stale: boolean): void {
  const { slot, subscription, source, reason } = opening;
  const { read, reader } = subscription;
  const { loader } = slot;
  if (entry && !stale) slot.show(subscription, entry, source, false);
  else if ("only-if-cached" in read.requestDirectives) {
    slot.show(subscription, notCached(slot), source, true);
  } else if (reason) loader.loadWhenAllowed(read, reason);
  else if (reader.kind === "preload") loader.load(read, "preload");
  else if (slot.hasReaders || entry) loader.load(read, entry ? "stale" : "miss");
  slot.stateChanged();
}

/** A view that has a value says itself when that value is to be revalidated. */
function waitsForReason({ subscription, reason }: Opening): boolean {
  return subscription.reader.kind === "view" && !reason && !!subscription.last;
}

function readableEntry(
  { negotiation }: OpenContext,
  { slot, subscription }: Opening,
): Entry | undefined {
  const held = subscription.reader.kind === "view" ? slot.heldForView : slot.held;
  const isReadable = held && negotiation.fits(subscription.read, held) &&
    !subscription.cannotRead(held);
  return isReadable ? held : undefined;
}

function usability({ policy }: OpenContext, opening: Opening, entry?: Entry): Usability {
  const { slot, subscription: { read, reader: { kind } }, reason } = opening;
  return entry ? policy.usability(entry, slot, { read, kind, reason }) : "withheld";
}

function count(
  monitor: Monitor,
  url: string,
  source: Source,
  entry: Entry | undefined,
  stale: boolean,
): void {
  monitor.stats[entry ? "hits" : "misses"]++;
  monitor.emit?.(entry ? { type: "hit", url, source, stale } : { type: "miss", url });
}

/** RFC 9111 5.2.1.7. */
function notCached({ read }: Slot): Entry {
  const response = new Response(null, { status: 504 });
  return toEntry(read, response, response.headers, new Uint8Array(), unknownStart());
}
