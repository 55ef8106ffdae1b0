import { createReadView, type ReadView } from "../query/read_source.ts";
import { toViewRequest, type ViewInput, type ViewOptions } from "../query/request.ts";
import { dataOrThrow, hydratingData, prepareRender } from "../query/suspend.ts";
import { type Framework, once } from "./framework.ts";
import { poolIn } from "./provider.ts";

const subscribeToNothing = () => () => {};

export function useFetch(
  { useScope, useMemo, useEffect, useSyncExternalStore }: Framework,
  input: ViewInput | null,
  options?: ViewOptions,
): unknown {
  const scope = useScope();
  const pool = poolIn(scope);
  const request = input === null
    ? undefined
    : toViewRequest("useFetch", pool.views, input, options);
  if (scope?.server) return request && scope.server.dataOrThrow(request);

  const committed = useMemo<{ view?: ReadView }>(() => ({}), []);
  const view = useMemo(
    () => request && createReadView(pool, request, committed.view),
    [pool, request?.key],
  );
  useEffect(() => {
    committed.view = view;
    if (request) view?.commit(request);
  });

  const wait = view && request && prepareRender(view, request);
  if (wait) throw wait;
  return useSyncExternalStore(
    view?.subscribe ?? subscribeToNothing,
    () => view && request && dataOrThrow(view, request),
    once(() => view && request && hydratingData(view, request)),
  );
}
