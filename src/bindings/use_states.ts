import type { Entry } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import {
  type QueryView,
  refuseRefetch,
  refuseRefetchOnServer,
  type ViewKind,
} from "../query/query_view.ts";
import type { ViewInput, ViewOptions, ViewRequest } from "../query/request.ts";
import type { QueryState } from "../query/state.ts";
import type { Framework } from "./framework.ts";
import { coreIn, poolIn } from "./provider.ts";
import { useTracked } from "./use_tracked.ts";
import { useViews } from "./use_views.ts";

/** The state and `refetch` of each of `reads`. It never throws. `action` completes "Cannot …". */
export function useStates<View extends QueryView>(
  framework: Framework,
  action: string,
  kind: ViewKind<View>,
  reads: [ViewInput | null, ViewOptions?][],
): object[] {
  const { useScope, useMemo } = framework;
  const scope = useScope();
  const pool = poolIn(scope);
  const checked = reads.map(([input, options]): { request?: ViewRequest; error?: Error } => {
    try {
      return input === null ? {} : { request: kind.toRequest(action, pool.views, input, options) };
    } catch (error) {
      return { error: error as Error };
    }
  });
  const requests = checked.map(({ request }) => request);
  // The states of the reads that are skipped or refused.
  const unread = useMemo(
    () =>
      checked.map(({ error }): QueryState<unknown> =>
        error ? { ...kind.idle, status: "error", data: undefined, error } : { ...kind.idle }
      ),
    [JSON.stringify(checked.map(({ error }) => error?.message))],
  );
  const renderedStates = (
    lookup: (read: Read) => Entry | undefined,
    views?: (View | undefined)[],
  ) =>
    requests.map((request, index) =>
      request ? kind.renderedState(request, lookup, views?.[index]) : unread[index]!
    );

  const server = scope?.server;
  if (server) {
    const states = renderedStates((read) => server.held(read));
    return states.map((state) => ({ ...state, refetch: refuseRefetchOnServer }));
  }

  const { views, subscribe } = useViews(framework, kind.createView, pool, requests);
  return useTracked(framework, {
    subscribe,
    states: () =>
      requests.map((request, index) => request ? views[index]!.state(request) : unread[index]!),
    serverStates: () => renderedStates((read) => pool.views.serverRendered(read), views),
    isHydrating: framework.useHydrating?.(coreIn(scope), requests),
    actionsOf: (index) => ({
      refetch: views[index]?.refetch ?? (() => refuseRefetch(unread[index]!.error)),
    }),
  });
}
