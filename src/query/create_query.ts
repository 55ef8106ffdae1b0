import { type Client, coreOf } from "../client/client.ts";
import { viewsOf } from "../client/views.ts";
import { guarded } from "../runtime/callbacks.ts";
import { isSameDecoder } from "./decodings.ts";
import type { QueryOptions } from "./options.ts";
import { QueryView, refuseRefetch } from "./query_view.ts";
import { poolOf } from "./read_pool.ts";
import { toViewRequest } from "./request.ts";
import { IDLE, type QueryState } from "./state.ts";

/** A read as a store, which Svelte takes as it is and Solid through `from`. No member needs `this`. */
export interface Query<T, Data = T> {
  /** The present state. It is the same object until something changes. */
  readonly state: QueryState<T>;
  /** Calls `listener` at once and on each change. The read is followed while there is one. */
  subscribe(listener: (state: QueryState<T>) => void): () => void;
  /** Asks the network however fresh the data, and settles when the answer has come. */
  refetch(): Promise<T>;
  /** Moves to another input. `options` replace the old ones, which otherwise stay. */
  update(input: RequestInfo | URL | null, options?: QueryOptions<Data, T>): void;
}

/** The state of a read, kept current while it has a subscriber. A `null` input reads nothing. */
export function createQuery<Data = unknown, Selected = Data>(
  client: Client,
  input: RequestInfo | URL | null,
  options?: QueryOptions<Data, Selected>,
): Query<Selected, Data> {
  const pool = poolOf(viewsOf(coreOf(client)));
  /** Each subscription, with the state that it last heard. */
  const subscribers = new Set<{ listener(state: QueryState<Selected>): void; heard: unknown }>();
  let view: QueryView | undefined;
  let leaveView: (() => void) | undefined;

  function currentState(): QueryState<Selected> {
    return (view?.state(view.request) ?? IDLE) as QueryState<Selected>;
  }

  function publish(): void {
    for (const subscriber of subscribers) {
      // An earlier listener may have changed the input.
      const state = currentState();
      if (subscriber.heard === state) continue;
      subscriber.heard = state;
      guarded(subscriber.listener, state);
    }
  }

  function followView(): void {
    const leaveLast = leaveView;
    leaveView = subscribers.size ? view?.subscribe(() => publish()) : undefined;
    leaveLast?.();
  }

  function update(nextInput: typeof input, nextOptions = options): void {
    const request = nextInput === null
      ? undefined
      : toViewRequest("create a query", pool.views, nextInput, nextOptions);
    options = nextOptions;
    if (request && request.key === view?.request.key && isSameDecoder(request, view.request)) {
      view.commit(request);
    } else {
      view = request && new QueryView(pool, request, view);
      followView();
    }
    publish();
  }

  update(input);
  return {
    get state() {
      return currentState();
    },
    subscribe(listener) {
      const subscriber = { listener, heard: undefined };
      subscribers.add(subscriber);
      if (subscribers.size === 1) followView();
      publish();
      return () => {
        if (subscribers.delete(subscriber) && !subscribers.size) followView();
      };
    },
    refetch: () => (view?.refetch() ?? refuseRefetch()) as Promise<Selected>,
    update,
  };
}
