import type { Core } from "../client/core.ts";
import type { ViewRequest } from "../query/request.ts";
import type { Scope } from "./scope.ts";

type EffectHook = (effect: () => void | (() => void), deps?: unknown[]) => void;

/** What the hooks need of React or Preact. */
export interface Framework {
  /** What the nearest `ClientProvider` gives. */
  useScope(): Scope | undefined;
  useEffect: EffectHook;
  /** Runs as a render is committed, and does not warn on a server. */
  useInsertionEffect: EffectHook;
  useMemo<T>(make: () => T, deps: unknown[]): T;
  useState<T>(initial: T | (() => T)): [T, (value: T | ((old: T) => T)) => void];
  useSyncExternalStore<T>(
    subscribe: (listener: () => void) => () => void,
    snapshot: () => T,
    serverSnapshot: () => T,
  ): T;
  startTransition(update: () => void): void;
  /** Whether this render of `requests` hydrates, where `useSyncExternalStore` may not know. */
  useHydrating?(core: Core, requests: (ViewRequest | undefined)[]): boolean;
}

/** What providers need besides. `Child` and `Element` are the framework's types for JSX. */
export interface Renderer<Child, Element> {
  /** Makes a context, as a function that provides its value and a hook that reads it. */
  share<T>(): [provide: (value: T, children: Child) => Element, use: () => T | undefined];
  useLayoutEffect: EffectHook;
}

/** React wants the same snapshot from each call within a render. */
export function once<T>(make: () => T): () => T {
  let made: { value: T } | undefined;
  return () => (made ??= { value: make() }).value;
}

/** `hook` for one framework. `Signature` is its public type, which is declared once for all. */
export function bind<Signature>(
  framework: Framework,
  hook: (framework: Framework, ...args: never[]) => unknown,
  ...args: unknown[]
): Signature {
  return (hook as (...args: unknown[]) => unknown).bind(undefined, framework, ...args) as Signature;
}
