import { type Entry, isOk, sizeOf } from "../http/entry.ts";
import { type Read, withKeyParts } from "../http/read.ts";
import { isStorable } from "../http/storable.ts";
import { pathOf } from "../http/url.ts";
import { keyedByAllHeaders, unkeyedOf } from "../http/vary.ts";
import { Alarm } from "../runtime/timers.ts";
import type { Session } from "../session/session.ts";
import { MAX_TAGS, spellings } from "../wire/tags.ts";
import type { RequestReason, Source } from "./events.ts";
import type { Journal } from "./journal.ts";
import { isFetching } from "./key_state.ts";
import { Loader, type LoaderHost, type Result } from "./loader.ts";
import type { Evictable, Memory } from "./memory.ts";
import type { Attempt } from "./network.ts";
import type { Overlay } from "./overlay.ts";
import type { PersistentStore } from "./persistent_store.ts";
import { JUST_LOADED_MS, type Policy } from "./policy.ts";
import { type Delivery, readsOnce } from "./reader.ts";
import type { Subscription } from "./subscription.ts";
import type { Traffic } from "./traffic.ts";

/** What a slot needs of the cache around it. */
export interface SlotContext {
  readonly journal: Journal;
  readonly policy: Policy;
  readonly memory: Memory<Slot>;
  readonly traffic: Traffic;
  readonly overlay: Overlay;
  readonly session: Session;
  readonly store?: Pick<PersistentStore, "load" | "save">;
  /** The largest body that is kept. */
  readonly entryBytes: number;
  sendRead(attempt: Attempt, slot: Slot): Promise<Entry>;
  settle(slot: Slot, result: Result): void;
  /** Adds a subscription to the slot of its `read`. */
  join(subscription: Subscription): void;
}

/** How long after this client's own DELETE a 404 is taken for its result. */
const OWN_DELETE_WINDOW_MS = 10_000;

/** What is held under one key, and who reads it. */
export class Slot implements Evictable, LoaderHost {
  readonly loader: Loader;
  readonly subscriptions: Set<Subscription> = new Set();
  /** Its path, the tags of its entry, and those of any error that came after. */
  tags: string[];
  /** The journal's position when the request behind its latest answer began. */
  position = 0;
  /** The same, leaving out answers that are to be tried again, such as a 500. */
  answeredAt = 0;
  /** What observers see. Unlike `held`, it may be an error or a response that cannot be kept. */
  latest?: Entry;
  /** How many tries in a row have failed. */
  failures = 0;
  /** The application has been told of the failure that further tries repeat. */
  isFailureTold = false;
  /** By `performance.now()`: when it was last read ahead of a view, and when this client last deleted it. */
  loadedAheadAt = -Infinity;
  deletedAt = -Infinity;
  /** The JSON that `peek` last gave, and the overlay's revision then. They are its fast path. */
  peeked?: unknown;
  peekedRevision = -1;
  used = 0;
  readonly #context: SlotContext;
  #entry?: Entry;
  /** Set while the entry may not be cached, and only waits for a view to mount. It drops the entry. */
  #handover?: Alarm;
  /** The latest request was only for readers of an ended session, so it may be another user's. */
  #isForEndedSession = false;

  constructor(context: SlotContext, read: Read) {
    this.#context = context;
    this.loader = new Loader(this, read, context.journal, context.traffic);
    this.tags = pathTags(read.url);
  }

  get read(): Read {
    return this.loader.read;
  }

  /** The entry, unless it is past the age limit. */
  get held(): Entry | undefined {
    const entry = this.#handover ? undefined : this.#entry;
    return entry && !this.#context.policy.isExpired(entry) ? entry : undefined;
  }

  /** The same, or else a response that was read for the next view and has not been invalidated. */
  get heldForView(): Entry | undefined {
    const entry = this.#handover && this.#entry;
    return entry && !this.#context.policy.isInvalidated(entry, this.tags) ? entry : this.held;
  }

  get hasReaders(): boolean {
    return this.subscriptions.size > 0;
  }

  get spacing(): number {
    return this.#context.overlay.spacing(this.read);
  }

  get isIdle(): boolean {
    return !this.hasReaders && this.loader.state.phase !== "loading";
  }

  get isAwaited(): boolean {
    return [...this.subscriptions].some(({ last, failures, refetches, read }) =>
      (!last || refetches.length) && failures <= (read.retry || 0)
    );
  }

  /** Whether any reader wants a failed read to be tried again. */
  get mayRetry(): boolean {
    return [...this.subscriptions].some(({ read }) => read.retry !== false);
  }

