import type { RequestReason } from "../cache/events.ts";
import type { Delivery } from "../cache/reader.ts";
import type { Views, Watch } from "../client/views.ts";
import type { Read } from "../http/read.ts";

/** The part of a client that follows reads. */
export interface Watcher extends Pick<Views, "current" | "watch" | "report"> {
  /** No later answer will correct the first, as in a server render or a route loader. */
  answersOnce?: boolean;
}

/** Follows one read: its latest response, its failure, and whether it is being fetched. */
export abstract class FollowedRead {
  readonly watcher: Watcher;
  readonly read: Read;
  /** The latest response, of any status. */
  delivery?: Delivery;
  failure?: { error: unknown };

  #watch?: Watch;
  /** `"expected"` lasts from finding nothing current until the cache says what it will do. */
  #network: "idle" | "expected" | "fetching" = "idle";

  constructor(watcher: Watcher, read: Read) {
    this.watcher = watcher;
    this.read = read;
  }

  get isFetching(): boolean {
    return this.#network !== "idle";
  }

  get isStale(): boolean {
    return this.delivery?.stale ?? false;
  }

  /** Follows the read, from the network if need be. With `"if held"` it makes no request. */
  start(when: "always" | "if held" = "always"): void {
    if (this.#watch) return;
    try {
      const current = this.watcher.current(this.read);
      if (!current && when === "if held") return;
      this.failure = undefined;
      this.#network = current?.stale === false ? "idle" : "expected";
      this.#watch = this.watcher.watch(this.read, {
        next: (delivery) => this.onDelivery(delivery, "new"),
        confirmed: (delivery) => this.onDelivery(delivery, "confirmed"),
        failed: (error) => this.fail(error),
        fetching: (isFetching) => {
          this.#network = isFetching ? "fetching" : "idle";
          this.onChange("fetching");
        },
        cleared: () => this.onChange("cleared"),
        needsAllHeaders: () => this.needsAllHeaders(),
      });
      this.onStart(current);
    } catch (error) {
      // The client is closed.
      this.fail(error);
    }
  }

  /** Stops following, and keeps what it has. With `cancel`, an unshared request ends too. */
  stop(cancel?: boolean): void {
    this.#watch?.stop(cancel);
    this.#watch = undefined;
  }

  revalidate(reason: RequestReason): void {
    this.#watch?.revalidate(reason);
  }

  async refetch(reason: RequestReason): Promise<void> {
    await this.#watch?.refetch(reason);
  }

  /** Says that a value cannot be decoded. Returns true if another is on its way. */
  reject(delivery: Delivery, error: unknown): boolean {
    return this.#watch?.reject(delivery, error) ?? false;
  }

  /** Makes `delivery` the latest. Returns true if it is a cached value that awaits `revalidate`. */
  protected accept(delivery: Delivery): boolean {
    const needsRevalidation = !this.delivery && delivery.stale && delivery.source !== "network";
    this.delivery = delivery;
    if (!needsRevalidation && this.#network === "expected") this.#network = "idle";
    return needsRevalidation;
  }

  protected fail(error: unknown): void {
    this.failure = { error };
    if (this.#network === "expected") this.#network = "idle";
    this.onChange("failed");
  }

  /** Whether it now depends on a header that can change while the body stays the same. */
  protected needsAllHeaders(): boolean {
    return false;
  }

  /** `current` is what memory had to show. */
  protected abstract onStart(current: Delivery | undefined): void;
  protected abstract onDelivery(delivery: Delivery, kind: "new" | "confirmed"): void;
  protected abstract onChange(change: "fetching" | "failed" | "cleared"): void;
}
