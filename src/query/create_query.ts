import type { Client } from "../client/client.ts";
import type { DefinedQueryOptions, QueryDefinition, QueryOptions } from "./options.ts";
import { QUERY_KIND } from "./query_view.ts";
import type { ViewInput, ViewOptions } from "./request.ts";
import type { QueryState } from "./state.ts";
import { createStore } from "./store.ts";

/** A read as a store, which Svelte takes as it is and Solid through `from`. No member needs `this`. */
export interface Query<T, Data = T> {
  /** The present state. It is the same object until something changes. */
  readonly state: QueryState<T>;
  /** Calls `listener` at once and on each change. The read is followed while there is one. */
  subscribe(listener: (state: QueryState<T>) => void): () => void;
  /** Asks the network however fresh the data, and settles when the answer has come. */
  refetch(): Promise<T>;
  /** Moves to another input. `options` replace the old ones, which otherwise stay. */
  update(
    input: RequestInfo | URL | QueryDefinition<Data> | null,
    options?: QueryOptions<Data, T>,
  ): void;
}

/** The state of a read, kept current while it has a subscriber. A `null` input reads nothing. */
export function createQuery<Data = unknown, Selected = Data>(
  client: Client,
  input: RequestInfo | URL | null,
  options?: QueryOptions<Data, Selected>,
): Query<Selected, Data>;
/** The same for a query from `defineQuery`. */
export function createQuery<Data, Selected = Data>(
  client: Client,
  query: QueryDefinition<Data> | null,
  options?: DefinedQueryOptions<Data, Selected>,
): Query<Selected, Data>;
export function createQuery(
  client: Client,
  input: ViewInput | null,
  options?: ViewOptions,
): unknown {
  return createStore("create a query", QUERY_KIND, client, input, options);
}
