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
  useInsertionEffect,
  useLayoutEffect,
  useMemo,
  useState,
  useSyncExternalStore,
} from "react";
import { bind, type Framework, type Renderer } from "./framework.ts";
import type { Hooks } from "./hook_types.ts";
import * as hooks from "./hooks.ts";
import { useArrivals, useNewScope } from "./provider.ts";
import type { UseFetch, UseFetchAll, UseQueries } from "./read_types.ts";
import type { Scope } from "./scope.ts";
import { useHydration } from "./use_hydration.ts";

const ScopeContext = /* @__PURE__ */ createContext<Scope | undefined>(undefined);
// React 19 keeps a fallback up for 300 ms when only its own retry would replace it, though storage
// answers in a few. A change of any context above the boundary ends that wait, so nobody reads this.
const ArrivalContext = /* @__PURE__ */ createContext(0);

const framework: Framework = {
  useScope: () => useContext(ScopeContext),
  useEffect,
  useInsertionEffect,
  useMemo,
  useState,
  useSyncExternalStore,
  startTransition,
};

const renderer: Renderer<ReactNode, ReactElement> = {
  useLayoutEffect,
  share<T>() {
    const Context = createContext<T | undefined>(undefined);
    return [
      (value: T, children: ReactNode) => createElement(Context.Provider, { value }, children),
      () => useContext(Context),
    ];
  },
};

/** {@linkcode Hooks.ClientProvider} for React. */
export const ClientProvider: Hooks<ReactNode, ReactElement>["ClientProvider"] = (
  { client, children },
): ReactElement => {
  const value = useNewScope(framework, client);
  const arrivals = useArrivals(framework, value);
  const inner = createElement(ArrivalContext.Provider, { value: arrivals }, children);
  return createElement(ScopeContext.Provider, { value }, inner);
};

/** {@linkcode Hooks.HydrationBoundary} for React. */
export const HydrationBoundary: Hooks<ReactNode, ReactElement>["HydrationBoundary"] = (
  props,
): ReactElement => {
  useHydration(framework, props.state);
  return createElement(Fragment, null, props.children);
};

/** {@linkcode Hooks.createRepositoryContext} for React. */
export const createRepositoryContext: Hooks<ReactNode, ReactElement>["createRepositoryContext"] =
  /* @__PURE__ */ bind(framework, hooks.createRepositoryContext, renderer);

/** {@linkcode Hooks.useClient} for React. */
export const useClient: Hooks["useClient"] = /* @__PURE__ */ bind(framework, hooks.useClient);
/** {@linkcode UseFetch} for React. */
export const useFetch: UseFetch = /* @__PURE__ */ bind(framework, hooks.useFetch);
/** {@linkcode UseFetchAll} for React. */
export const useFetchAll: UseFetchAll = /* @__PURE__ */ bind(framework, hooks.useFetchAll);
/** {@linkcode Hooks.useQuery} for React. */
export const useQuery: Hooks["useQuery"] = /* @__PURE__ */ bind(framework, hooks.useQuery);
/** {@linkcode UseQueries} for React. */
export const useQueries: UseQueries = /* @__PURE__ */ bind(framework, hooks.useQueries);
/** {@linkcode Hooks.usePages} for React. */
export const usePages: Hooks["usePages"] = /* @__PURE__ */ bind(framework, hooks.usePages);
/** {@linkcode Hooks.useConnection} for React. */
export const useConnection: Hooks["useConnection"] = /* @__PURE__ */ bind(
  framework,
  hooks.useConnection,
);
/** {@linkcode Hooks.useMutation} for React. */
export const useMutation: Hooks["useMutation"] = /* @__PURE__ */ bind(framework, hooks.useMutation);
/** {@linkcode Hooks.useOutbox} for React. */
export const useOutbox: Hooks["useOutbox"] = /* @__PURE__ */ bind(framework, hooks.useOutbox);
