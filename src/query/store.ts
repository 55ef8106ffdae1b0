import { type Client, coreOf } from "../client/client.ts";
import { isServer } from "../runtime/browser.ts";
import { guarded } from "../runtime/callbacks.ts";
import { type QueryView, refuseRefetch, type ViewKind } from "./query_view.ts";
import { poolOf } from "./read_pool.ts";
import type { ViewInput, ViewOptions } from "./request.ts";
import type { QueryState } from "./state.ts";
import { storeViewsOf } from "./store_views.ts";

type Listener = (state: QueryState<unknown>) => void;

/** For a binding: revalidates as a mount does. */
export const REVALIDATE: unique symbol = /* @__PURE__ */ Symbol();

/** What `createQuery` and `createPages` return, whatever the types of the data. */
export interface Store {
  readonly state: QueryState<unknown>;
  subscribe(listener: Listener): () => void;
  refetch(): Promise<unknown>;
  update(input: ViewInput | null, options?: ViewOptions): void;
  [REVALIDATE]?(): void;
}

/** A store with a view of this `kind` for each input. `action` completes "Cannot …". */
export function createStore<View extends QueryView>(
  action: string,
  kind: ViewKind<View>,
  client: Client,
  input: ViewInput | null,
  options?: ViewOptions,
): Store {
  const pool = poolOf(storeViewsOf(coreOf(client)));
  /** Each subscription, with the state that it last heard. */
  const subscribers = new Set<{ listener: Listener; heard?: unknown }>();
  let view: View | undefined;
  let leaveView: (() => void) | undefined;

  function currentState(): QueryState<unknown> {
    return view?.state(view.request) ?? kind.idle;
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
      : kind.toRequest(action, pool.views, nextInput, nextOptions);
    options = nextOptions;
    const last = view?.request;
    if (request && request.key === last?.key && !kind.needsNewView?.(last, request)) {
      view?.commit(request);
    } else {
      view = request && kind.createView(pool, request, view);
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
      const subscriber = { listener };
      subscribers.add(subscriber);
      // Svelte subscribes for a server render, and has left again before any microtask.
      if (subscribers.size === 1 && isServer()) queueMicrotask(followView);
      else if (subscribers.size === 1) followView();
      publish();
      return () => {
        if (subscribers.delete(subscriber) && !subscribers.size) followView();
      };
    },
    refetch: () => view?.refetch() ?? refuseRefetch(),
    update,
    [REVALIDATE]: () => view?.source.revalidate("stale"),
  };
}
