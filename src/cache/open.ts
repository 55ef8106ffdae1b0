import { type Entry, isOk } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { toEntry, unknownStart } from "../http/to_entry.ts";
import type { RequestReason, Source } from "./events.ts";
import type { Monitor } from "./monitor.ts";
import type { Negotiation } from "./negotiation.ts";
import type { Overlay } from "./overlay.ts";
import type { Policy } from "./policy.ts";
import { type ReaderKind, readsOnce } from "./reader.ts";
import type { Slot } from "./slot.ts";
import type { Subscription } from "./subscription.ts";

export interface OpenContext {
  readonly policy: Policy;
  readonly negotiation: Negotiation;
  readonly monitor: Monitor;
  readonly overlay: Overlay;
}

/** One reader's arrival at a slot. */
interface Opening {
  slot: Slot;
  /** The slot's, as the reader came. */
  generation: number;
  subscription: Subscription;
  /** Where the slot's entry has come from. */
  source: Source;
  reason?: RequestReason;
}

/** How long the validation that a preload made stands for the first render's. */
const PRELOAD_LIFETIME = 5000;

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
  const { negotiation } = context;
  const { read, reader } = subscription;
  const { generation, loader: { state } } = slot;
  const source: Source = state.phase === "restoring" ? "storage" : "memory";
  // Even a memory hit waits a microtask, so that a callback may use its own unsubscribe function.
  await (state.phase === "restoring" && state.done);
  // After a reload, a stored value must not show for a moment without the writes that wait.
  const { loading } = context.overlay;
  if (loading && slot.held && !readsOnce(reader)) await loading;
  if (negotiation.appliesTo(read) && negotiation.concerns(read, slot.held)) {
    await negotiation.refresh(read, slot.held);
  }
  if (!slot.subscriptions.has(subscription) || generation !== slot.generation) return;
  begin(context, { slot, generation, subscription, source, reason });
}

function begin(context: OpenContext, opening: Opening): void {
  const { slot, subscription, source, reason } = opening;
  const { read, reader } = subscription;
  const { latest } = slot;
  if (reader.kind === "latecomer" && latest && !subscription.cannotRead(latest)) {
    return slot.show(subscription, latest, source, !isCurrent(context, opening, latest));
  }
  const entry = usableEntry(context, opening);
  if (entry && slot.divert(subscription, entry)) return;
  const stale = !entry || !isCurrent(context, opening, entry);
  if (!reason && reader.kind !== "preload") count(context.monitor, read.url, source, entry, stale);

  if (entry && stale) beginWithStale(context, opening, entry);
  else if (stale && waitsForReason(opening)) slot.stateChanged();
  else finish(opening, entry, stale);
}

async function beginWithStale(context: OpenContext, opening: Opening, entry: Entry): Promise<void> {
  const { policy } = context;
  const { slot, generation, subscription, source } = opening;
  const { read, reader } = subscription;
  if (
    reader.kind === "request" && policy.mayAnswerEarly(entry, slot.tags, read.requestDirectives)
  ) {
    if (!("only-if-cached" in read.requestDirectives)) slot.loader.load(read, "stale");
    return slot.show(subscription, entry, source, true);
  }
  // A view may already have something newer, which could not be kept.
  if (!readsOnce(reader) && !subscription.last && policy.mayShow(entry, read.requestDirectives)) {
    slot.show(subscription, entry, source, true);
  }
  if (waitsForReason(opening)) return slot.stateChanged();

  for (const word of policy.pendingWord(entry, slot.tags)) await word;
  if (generation !== slot.generation) return;
  const held = usableEntry(context, opening);
  finish(opening, held, !held || !isCurrent(context, opening, held));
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

/** A view that has a value says itself when that is to be revalidated. */
function waitsForReason({ subscription, reason }: Opening): boolean {
  return subscription.reader.kind === "view" && !reason && !!subscription.last;
}

function usableEntry(
  { negotiation }: OpenContext,
  { slot: { held }, subscription }: Opening,
): Entry | undefined {
  const isUsable = held && negotiation.fits(subscription.read, held) &&
    !subscription.cannotRead(held);
  return isUsable ? held : undefined;
}

function isCurrent({ policy }: OpenContext, opening: Opening, entry: Entry): boolean {
  const { slot, subscription: { read, reader }, reason } = opening;
  return policy.isCurrent(entry, slot.tags, read.requestDirectives) ||
    isPreloaded(policy, slot, entry, read, reader.kind, reason);
}

/**
 * Whether `entry` needs no request because of what a preload is for. A preload is content with
 * anything that could be shown at once. What could not, it validates for the render that follows.
 */
export function isPreloaded(
  policy: Policy,
  slot: Slot,
  entry: Entry,
  read: Read,
  kind: ReaderKind,
  reason: RequestReason = "stale",
): boolean {
  const isForRender = kind === "view" && reason === "stale" && isOk(entry);
  if (!(isForRender || kind === "preload") || "no-cache" in read.requestDirectives) return false;
  if (policy.isInvalidated(entry, slot.tags)) return false;
  if (policy.mayShow(entry, read.requestDirectives)) return !isForRender;
  return performance.now() - slot.preloadedAt < PRELOAD_LIFETIME;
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
