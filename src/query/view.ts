import type { Result } from "./decoding.ts";
import type { ReadPool } from "./read_pool.ts";
import type { ViewRequest } from "./request.ts";
import { Selection } from "./selection.ts";
import { type Refreshable, startTriggers } from "./triggers.ts";

/** Where one view's data comes from: a read in the pool, or a list of pages. */
export interface DataSource extends Refreshable {
  /** What a render with `request` has to show, before `select`. It makes no request. */
  result(request: ViewRequest): Result;
  /** These go with the last `result`. */
  readonly isFetching: boolean;
  readonly isStale: boolean;
  /** A response has come, and the result is not yet made of it. */
  readonly isDecoding?: boolean;
  /** Takes the request of a render that was not thrown away. */
  commit(request: ViewRequest): void;
  /** Follows the data, unless it does so already. After a `clear()` this starts it again. */
  mount(onChange: () => void): void;
  /** With `cancel`, requests that nobody else waits for end too. */
  unmount(cancel?: boolean): void;
}

/**
 * One component's or store's view of one input. A render only asks it for a result, since the render
 * may be thrown away. `commit` and `subscribe` are for renders that were not.
 */
export class View<Source extends DataSource = DataSource> {
  readonly pool: ReadPool;
  readonly source: Source;
  /** The request of the last committed render. */
  request: ViewRequest;
  readonly #selection = new Selection();
  readonly #listeners = new Set<() => void>();
  #isMounted = false;
  #stopTriggers?: () => void;
  /** The data of the last input, for `keepPrevious`, and the session that it belongs to. */
  #previous?: { data: unknown; session: AbortSignal };

  /** `last` is the view of the input that this one replaces. */
  constructor(pool: ReadPool, source: Source, request: ViewRequest, last?: View) {
    this.pool = pool;
    this.source = source;
    this.request = request;
    // Only a mounted view would have heard of a `clear()`.
    if (!request.keepPrevious || last?.pool !== pool || !last.#isMounted) return;
    const result = last.result(last.request);
    if (result.status !== "success") return;
    this.#previous = { data: result.data, session: pool.views.session.signal };
  }

  get hasPrevious(): boolean {
    return this.#previous?.session.aborted === false;
  }

  /** What a render with `request` shows. */
  result(request: ViewRequest): Result {
    const result = this.source.result(request);
    if (result.status !== "loading") {
      this.#previous = undefined;
      return this.#selection.apply(result, request.select);
    }
    if (request.signal?.aborted) return { status: "error", error: request.signal.reason };
    return this.hasPrevious
      ? { status: "success", data: this.#previous?.data, isPrevious: true }
      : result;
  }

  commit(request: ViewRequest): void {
    const old = this.request;
    this.source.commit(request);
    this.request = request;
    if (!this.#listeners.size) return;
    old.signal?.removeEventListener("abort", this.#update);
    const hasOtherTriggers = old.refreshInterval !== request.refreshInterval ||
      old.refreshOnFocus !== request.refreshOnFocus;
    if (hasOtherTriggers) this.#endTriggers();
    this.#attach();
  }

  readonly subscribe = (listener: () => void): () => void => {
    this.#listeners.add(listener);
    this.#attach();
    // What was rendered may be from long ago, if the component was hidden.
    queueMicrotask(this.#update);
    return () => {
      this.#listeners.delete(listener);
      // StrictMode subscribes again at once.
      queueMicrotask(() => this.#listeners.size || this.#detach());
    };
  };

  readonly #update = (): void => {
    if (!this.#listeners.size) return;
    this.#attach();
    for (const listener of [...this.#listeners]) listener();
  };

  /** Follows the source. A signal ends the wait for the first data, and nothing later. */
  #attach(): void {
    const { request, source } = this;
    const { signal } = request;
    if (signal?.aborted && source.result(request).status === "loading") return this.#detach(true);
    source.mount(this.#update);
    this.#isMounted = true;
    this.#stopTriggers ??= startTriggers(source, request);
    signal?.addEventListener("abort", this.#update);
  }

  #detach(cancel?: boolean): void {
    this.request.signal?.removeEventListener("abort", this.#update);
    this.#endTriggers();
    this.source.unmount(cancel);
    this.#isMounted = false;
    this.#previous = undefined;
  }

  #endTriggers(): void {
    this.#stopTriggers?.();
    this.#stopTriggers = undefined;
  }
}