  add(subscription: Subscription): void {
    const { memory, journal, store } = this.#context;
    if (!this.hasReaders) memory.addObserved(this);
    this.subscriptions.add(subscription);
    subscription.since = journal.now;
    if (!store || this.#entry || this.latest || this.loader.state.phase !== "idle") return;
    this.loader.restore(store.load(this.read), (entry) => this.adopt(entry));
  }

  /** With `cancel`, the last reader to leave also ends the request. */
  remove(subscription: Subscription, cancel?: boolean): void {
    if (!this.subscriptions.delete(subscription) || this.hasReaders) return;
    this.#context.memory.removeObserved(this);
    this.latest = undefined;
    this.failures = 0;
    if (subscription.reader.kind === "view") this.#endHandover();
    if (cancel) this.loader.cancel();
    else this.loader.abandon();
    this.release();
  }

  /** Lets memory have the slot back, if nothing is going on in it. */
  release(): void {
    if (!this.isIdle) return;
    // What storage has yet to give would come to a slot that memory has forgotten.
    if (this.loader.state.phase === "restoring") this.loader.cancel();
    this.#context.memory.release(this, !this.#entry);
  }

  /** Drops every value and the request under way. Observers stay, and other readers are removed. */
  clear(): void {
    this.latest = undefined;
    this.failures = 0;
    this.#hold(undefined);
    this.loader.cancel();
    for (const subscription of [...this.subscriptions]) {
      const { reader } = subscription;
      subscription.reset();
      if (readsOnce(reader) || reader.kind === "view") this.remove(subscription);
    }
    this.release();
  }

  /** Reads again if an invalidation has overtaken what the readers have. */
  refresh(isUrgent: boolean): void {
    // An entry that is being restored is checked as it opens.
    if (this.loader.state.phase === "restoring") return;
    if (!this.#context.journal.touched(this.tags, this.position)) return;
    if (isUrgent && !this.spacing) this.loader.loadWhenAllowed(this.read, "invalidated");
    else this.loader.schedule({ reason: "invalidated", delay: 0, isContinuation: true });
  }

  /** Takes an entry that did not come from this slot's own request. */
  adopt(entry: Entry): void {
    this.retag(entry);
    this.#hold(entry);
    // Written again, a restored entry moves to the young end of storage.
    this.#context.store?.save(this.read, entry, "soon");
    if (this.loader.state.phase !== "loading") return;
    // The request under way began earlier, so its answer could be older than this entry.
    this.loader.cancel();
    if (this.hasReaders) this.loader.load(this.read, "retry");
  }

  /** Makes the entry stale, as an invalidation would. */
  markStale(): void {
    this.position = 0;
    if (this.#entry) this.#hold(this.#handover ? undefined : { ...this.#entry, position: 0 });
  }

  /** Holds `entry` in place of what was there, or nothing if it may not be kept. */
  replace(entry: Entry): void {
    const { store, entryBytes } = this.#context;
    const isKept = !this.#isForEndedSession && isStorable(entry, this.read, entryBytes);
    const kept = isKept ? entry : undefined;
    // What a hub has confirmed is as current as this client's stream, and another's may be ahead.
    const stored = kept?.requestedAt === -Infinity ? { ...kept, position: 0 } : kept;
    // A refusal also removes what storage was too slow to give.
    if (kept || this.#entry || entry.head.status > 400) store?.save(this.read, stored, "now");
    this.#hold(kept);
  }

  /** Spares a view that mounts soon a second request, even for a response that cannot be cached. */
  keepForView(entry: Entry): void {
    this.loadedAheadAt = performance.now();
    const fits = !entry.stream && entry.body.length <= this.#context.entryBytes;
    if (this.#entry || !isOk(entry) || !fits || this.#isForEndedSession) return;
    this.#hold(entry);
    this.#handover = new Alarm();
    this.#handover.set(() => {
      this.#endHandover();
      this.release();
    }, JUST_LOADED_MS);
  }

  retag(entry: Entry): void {
    const { memory } = this.#context;
    const paths = [this.read.url, entry.head.url].flatMap(pathTags);
    // An error or a sign-in page seldom names tags, yet a change of the resource may mend it.
    const inherited = isOk(entry) && entry.tags.length ? [] : this.tags.slice(0, 2 * MAX_TAGS);
    memory.removeObserved(this);
    this.tags = [...new Set([...paths, ...entry.tags, ...inherited])];
    this.position = entry.position;
    if (this.hasReaders) memory.addObserved(this);
  }

  /** Gives `entry` to one reader. */
  show(subscription: Subscription, entry: Entry, source: Source, stale: boolean): void {
    if (!this.subscriptions.has(subscription) || this.divert(subscription, entry)) return;
    if (readsOnce(subscription.reader)) {
      this.remove(subscription);
      return subscription.deliver({ entry, base: entry, source, stale, isOwnDelete: false });
    }
    this.latest = entry;
    subscription.deliver(this.toDelivery(entry, source, stale));
  }

  /** Shows observers their values again, since the optimistic updates have changed. */
  redraw(): void {
    // An outbox lets go of its updates as the client closes, though its writes are still to be sent.
    if (this.#context.session.signal.aborted) return;
    for (const subscription of [...this.subscriptions]) {
      const base = subscription.value?.base;
      if (!base || !this.subscriptions.has(subscription)) continue;
      const { requestDirectives } = subscription.read;
      const stale = !this.#context.policy.isCurrent(base, this.tags, requestDirectives);
      subscription.redraw(this.toDelivery(base, "memory", stale));
    }
  }

  /** `base` as observers see it. */
  toDelivery(base: Entry, source: Source, stale: boolean): Delivery {
    const entry = this.#context.overlay.apply(this.read, base);
    const isOwnDelete = this.isOwnDelete(base);
    return { entry, base, source: entry === base ? source : "optimistic", stale, isOwnDelete };
  }

  /** Whether `entry` is a 404 or 410 that follows this client's own DELETE. */
  isOwnDelete({ head }: Entry): boolean {
    return [404, 410].includes(head.status) &&
      performance.now() - this.deletedAt < OWN_DELETE_WINDOW_MS;
  }

  /** Moves a reader who cannot use `entry` to a key of its own, and says whether it did. */
  divert(subscription: Subscription, entry: Entry): boolean {
    const { read, reader } = subscription;
    if (entry.stream && (!entry.stream.response || reader.needs !== "response" && isOk(entry))) {
      // A stream has one reader. Splitting it would buffer all that the slowest has not read.
      subscription.read = {
        ...withKeyParts(read, [Math.random()]),
        requestDirectives: { "no-store": "" },
      };
    } else if (entry.unkeyed !== unkeyedOf(read, entry.vary)) {
      subscription.read = keyedByAllHeaders(read);
    } else return false;
    this.remove(subscription);
    subscription.resolveRefetches(Infinity);
    this.#context.join(subscription);
    return true;
  }

  send(
    read: Read,
    reason: RequestReason,
    position: number,
    abort: AbortController,
  ): Promise<Entry> {
    const { held } = this;
    const readers = () => [...this.subscriptions];
    // A preload may have come only because of such readers.
    this.#isForEndedSession = readers().some(({ session }) => session.aborted) &&
      readers().every(({ session, reader }) => session.aborted || reader.kind === "preload");
    // The validators of a body that cannot be read may be another server's, such as a portal's.
    const isUsable = held && !readers().some((subscription) => subscription.cannotRead(held));
    return this.#context.sendRead({
      read,
      reason,
      position,
      abort,
      held: isUsable ? held : undefined,
      isInvalidated: this.#context.journal.touched(this.tags, held?.position ?? 0),
      needsAllHeaders: [...this.subscriptions].some(({ reader }) => reader.needsAllHeaders?.()),
      needsWholeBody: () => readers().some(({ reader }) => reader.needs !== "response"),
    }, this);
  }

  settle(result: Result): void {
    this.#context.settle(this, result);
  }

  stateChanged(): void {
    for (const subscription of this.subscriptions) {
      subscription.setFetching(isFetching(this.loader.state));
    }
  }

  #endHandover(): void {
    this.loadedAheadAt = -Infinity;
    if (this.#handover) this.#hold(undefined);
  }

  #hold(entry: Entry | undefined): void {
    this.#handover?.clear();
    this.#handover = undefined;
    const { memory } = this.#context;
    const size = (held?: Entry) => held ? sizeOf(held) + this.read.variant.length : 0;
    const growth = size(entry) - size(this.#entry);
    this.#entry = entry;
    this.peeked = undefined;
    this.peekedRevision = -1;
    memory.touch(this);
    memory.grow(growth);
  }
}

/** The tags that every response has: its path with the query, and without. */
function pathTags(url: string): string[] {
  const path = pathOf(url);
  const query = path.indexOf("?");
  return query < 0 ? spellings(path) : [...spellings(path), ...spellings(path.slice(0, query))];
}
