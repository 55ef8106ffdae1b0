import type { RequestReason } from "../cache/events.ts";
import type { Delivery } from "../cache/reader.ts";
import type { Views, Watch } from "../client/views.ts";
import type { Read } from "../http/read.ts";
import { Alarm } from "../runtime/timers.ts";

/** How long a view keeps its data after its own client's DELETE, so that a router can leave it. */
const OWN_DELETE_GRACE = 5000;
/** A view that mounts this soon after an answer is part of the same load. */
const SAME_LOAD = 1000;

/** The part of a client that a `SharedRead` uses. */
export type ReadSource = Pick<Views, "current" | "watch" | "report">;

/** What the cache has said of one read, for all the views of it. */
export class SharedRead {
  readonly read: Read;
  readonly source: ReadSource;
  /** The latest response, of any status. */
  delivery?: Delivery;
  /** Counts the responses. A confirmation replaces `delivery` and leaves this alone. */
  version = 0;
  /** Why the network has failed since `delivery`. */
  failure?: Error;
  /** The client was cleared, so none of this may be shown. Views move to a new `SharedRead`. */
  isCleared = false;
  /** Mounted views. They hear of every change. */
  readonly listeners: Set<() => void> = new Set();
  /** Suspended renders. They hear once, when there may be something to show. */
  readonly waiters: Set<() => void> = new Set();

  readonly #onCleared?: () => void;
  readonly #ownDelete = new Alarm();
  #watch?: Watch;
  /** `"expected"` is the time between finding nothing current and the cache's first word. */
  #network: "idle" | "expected" | "fetching" = "idle";
  /** Until then a mount does not revalidate. */
  #sameLoadUntil = 0;
  #isNotifying = false;
  #hasNews = false;

  constructor(source: ReadSource, read: Read, onCleared?: () => void) {
    this.source = source;
    this.read = read;
    this.#onCleared = onCleared;
  }

  get isFetching(): boolean {
    return this.#network !== "idle";
  }

  /** Follows the read if memory has something to show. It makes no request. */
  peek(): void {
    if (!this.delivery && !this.failure) this.#follow("if held");
  }

  /** Follows the read, from the network if need be. */
  start(): void {
    this.#follow("always");
  }

  /** Stops following, and keeps what it has. */
  stop(cancel?: boolean): void {
    this.#ownDelete.clear();
    this.#watch?.stop(cancel);
    this.#watch = undefined;
  }

  /** Revalidates for a view that has just got the value, unless it was loaded for that view. */
  check(): void {
    const now = Date.now();
    if (now > this.#sameLoadUntil && (this.delivery || this.failure)) this.revalidate("stale");
    if (this.listeners.size) this.#sameLoadUntil = Math.min(this.#sameLoadUntil, now + SAME_LOAD);
  }

  /** Makes the next `check` revalidate. */
  endLoad(): void {
    this.#sameLoadUntil = 0;
  }

  revalidate(reason: RequestReason): void {
    this.#watch?.revalidate(reason);
  }

  async refetch(reason: RequestReason): Promise<void> {
    await this.#watch?.refetch(reason);
  }

  /** Whether a value that cannot be read has become a miss, so that another will come. */
  reject(delivery: Delivery): boolean {
    return this.#watch?.reject(delivery) ?? false;
  }

  /** Tells the views in a microtask, since a change may come about while another is rendering. */
  notify(hasNews = true): void {
    this.#hasNews ||= hasNews;
    if (this.#isNotifying) return;
    this.#isNotifying = true;
    queueMicrotask(() => {
      const waiters = this.#hasNews ? [...this.waiters] : [];
      if (this.#hasNews) this.waiters.clear();
      this.#isNotifying = false;
      this.#hasNews = false;
      for (const listener of [...waiters, ...this.listeners]) listener();
    });
  }

  #follow(when: "always" | "if held"): void {
    if (this.#watch) return;
    try {
      const current = this.source.current(this.read);
      if (!current && when === "if held") return;
      if (current?.entry !== this.delivery?.entry) this.version++;
      this.delivery = current;
      this.failure = undefined;
      this.endLoad();
      this.#network = current?.stale === false ? "idle" : "expected";
      this.#watch = this.source.watch(this.read, {
        next: (delivery) => this.#next(delivery),
        confirmed: (delivery) => this.#ownDelete.isSet || this.#accept(delivery),
        failed: (error) => this.#fail(error),
        fetching: (isFetching) => {
          this.#network = isFetching ? "fetching" : "idle";
          this.notify(false);
        },
        cleared: () => {
          this.isCleared = true;
          this.#onCleared?.();
          this.notify();
        },
      });
    } catch (error) {
      // The client is closed.
      this.#fail(error as Error);
    }
  }

  #next(delivery: Delivery): void {
    const show = () => {
      this.version++;
      this.#accept(delivery);
    };
    if (delivery.isOwnDelete && this.delivery && this.listeners.size) {
      if (!this.#ownDelete.isSet) this.#ownDelete.set(show, OWN_DELETE_GRACE);
      return;
    }
    this.#ownDelete.clear();
    show();
  }

  #accept(delivery: Delivery): void {
    const { source, stale } = delivery;
    this.delivery = delivery;
    if (source !== "optimistic") this.failure = undefined;
    if (source === "network") {
      this.#sameLoadUntil = this.listeners.size ? Date.now() + SAME_LOAD : Infinity;
    }
    // Storage has answered after the views mounted, when there was nothing to check.
    if (source === "storage" && stale) {
      if (this.listeners.size) this.check();
    } else if (this.#network === "expected") this.#network = "idle";
    this.notify();
  }

  #fail(error: Error): void {
    this.failure = error;
    if (this.#network === "expected") this.#network = "idle";
    this.notify();
  }
}
