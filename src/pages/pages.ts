import type { Client } from "../client/client.ts";
import { handled, refuseRefetch, type ViewKind } from "../query/query_view.ts";
import { createStore } from "../query/store.ts";
import { ignore } from "../runtime/callbacks.ts";
import { LIST_KIND, ListView } from "./list_view.ts";
import type { PagesOptions, PagesRequest } from "./request.ts";
import { IDLE_PAGES, type PagesState } from "./state.ts";

/** A list of pages as a store, like a `Query`. No member needs `this`. */
export interface Pages<Item = unknown, Page = Item[], Selected = Item[]> {
  /** The present state. It is the same object until something changes. */
  readonly state: PagesState<Item, Page, Selected>;
  /** Calls `listener` at once and on each change. The pages are followed while there is one. */
  subscribe(listener: (state: PagesState<Item, Page, Selected>) => void): () => void;
  /** Asks the network for every loaded page, and settles when the list is current. */
  refetch(): Promise<Selected>;
  /** The `loadMore` of the state. */
  loadMore(): Promise<void>;
  /** Moves to another input. `options` replace the old ones, which otherwise stay. */
  update(input: RequestInfo | URL | null, options?: PagesOptions<Item, Page, Selected>): void;
}

/** A list that starts at `input` and grows by `loadMore`, kept current while it has a subscriber. */
export function createPages<Item = unknown, Page = Item[], Selected = Item[]>(
  client: Client,
  input: RequestInfo | URL | null,
  options?: PagesOptions<Item, Page, Selected>,
): Pages<Item, Page, Selected> {
  let view: ListView | undefined;
  const kind: ViewKind<ListView> = {
    ...LIST_KIND,
    idle: { ...IDLE_PAGES, loadMore } as PagesState,
    createView: (pool, request: PagesRequest, last) =>
      view = new ListView(pool, request, last, loadMore),
  };
  const store = createStore("read pages", kind, client, input, options);
  const isIdle = () => store.state.status === "idle";

  async function loadMore(): Promise<void> {
    if (!isIdle()) await view?.loadMore();
  }

  /** After an `update`, it is the new list's answer that counts. */
  async function refetchLatest(): Promise<unknown> {
    const asked = view;
    const answer = asked?.refetch();
    await answer?.catch(ignore);
    if (!isIdle()) return view === asked ? answer : refetchLatest();
  }

  const refetch = () => isIdle() ? refuseRefetch() : handled(refetchLatest());
  return Object.assign(store, { loadMore, refetch }) as Pages<Item, Page, Selected>;
}
