import { reuse } from "../query/reuse.ts";
import { type Framework, once } from "./framework.ts";
import { keepList } from "./use_views.ts";

/** States that a component follows. Each keeps its identity until it changes. */
export interface TrackedStore<State> {
  subscribe(listener: () => void): () => void;
  states(): State[];
  /** What the server rendered. */
  serverStates(): State[];
  /** This render must show those, even if the framework does not ask for them. */
  isHydrating?: boolean;
  /** The functions to hand out beside the state at `index`. */
  actionsOf(index: number): object;
}

/** What one component has read of its states. */
interface Usage {
  fields: Set<string>;
  /** Makes the framework compare its snapshot again. */
  recheck?: () => void;
  results: WeakMap<object, object>;
  list?: object[];
}

/** Each state with its actions. The component renders only when a field that it has read changes. */
export function useTracked<State extends object>(
  { useMemo, useSyncExternalStore }: Framework,
  store: TrackedStore<State>,
): object[] {
  const usage = useMemo<Usage>(() => ({ fields: new Set(), results: new WeakMap() }), []);
  const subscribe = useMemo(() => (listener: () => void) => {
    usage.recheck = listener;
    const unsubscribe = store.subscribe(listener);
    return () => {
      usage.recheck = undefined;
      unsubscribe();
    };
  }, [store.subscribe]);

  // A render has the whole of the present state, since it may read a field for the first time.
  let shown = store.states();
  const serverSnapshot = once(() => reuse(shown, store.serverStates()));
  const snapshot = useSyncExternalStore(subscribe, () => {
    const next = store.states();
    if (next.some((state, index) => differs(usage, shown[index]!, state))) shown = next;
    return shown;
  }, serverSnapshot);
  const states = store.isHydrating ? serverSnapshot() : snapshot;

  const results = states.map((state, index) => {
    const result = usage.results.get(state) ??
      track(usage, { ...state, ...store.actionsOf(index) });
    usage.results.set(state, result);
    return result;
  });
  return usage.list = keepList(usage.list, results);
}

function differs<State extends object>({ fields }: Usage, old: State, next: State): boolean {
  // A component that has read nothing may have passed its result on.
  if (!fields.size) return old !== next;
  return [...fields].some((field) =>
    !Object.is(old[field as keyof State], next[field as keyof State])
  );
}

function track(usage: Usage, values: object): object {
  const result = {};
  for (const [field, value] of Object.entries(values)) {
    Object.defineProperty(result, field, {
      enumerable: true,
      get() {
        // If this is outside a render, the field may have changed unnoticed.
        if (!usage.fields.has(field)) queueMicrotask(() => usage.recheck?.());
        usage.fields.add(field);
        return value;
      },
    });
  }
  return result;
}
