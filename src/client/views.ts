import { planAfter } from "../cache/decisions.ts";
import type { RequestReason } from "../cache/events.ts";
import type { Delivery, Reader } from "../cache/reader.ts";
import type { Slot } from "../cache/slot.ts";
import type { Subscription } from "../cache/subscription.ts";
import { type Entry, isOk } from "../http/entry.ts";
import type { Read, ReadInit } from "../http/read.ts";
import type { Session } from "../session/session.ts";
import type { Core } from "./core.ts";
import { loadNote, saveNote } from "./notes.ts";

/** All that a view may ask of a client. */
export interface Views {
  /** What a view keeps for itself is another user's once the signal that it took has aborted. */
  readonly session: Pick<Session, "signal" | "onEnd">;
  /** The live function queries. Each can wait until it shows what the reads of `urls` now hold. */
  readonly runners: Set<{ catchUp(urls: string[]): Promise<void> }>;
  /** The client's default for each view. */
  readonly refreshOnFocus?: boolean | number;
  /** Throws if the request is no read: neither a GET, nor a POST or QUERY with `read: true`. */
  describe(input: RequestInfo | URL, init?: ReadInit): Read;
  /** Puts the client's `prefix` before a relative URL. */
  withPrefix(address: string | URL): string | URL;
  /** What may be shown at once, with its optimistic updates. It starts nothing. */
  current(read: Read): Delivery | undefined;
  /** The same, but it also looks in storage. It never asks the network. */
  stored(read: Read): Promise<Delivery | undefined>;
  /** What the server rendered for `read`, for a part of the page that has yet to hydrate. */
  serverRendered(read: Read, by?: "a view that waits"): Entry | undefined;
  /**
   * Follows `read`. What `current` gives counts as delivered; all else comes later, never during this
   * call. With nothing that may be shown it asks the network. A stale value waits for `revalidate`.
   */
  watch(read: Read, viewer: Viewer): Watch;
  /** Puts a failure on the client's event feed. */
  report(error: unknown): void;
  /** Passes a failure to the client's `onError`, unless that has heard of its `cause` failing. */
  tellUser(error: unknown, cause?: Read): void;
  /** Keeps JSON under the key of `note` for a later visit, if the response it is `about` is kept. */
  saveNote(note: Read, about: Read, value: unknown): void;
  loadNote(note: Read): Promise<unknown>;
}

/** Hears what becomes of one read. */
export interface Viewer {
  /** A response that it has not had, of any status. A 5xx behind a good value is `failed` instead. */
  next(delivery: Delivery): void;
  /** The view's value has turned out to be current, by a 304 or by a trusted stream. */
  confirmed(delivery: Delivery): void;
  /** The network failed, or the server did, after the last retry. The cache goes on trying. */
  failed(error: Error): void;
  /** Whether a request is under way, or about to be tried again. */
  fetching(isFetching: boolean): void;
  /** The client was cleared or closed, which has ended this watch. */
  cleared(): void;
  needsAllHeaders?: Reader["needsAllHeaders"];
  isQuiet?: Reader["isQuiet"];
}

/** A view's hold on one read. */
export interface Watch {
  /** Asks the network, unless the value is fresh or a trusted stream vouches for it. */
  revalidate(reason: RequestReason): void;
  /**
   * Asks the network however fresh the value, once any `Retry-After` has passed. Resolves when the
   * viewer has been told the outcome of a request that began after this call, or the watch has ended.
   */
  refetch(reason: RequestReason): Promise<void>;
  /**
   * Says that the view cannot read a delivered value: its transform threw, or its schema refused it.
   * Returns true if it came from memory or storage, and so is now a miss: the network is being asked.
   * Otherwise the view shows the error, and optimistic updates of finished writes are dropped.
   */
  reject(delivery: Delivery, error: unknown): boolean;
  /** With `cancel`, the request ends too if nobody else waits. Otherwise it may warm the cache. */
  stop(cancel?: boolean): void;
}

export function viewsOf(core: Core): Views {
  return core.attached("views", (): Views => ({
    session: core.session,
    runners: core.attached("runners", () => new Set()),
    refreshOnFocus: core.options.refreshOnFocus,
    describe: core.describe,
    withPrefix: (address) => core.addresses.withPrefix(address),
    current: (read) => current(core, read),
    stored: (read) => stored(core, read),
    serverRendered: (read, by) => core.hydrated?.rendered(read, by),
    watch: (read, viewer) => watch(core, read, viewer),
    report: core.monitor.failed,
    tellUser(error, cause) {
      const slot = cause && core.cache.memory.slots.get(cause.key);
      if (slot?.isFailureTold) return;
      if (slot) slot.isFailureTold = true;
      // A view may find a failure while it renders, when no toast may be raised.
      queueMicrotask(() => core.monitor.tellUser(error));
    },
    saveNote: (note, about, value) => saveNote(core, note, about, value),
    loadNote: (note) => loadNote(core, note),
  }));
}

