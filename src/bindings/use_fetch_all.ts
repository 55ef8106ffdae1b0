import { createReadView } from "../query/read_source.ts";
import { toViewRequest, type ViewRequest } from "../query/request.ts";
import { dataOrThrow, hydratingData, prepareRender } from "../query/suspend.ts";
import { type Framework, once } from "./framework.ts";
import { poolIn } from "./provider.ts";
import { keepList, type ListedRead, splitReads, useViews } from "./use_views.ts";

export function useFetchAll(framework: Framework, reads: readonly ListedRead[]): unknown[] {
  const { useScope, useMemo, useEffect, useSyncExternalStore } = framework;
  const scope = useScope();
  const pool = poolIn(scope);
  const requests = splitReads("useFetchAll", reads).map(([input, options]) =>
    input === null ? undefined : toViewRequest("useFetchAll", pool.views, input, options)
  );
  const server = scope?.server;
  if (server) return gather(requests, (request) => server.dataOrThrow(request));

  const { views, subscribe } = useViews(framework, createReadView, pool, requests);
  const waits = requests.map((request, index) => request && prepareRender(views[index]!, request));
  const committed = useMemo<{ data?: unknown[] }>(() => ({}), []);
  let last = committed.data;
  function snapshot(dataOf: typeof dataOrThrow): unknown[] {
    const data = gather(requests, (request, index) => {
      if (waits[index]) throw waits[index];
      return dataOf(views[index]!, request);
    });
    return last = keepList(last, data);
  }
  const data = useSyncExternalStore(
    subscribe,
    () => snapshot(dataOrThrow),
    once(() => snapshot(hydratingData)),
  );
  useEffect(() => {
    committed.data = data;
  });
  return data;
}

/** Asks for every read before it throws, so that all start at once. An error comes before a wait. */
function gather(
  requests: (ViewRequest | undefined)[],
  dataOf: (request: ViewRequest, index: number) => unknown,
): unknown[] {
  const waits: Promise<unknown>[] = [];
  const errors: unknown[] = [];
  const data = requests.map((request, index) => {
    try {
      return request && dataOf(request, index);
    } catch (thrown) {
      if (thrown instanceof Promise) waits.push(thrown);
      else errors.push(thrown);
    }
  });
  if (errors.length) throw errors[0];
  // Not `all`: one failure must not wait for the slowest answer.
  if (waits.length) throw Promise.race(waits);
  return data;
}
