// The tag keeps `deno doc --lint` from asking us to export the types of Preact.
/** @ignore */
import type { ComponentChildren, VNode } from "preact";
import { createContext, createElement, Fragment } from "preact";
import { startTransition, useSyncExternalStore } from "preact/compat";
import { useContext, useEffect, useLayoutEffect, useMemo, useState } from "preact/hooks";
import { bind, type Framework, type Renderer } from "./framework.ts";
import type { Hooks } from "./hook_types.ts";
import * as hooks from "./hooks.ts";
import { useNewScope } from "./provider.ts";
import type { UseFetch, UseFetchAll, UseQueries } from "./read_types.ts";
import type { Scope } from "./scope.ts";
import { useHydrating } from "./use_hydrating.ts";
import { useHydration } from "./use_hydration.ts";

const ScopeContext = /* @__PURE__ */ createContext<Scope | undefined>(undefined);

const framework: Framework = {
  useScope: () => useContext(ScopeContext),
  useEffect,
  useInsertionEffect: useLayoutEffect,
  useMemo,
  useState,
  useSyncExternalStore,
  startTransition,
};

/** Apart from the above, so that a bundle without these hooks holds nothing of hydration. */
function forQueries(): Framework {
  return { ...framework, useHydrating: (core, reads) => useHydrating(framework, core, reads) };
}

const renderer: Renderer<ComponentChildren, VNode> = {
  useLayoutEffect,
  share<T>() {
    const Context = createContext<T | undefined>(undefined);
    return [
      (value: T, children: ComponentChildren) =>
        createElement(Context.Provider, { value }, children) as VNode,
      () => useContext(Context),
    ];
  },
};

/** {@linkcode Hooks.ClientProvider} for Preact. */
export const ClientProvider: Hooks<ComponentChildren, VNode>["ClientProvider"] = (
  { client, children },
): VNode => {
  const value = useNewScope(framework, client);
  return createElement(ScopeContext.Provider, { value }, children) as VNode;
};

/** {@linkcode Hooks.HydrationBoundary} for Preact. */
export const HydrationBoundary: Hooks<ComponentChildren, VNode>["HydrationBoundary"] = (
  props,
): VNode => {
  useHydration(framework, props.state);
  return createElement(Fragment, null, props.children) as VNode;
};

/** {@linkcode Hooks.createRepositoryContext} for Preact. */
export const createRepositoryContext: Hooks<ComponentChildren, VNode>["createRepositoryContext"] =
  /* @__PURE__ */ bind(framework, hooks.createRepositoryContext, renderer);

/** {@linkcode Hooks.useClient} for Preact. */
export const useClient: Hooks["useClient"] = /* @__PURE__ */ bind(framework, hooks.useClient);
/** {@linkcode UseFetch} for Preact. */
export const useFetch: UseFetch = /* @__PURE__ */ bind(framework, hooks.useFetch);
/** {@linkcode UseFetchAll} for Preact. */
export const useFetchAll: UseFetchAll = /* @__PURE__ */ bind(framework, hooks.useFetchAll);
/** {@linkcode Hooks.useQuery} for Preact. */
export const useQuery: Hooks["useQuery"] = /* @__PURE__ */ bind(
  /* @__PURE__ */ forQueries(),
  hooks.useQuery,
);
/** {@linkcode UseQueries} for Preact. */
export const useQueries: UseQueries = /* @__PURE__ */ bind(
  /* @__PURE__ */ forQueries(),
  hooks.useQueries,
);
/** {@linkcode Hooks.usePages} for Preact. */
export const usePages: Hooks["usePages"] = /* @__PURE__ */ bind(framework, hooks.usePages);
/** {@linkcode Hooks.useConnection} for Preact. */
export const useConnection: Hooks["useConnection"] = /* @__PURE__ */ bind(
  framework,
  hooks.useConnection,
);
/** {@linkcode Hooks.useMutation} for Preact. */
export const useMutation: Hooks["useMutation"] = /* @__PURE__ */ bind(framework, hooks.useMutation);
/** {@linkcode Hooks.useOutbox} for Preact. */
export const useOutbox: Hooks["useOutbox"] = /* @__PURE__ */ bind(framework, hooks.useOutbox);
