import type { Views } from "../client/views.ts";
import type { Entry } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { ignore } from "../runtime/callbacks.ts";
import { isSameDecoder } from "./decodings.ts";
import type { ReadPool } from "./read_pool.ts";
import { ReadSource } from "./read_source.ts";
import { immediateResult } from "./rendered.ts";
import { toViewRequest, type ViewInput, type ViewOptions, type ViewRequest } from "./request.ts";
import { IDLE, type QueryState, RENDERED, toState } from "./state.ts";
import { type DataSource, View } from "./view.ts";

/** All that stores and hooks need to know of one kind of view: of a read, or of a list of pages. */
export interface ViewKind<Kind extends QueryView = QueryView> {
  /** The state of a `null` input. */
  idle: QueryState<unknown>;
  /** Checks an input and its options. `action` completes "Cannot …". */
  toRequest(
    action: string,
    views: Views,
    input: ViewInput,
    options?: ViewOptions,
  ): ViewRequest;
  createView(pool: ReadPool, request: ViewRequest, last?: Kind): Kind;
  /** Whether a store needs a new view for `next`, although its key is that of `last`. */
  needsNewView?(last: ViewRequest, next: ViewRequest): boolean;
  /** The state that a server renders from the entries of `lookup`, and that its page hydrates with. */
  renderedState(
    request: ViewRequest,
    lookup: (read: Read) => Entry | undefined,
    view?: Kind,
  ): QueryState<unknown>;
}

export const QUERY_KIND: ViewKind = {
  idle: IDLE,
  toRequest: toViewRequest,
  createView: (pool, request, last) =>
    new QueryView(pool, new ReadSource(pool, request), request, last),
  needsNewView: (last, next) => !isSameDecoder(last, next),
  renderedState(request, lookup) {
    // A function's result is never found: it is not in the page, so no browser could hydrate with it.
    const entry = lookup(request.target);
    return toState(immediateResult(entry, request) ?? { status: "loading" }, RENDERED);
  },
};

/** A view that never suspends or throws: it has a state, and can be asked to read again. */
export class QueryView<Source extends DataSource = DataSource> extends View<Source> {
  #state?: QueryState<unknown>;

  /** The same object for as long as nothing changes. */
  state(request: ViewRequest): QueryState<unknown> {
    return this.#state = toState(this.result(request), this.source, this.#state);
  }

  readonly refetch = (): Promise<unknown> => handled(this.#refetch());

  async #refetch(): Promise<unknown> {
    let wake = ignore;
    const unsubscribe = this.subscribe(() => wake());
    try {
      await this.source.refetch("stale");
      while (this.#isWaiting()) await new Promise<void>((resolve) => wake = resolve);
      const { data, error } = this.state(this.request);
      if (error) throw error;
      return data;
    } finally {
      unsubscribe();
    }
  }

  /** The answer may yet have to be decoded, or be asked for again after a `clear()`. */
  #isWaiting(): boolean {
    const { source, request } = this;
    if (source.result(request).status === "loading") return !request.signal?.aborted;
    return !!source.isDecoding;
  }
}

/** The `refetch` of a query that has no read to repeat. */
export function refuseRefetch(cause?: Error): Promise<never> {
  return handled(Promise.reject(cause ?? new RangeError("Cannot refetch: the input is null")));
}

export function refuseRefetchOnServer(): Promise<never> {
  return refuseRefetch(new Error("Cannot refetch in a server render"));
}

/** The state has the error too, so a caller need not await the promise. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return promise;
}
