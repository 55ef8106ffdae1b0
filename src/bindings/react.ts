"use client";

// The tag keeps `deno doc --lint` from asking us to export the types of React.
/** @ignore */
import type { ReactElement, ReactNode } from "react";
import {
  createContext,
  createElement,
  Fragment,
  startTransition,
  useContext,
  useEffect,
  useLayoutEffect,
  useMemo,
  useState,
  useSyncExternalStore,
} from "react";
import type { ConnectionState } from "../cache/events.ts";
import type { EntityConfig, EntityDefinitions } from "../entities/schema.ts";
import type { Client } from "../client/client.ts";
import type { Outbox, QueuedWrite, WriteDefinitions } from "../client/outbox_types.ts";
import type { ConnectionOptions } from "../live/connection.ts";
import type { QueryOptions } from "../query/options.ts";
import type { PagesOptions } from "../pages/request.ts";
import { bind, type Framework } from "./framework.ts";
import * as provider from "./provider.ts";
import type { PagesResult, QueryResult, UseFetch, UseFetchAll, UseQueries } from "./read_types.ts";
import type { Scope } from "./scope.ts";
import * as repository from "./repository_context.ts";
import * as connection from "./use_connection.ts";
import * as oneRead from "./use_fetch.ts";
import * as manyReads from "./use_fetch_all.ts";
import { useHydration } from "./use_hydration.ts";
import * as writes from "./use_mutation.ts";
import * as queuedWrites from "./use_outbox.ts";
import * as pages from "./use_pages.ts";
import * as queries from "./use_queries.ts";

const ScopeContext = /* @__PURE__ */ createContext<Scope | undefined>(undefined);
// React 19 keeps a fallback up for 300 ms when only its own retry would replace it, though storage
// answers in a few. A change of any context above the boundary ends that wait, so nobody reads this.
const ArrivalContext = /* @__PURE__ */ createContext(0);

const framework: Framework = {
  useScope: () => useContext(ScopeContext),
  useEffect,
  useMemo,
  useState,
  useSyncExternalStore,
  startTransition,
};

/** Gives `client` to the hooks below it, in place of the default client. A server render needs one. */
export function ClientProvider(
  { client, children }: { client: Client; children?: ReactNode },
): ReactElement {
  const value = provider.useNewScope(framework, client);
  const arrivals = provider.useArrivals(framework, value);
  const inner = createElement(ArrivalContext.Provider, { value: arrivals }, children);
  return createElement(ScopeContext.Provider, { value }, inner);
}

/** Gives the hooks below it the text from `dehydrate`, both in a server render and in the browser. */
export function HydrationBoundary(
  { state, children }: { state: string; children?: ReactNode },
): ReactElement {
  useHydration(framework, state);
  return createElement(Fragment, null, children);
}

/** The client of the nearest `ClientProvider`, or else the default client. */
export function useClient(): Client {
  return provider.useClient(framework);
}

/**
 * The data at `url`, kept current while the component is mounted. It suspends until there is some,
 * and throws to the nearest error boundary if there can be none. The data is shared: do not change it.
 */
export const useFetch: UseFetch = /* @__PURE__ */ bind(framework, oneRead.useFetch);

/** As `useFetch` for several reads, which all start at once. */
export const useFetchAll: UseFetchAll = /* @__PURE__ */ bind(framework, manyReads.useFetchAll);

/** The state of a read, kept current while the component is mounted. It never suspends or throws. */
export function useQuery<Data = unknown, Selected = Data>(
  input: RequestInfo | URL | null,
  options?: QueryOptions<Data, Selected>,
): QueryResult<Selected> {
  return queries.useQuery(framework, input, options) as QueryResult<Selected>;
}

/** As `useQuery` for several reads, whose number may change between renders. */
export const useQueries: UseQueries = /* @__PURE__ */ bind(framework, queries.useQueries);

/** A list that grows by `loadMore`, kept current while mounted. It never suspends or throws. */
export function usePages<Item = unknown, Page = Item[], Selected = Item[]>(
  input: RequestInfo | URL | null,
  options?: PagesOptions<Item, Page, Selected>,
): PagesResult<Item, Page, Selected> {
  return pages.usePages(framework, input, options) as PagesResult<Item, Page, Selected>;
}

/** Follows the server's invalidations while mounted, unless `endpoint` is `null`. Returns the state. */
export function useConnection(
  endpoint: string | URL | null | undefined,
  options?: ConnectionOptions,
): ConnectionState {
  return connection.useConnection(framework, endpoint, options);
}

/** A function that writes, with its pending and error state. */
export function useMutation(): writes.Mutation {
  return writes.useMutation(framework);
}

/** The writes that `outbox` holds, oldest first. On the server and while hydrating there are none. */
export function useOutbox<Writes extends WriteDefinitions>(
  outbox: Outbox<Writes>,
): readonly QueuedWrite<Writes>[] {
  return queuedWrites.useOutbox(framework, outbox);
}

/** Makes a provider and hooks for repositories of one schema. Call it once, outside any component. */
export function createRepositoryContext<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions> = EntityConfig<Definitions>,
>(): repository.RepositoryContext<Definitions, Config, ReactNode, ReactElement> {
  return repository.createRepositoryContext<Definitions, Config, ReactNode, ReactElement>(
    framework,
    {
      useLayoutEffect,
      share<T>() {
        const Context = createContext<T | undefined>(undefined);
        return [
          (value: T, children: ReactNode) => createElement(Context.Provider, { value }, children),
          () => useContext(Context),
        ];
      },
    },
  );
}