function current(core: Core, read: Read): Delivery | undefined {
  const { cache, policy, hydrated } = core;
  core.lifetime.throwIfAborted();
  const rendered = hydrated?.unclaimed(read);
  if (rendered) {
    const slot = cache.slot(read);
    const stale = !policy.isCurrent(rendered, slot.tags, {});
    const delivery = slot.toDelivery(rendered, "memory", stale);
    slot.release();
    return delivery;
  }
  const slot = cache.memory.slots.get(read.key);
  if (!slot) return;
  const shared = sharedByViews(slot);
  const entry = shared ?? slot.heldForView;
  if (!entry || !isOk(entry) || !policy.matches(entry, read)) return;
  const usability = policy.usability(entry, slot, { read, kind: "view" });
  if (usability === "withheld" && !shared) return;
  cache.memory.touch(slot);
  return slot.toDelivery(entry, "memory", usability !== "current");
}

/** What other views show, even if the cache could not keep it or would withhold it. */
function sharedByViews({ latest, subscriptions }: Slot): Entry | undefined {
  for (const { reader, value } of subscriptions) {
    if (reader.kind === "view" && value?.base === latest) return latest;
  }
}

async function stored(core: Core, read: Read): Promise<Delivery | undefined> {
  const shown = current(core, read);
  if (shown || !core.store) return shown;
  const onlyIfCached = { ...read, requestDirectives: { "force-cache": "", "only-if-cached": "" } };
  await new Promise((done) => {
    const reader = { next: done, failed: done, ended: done };
    core.cache.subscribe(onlyIfCached, { kind: "preload", needs: "response", ...reader });
  });
  const restored = core.lifetime.aborted ? undefined : current(core, read);
  return restored && restored.source === "memory" ? { ...restored, source: "storage" } : restored;
}

function watch(core: Core, read: Read, viewer: Viewer): Watch {
  const { cache } = core;
  const shown = current(core, read);
  core.hydrated?.claim(read);
  const { storable } = core.session;
  if (storable.excludesViews) storable.exclude(read.key);
  const subscription: Subscription = cache.subscribe(read, {
    kind: "view",
    needs: "whole response",
    needsAllHeaders: viewer.needsAllHeaders,
    isQuiet: viewer.isQuiet,
    next: (delivery) => viewer.next(delivery),
    confirmed: (delivery) => viewer.confirmed(delivery),
    failed: (error) => viewer.failed(error),
    fetching: (isFetching) => viewer.fetching(isFetching),
    ended() {
      subscription.resolveRefetches(Infinity);
      viewer.cleared();
    },
  }, shown);

  /** Unset once the watch has ended. */
  function slotOf(): Slot | undefined {
    const slot = cache.memory.slots.get(subscription.read.key);
    return slot?.subscriptions.has(subscription) ? slot : undefined;
  }

  return {
    revalidate(reason) {
      const slot = slotOf();
      if (slot) cache.open(slot, subscription, reason);
    },
    refetch: (reason) =>
      new Promise((resolve) => {
        const loader = slotOf()?.loader;
        if (!loader) return resolve();
        subscription.refetches.push({ from: loader.tries, resolve });
        loader.loadWhenAllowed(subscription.read, reason);
      }),
    reject(delivery, error) {
      const slot = slotOf();
      // Something newer has come meanwhile.
      if (!slot || delivery.entry.body !== subscription.last?.entry.body) return true;
      return reject(slot, subscription, () => viewsOf(core).tellUser(error));
    },
    stop(cancel) {
      cache.unsubscribe(subscription, cancel);
      subscription.resolveRefetches(Infinity);
    },
  };
}

function reject(slot: Slot, subscription: Subscription, tellUser: () => void): boolean {
  const { loader } = slot;
  const { isAnswered, last, read } = subscription;
  subscription.reject();
  if (!isAnswered) {
    subscription.last = undefined;
    loader.load(read, "stale");
    return true;
  }
  if (last && isOk(last.base)) {
    // The view may be showing an optimistic update, which this answer has ended.
    slot.redraw();
    const failures = ++subscription.rejections;
    if (failures === 1) tellUser();
    slot.failures = Math.max(slot.failures, failures);
    const plan = planAfter({ isOutdated: false, hasFailed: true, isRetrying: false, failures });
    if (plan && slot.mayRetry && loader.state.phase === "idle") loader.schedule(plan);
  }
  return false;
}
