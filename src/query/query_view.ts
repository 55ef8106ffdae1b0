import { ignore } from "../runtime/callbacks.ts";
import { ReadView } from "./read_view.ts";
import type { ViewRequest } from "./request.ts";
import { type QueryState, toState } from "./state.ts";

/** A view that never suspends or throws: it has a state, and can be asked to read again. */
export class QueryView extends ReadView {
  #state?: QueryState<unknown>;

  /** The same object for as long as nothing changes. */
  state(request: ViewRequest): QueryState<unknown> {
    const result = this.result(request);
    const { isFetching, delivery } = this.shared;
    const flags = { fetching: isFetching, stale: delivery?.stale ?? false };
    return this.#state = toState(result, flags, this.#state);
  }

  readonly refetch = (): Promise<unknown> => handled(this.#refetch());

  async #refetch(): Promise<unknown> {
    let wake = ignore;
    const unsubscribe = this.subscribe(() => wake());
    try {
      await this.shared.refetch("stale");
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
    const decoding = this.decodingFor(this.request);
    if (decoding.result.status === "loading") return !this.request.signal?.aborted;
    return decoding.progress === "running";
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
