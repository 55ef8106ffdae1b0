import { QueryView, refuseRefetch } from "../query/query_view.ts";
import type { ReadPool } from "../query/read_pool.ts";
import { immediateResult } from "../query/rendered.ts";
import { toViewRequest, type ViewOptions, type ViewRequest } from "../query/request.ts";
import { IDLE, type QueryState, toState } from "../query/state.ts";
import type { Entry } from "../http/entry.ts";
import type { Framework } from "./framework.ts";
import { poolIn } from "./provider.ts";
import { useTracked } from "./use_tracked.ts";
import { type ListedRead, splitReads, useViews } from "./use_views.ts";

/** A read that can be made, one that is skipped, or why it is neither. */
interface Checked {
  request?: ViewRequest;
  error?: Error;
}

/** `action` completes "Cannot …". */
export function useQueries(
  framework: Framework,
  action: string,
  reads: readonly ListedRead[],
): object[] {
  const { useScope, useMemo } = framework;
  const scope = useScope();
  const pool = poolIn(scope);
  const checked = splitReads(action, reads).map((read) => check(action, pool, ...read));
  const requests = checked.map(({ request }) => request);
  // The states of the reads that are not made.
  const inert = useMemo(
    () =>
      checked.map(({ error }): QueryState<unknown> =>
        error ? { ...IDLE, status: "error", data: undefined, error } : { ...IDLE }
      ),
    [JSON.stringify(checked.map(({ error }) => error?.message))],
  );
  const renderedStates = (entryOf: (request: ViewRequest) => Entry | undefined) =>
    requests.map((request, index) =>
      request ? renderedState(entryOf(request), request) : inert[index]!
    );

  const server = scope?.server;
  if (server) {
    const refetch = () => refuseRefetch(new Error("Cannot refetch in a server render"));
    return renderedStates(({ target }) => server.held(target)).map((state) => ({
      ...state,
      refetch,
    }));
  }

  const { views, subscribe } = useViews(framework, QueryView, pool, requests);
  return useTracked(framework, {
    subscribe,
    states: () =>
      requests.map((request, index) => request ? views[index]!.state(request) : inert[index]!),
    serverStates: () => renderedStates(({ target }) => pool.views.serverRendered(target)),
    actionsOf: (index) => ({
      refetch: views[index]?.refetch ?? (() => refuseRefetch(inert[index]!.error)),
    }),
  });
}

function check(
  action: string,
  { views }: ReadPool,
  input: RequestInfo | URL | null,
  options?: ViewOptions,
): Checked {
  try {
    return input === null ? {} : { request: toViewRequest(action, views, input, options) };
  } catch (error) {
    return { error: error as Error };
  }
}

/** The page revalidates what the server has rendered, so both sides call it stale and fetching. */
function renderedState(entry: Entry | undefined, request: ViewRequest): QueryState<unknown> {
  const result = immediateResult(entry, request) ?? { status: "loading" };
  return toState(result, { fetching: true, stale: true });
}
