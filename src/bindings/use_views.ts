import type { ReadPool } from "../query/read_pool.ts";
import type { QueryDefinition } from "../query/options.ts";
import {
  functionReadOf,
  type ViewInput,
  type ViewOptions,
  type ViewRequest,
} from "../query/request.ts";
import type { View as AnyView } from "../query/view.ts";
import type { Framework } from "./framework.ts";

/** One item of a list of reads, whatever the type of its data. */
export type ListedRead =
  | ViewInput
  | null
  | ViewOptions & { url?: RequestInfo | URL | null; query?: QueryDefinition | null };

/** The views of a list of reads, with `undefined` for each that is skipped. */
export interface ViewList<View> {
  views: (View | undefined)[];
  subscribe(listener: () => void): () => void;
}

/** The input and the options of each of `reads`. `action` completes "Cannot …". */
export function splitReads(
  action: string,
  reads: readonly ListedRead[],
): [ViewInput | null, ViewOptions?][] {
  if (!Array.isArray(reads)) {
    throw new TypeError(`Cannot ${action}: expected an array of reads, received ${reads}`);
  }
  return reads.map((read: ListedRead) => {
    // A Request has a `url` too, and `clone` tells it from a list of options.
    if (!read || typeof read !== "object" || "href" in read || "clone" in read) return [read];
    if (functionReadOf(read)) return [read as QueryDefinition];
    const { url, query, ...options } = read as Exclude<ListedRead, ViewInput | null>;
    return [(query === undefined ? url : query) as ViewInput | null, options];
  });
}

/** A view for each request. One whose request stays in the list stays too, wherever it moves. */
export function useViews<View extends AnyView>(
  { useMemo, useEffect }: Framework,
  createView: (pool: ReadPool, request: ViewRequest, last?: View) => View,
  pool: ReadPool,
  requests: (ViewRequest | undefined)[],
): ViewList<View> {
  const committed = useMemo<Pick<ViewList<View>, "views">>(() => ({ views: [] }), []);
  const list = useMemo((): ViewList<View> => {
    const spare = new Map<string | undefined, View[]>();
    for (const view of committed.views) {
      if (view?.pool !== pool) continue;
      spare.set(view.request.key, [...spare.get(view.request.key) ?? [], view]);
    }
    const kept = requests.map((request) => spare.get(request?.key)?.shift());
    const moved = new Set(kept);
    const views = requests.map((request, index) => {
      const last = committed.views[index];
      return kept[index] ??
        (request && createView(pool, request, moved.has(last) ? undefined : last));
    });
    return {
      views,
      subscribe(listener) {
        const stops = views.map((view) => view?.subscribe(() => listener()));
        return () => stops.forEach((stop) => stop?.());
      },
    };
  }, [pool, JSON.stringify(requests.map((request) => request?.key))]);
  useEffect(() => {
    committed.views = list.views;
    requests.forEach((request, index) => request && list.views[index]?.commit(request));
  });
  return list;
}

/** `next`, or `last` if it has the same items. */
export function keepList<T>(last: T[] | undefined, next: T[]): T[] {
  const isSame = last?.length === next.length &&
    next.every((item, index) => Object.is(item, last[index]));
  return isSame ? last : next;
}
