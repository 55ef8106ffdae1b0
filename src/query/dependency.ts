import type { RequestReason } from "../cache/events.ts";
import type { Delivery } from "../cache/reader.ts";
import { isOk } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { FollowedRead, type Watcher } from "./followed_read.ts";

/** What has happened to a dependency. Only after a `"response"` may its function give another result. */
export type Change = "response" | "confirmed" | "fetching" | "failed" | "cleared";

const tokenOf = ({ init }: Read) => new Headers(init?.headers).get("authorization");

/** One of the reads that a query's function has made. */
export class Dependency extends FollowedRead {
  /** Whether the network has answered it, or has been asked to whatever the cache holds. */
  wasAsked = false;
  readonly #onChange: (change: Change) => void;
  #waiters: (() => void)[] = [];
  #wasRevalidated = false;
  #reauthorizing?: Promise<void>;
  /** Whether a refusal may be of another token than the latest run's. */
  #mayHaveSentOldToken = false;
  #hasRunAfterRefusal = false;

  constructor(watcher: Watcher, read: Read, onChange: (change: Change) => void) {
    // The function may handle a failure, so its runner reports those that are shown.
    const watch: Watcher["watch"] = (read, viewer) =>
      watcher.watch(read, { ...viewer, isQuiet: true });
    super({ ...watcher, watch }, read);
    this.#onChange = onChange;
  }

  get isOk(): boolean {
    return !!this.delivery && isOk(this.delivery.entry);
  }

  /** A failure of the network counts as a 503. */
  get status(): number {
    return this.delivery?.entry.head.status ?? 503;
  }

  /** Whether its token was refused, and only another run can tell if there is a newer one. */
  get awaitsNewToken(): boolean {
    return this.#isRefused && !this.#hasRunAfterRefusal && tokenOf(this.read) !== null;
  }

  get #isRefused(): boolean {
    return [401, 403].includes(this.status);
  }

  /** Resolves once there is a response or a failure. */
  async settled(): Promise<void> {
    await this.#reauthorizing;
    if (!this.delivery && !this.failure) {
      await new Promise<void>((wake) => this.#waiters.push(wake));
    }
  }

  /** Takes the credentials of a later run, and asks once more if the earlier ones were refused. */
  authorize(read: Read): void {
    this.#hasRunAfterRefusal ||= this.#isRefused;
    const token = tokenOf(read);
    if (token === null) return;
    this.#mayHaveSentOldToken ||= token !== tokenOf(this.read);
    // The cache repeats this very object.
    this.read.init = read.init;
    const isWorthRetrying = this.#isRefused && this.#mayHaveSentOldToken;
    if (isWorthRetrying) this.#reauthorizing ??= super.refetch("retry");
  }

  /** Revalidates a stale value from the cache, once. */
  revalidateIfCached(): void {
    if (!this.isStale || this.wasAsked || this.#wasRevalidated) return;
    this.#wasRevalidated = true;
    super.revalidate("stale");
  }

  override revalidate(reason: RequestReason): void {
    this.#reauthorizing = undefined;
    super.revalidate(reason);
  }

  override refetch(reason: RequestReason): Promise<void> {
    this.wasAsked = true;
    this.#reauthorizing = undefined;
    return super.refetch(reason);
  }

  protected onStart(current: Delivery | undefined): void {
    this.delivery = current;
    this.#mayHaveSentOldToken ||= this.isOk;
  }

  protected onDelivery(delivery: Delivery, kind: "new" | "confirmed"): void {
    this.accept(delivery);
    this.wasAsked ||= delivery.source === "network";
    if (delivery.source !== "optimistic") this.failure = undefined;
    if (this.isOk) {
      this.#reauthorizing = undefined;
      // A refresh may repeat the request of another view, and so its token.
      this.#mayHaveSentOldToken = true;
    }
    this.onChange(kind === "new" ? "response" : kind);
  }

  protected onChange(change: Change): void {
    if (this.delivery || this.failure) this.#waiters.splice(0).forEach((wake) => wake());
    this.#onChange(change);
  }
}
