import { type Entry, isOk } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { toEntry, unknownDeparture } from "../http/to_entry.ts";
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
  const { policy, negotiation, monitor } = context;
  const { read, reader } = subscription;
  const { loader, generation } = slot;
  const { state } = loader;
  const source: Source = state.phase === "restoring" ? "storage" : "memory";
  // Even a memory hit waits a microtask, so that a callback may use its own unsubscribe function.
  await (state.phase === "restoring" && state.done);
  // After a reload, a stored value must not show for a moment without the writes that wait.
  const { loading } = context.overlay;
  if (loading && slot.held && !readsOnce(reader)) await loading;
  if (negotiation.concerns(read, slot.held)) await negotiation.refresh(read, slot.held);
  if (!slot.subscriptions.has(subscription) || generation !== slot.generation) return;

  const isCurrent = (entry: Entry) =>
    policy.isCurrent(entry, slot.tags, read.wants) ||
    isPreloaded(policy, slot, entry, read, reader.kind, reason);
  const usable = () => {
    const { held } = slot;
    return held && negotiation.fits(read, held) && !subscription.cannotRead(held)
      ? held
      : undefined;
  };
  if (reader.kind === "latecomer" && slot.latest && !subscription.cannotRead(slot.latest)) {
    return slot.show(subscription, slot.latest, source, !isCurrent(slot.latest));
  }
  let entry = usable();
  if (entry && slot.divert(subscription, entry)) return;
  let stale = !entry || !isCurrent(entry);
  if (!reason && reader.kind !== "preload") count(monitor, read.url, source, entry, stale);

  if (entry && stale) {
    if (reader.kind === "request" && policy.mayAnswerEarly(entry, slot.tags, read.wants)) {
      if (!("only-if-cached" in read.wants)) loader.load(read, "stale");
      return slot.show(subscription, entry, source, true);
    }
    // A view may already have something newer, which could not be kept.
    if (!readsOnce(reader) && !subscription.last && policy.mayShow(entry, read.wants)) {
      slot.show(subscription, entry, source, true);
    }
  }
  if (stale && reader.kind === "view" && !reason && subscription.last) return slot.stateChanged();
  if (entry && stale) {
    for (const word of policy.pendingWord(entry, slot.tags)) await word;
    if (generation !== slot.generation) return;
    entry = usable();
    stale = !entry || !isCurrent(entry);
  }

  if (entry && !stale) slot.show(subscription, entry, source, false);
  else if ("only-if-cached" in read.wants) slot.show(subscription, notCached(slot), source, true);
  else if (reason) loader.loadWhenAllowed(read, reason);
  else if (reader.kind === "preload") loader.load(read, "preload");
  else if (slot.hasReaders || entry) loader.load(read, entry ? "stale" : "miss");
  slot.stateChanged();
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
  if (!(isForRender || kind === "preload") || "no-cache" in read.wants) return false;
  if (policy.isInvalidated(entry, slot.tags)) return false;
  if (policy.mayShow(entry, read.wants)) return !isForRender;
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
  return toEntry(read, response, response.headers, new Uint8Array(), unknownDeparture());
}
