import type { Core } from "../client/core.ts";
import { mutate, type MutateInit } from "../client/write.ts";
import { HttpError } from "../http/errors.ts";
import { isRequest } from "../http/url.ts";
import { StateStore } from "./state_store.ts";

/** How the writes of `useMutation()` stand. */
export interface WriteState {
  /** Whether any of these writes is under way. */
  pending: boolean;
  /** The last failure since a write began. A status other than 2xx is an `HttpError`. */
  error: Error | undefined;
}

/** The functions of `useMutation()`. They stay the same for as long as the client does. */
export interface WriteActions {
  /** Writes as `client.mutate` does, but never rejects: a failure gives `undefined` and sets `error`. */
  mutate<Data extends unknown[]>(
    input: RequestInfo | URL,
    init?: MutateInit<Data>,
  ): Promise<Response | undefined>;
  /** Forgets `error`. */
  reset(): void;
}

/** The state and functions of `useMutation()`, for any framework. */
export function createWriteStore(
  core: Core,
): { store: StateStore<WriteState>; actions: WriteActions } {
  const store = new StateStore<WriteState>({ pending: false, error: undefined }, core.session);
  /** For each write under way, the store's count of resets as it began. */
  const running: number[] = [];

  function publish(error: Error | undefined): void {
    const pending = running.includes(store.resets);
    if (pending !== store.state.pending || error !== store.state.error) {
      store.set({ pending, error });
    }
  }

  const actions: WriteActions = {
    async mutate(input, init) {
      let failure: Error | undefined;
      const { resets } = store;
      running.push(resets);
      publish(undefined);
      try {
        const response = await mutate(core, input, init);
        if (response.ok) return response;
        const method = init?.method ?? (isRequest(input) ? input.method : "POST");
        failure = new HttpError(method.toUpperCase(), core.resolve(input).href, response);
      } catch (error) {
        failure = error as Error;
      } finally {
        running.splice(running.indexOf(resets), 1);
        if (resets === store.resets) publish(failure ?? store.state.error);
      }
    },
    reset: () => publish(undefined),
  };
  return { store, actions };
}
