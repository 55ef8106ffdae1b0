import type { Entry } from "../http/entry.ts";
import { QueryView, refuseRefetch, refuseRefetchOnServer } from "../query/query_view.ts";
import type { ReadPool } from "../query/read_pool.ts";
import { immediateResult } from "../query/rendered.ts";
import { toViewRequest, type ViewOptions, type ViewRequest } from "../query/request.ts";
import { IDLE, type QueryState, toState } from "../query/state.ts";
import type { Framework } from "./framework.ts";
import { poolIn } from "./provider.ts";
import { useTracked } from "./use_tracked.ts";
import { type ListedRead, splitReads, useViews } from "./use_views.ts";

/** A read that can be made, one that is skipped, or why it is neither. */
interface Checked {
  request?: ViewRequest;
  error?: Error;
}

export function useQuery(
  framework: Framework,
  input: RequestInfo | URL | null,
  options?: ViewOptions,
): object {
  return useStates(framework, "useQuery", [[input, options]])[0]!;
}

export function useQueries(framework: Framework, reads: readonly ListedRead[]): object[] {
  return useStates(framework, "useQueries", splitReads("useQueries", reads));
}

/** `action` completes "Cannot …". */
function useStates(
  framework: Framework,
  action: string,
  reads: [RequestInfo | URL | null, ViewOptions?][],
): object[] {
  const { useScope, useMemo } = framework;
  const scope = useScope();
  const pool = poolIn(scope);
  const checked = reads.map((read) => check(action, pool, ...read));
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
    return renderedStates(({ target }) => server.held(target)).map((state) => ({
      ...state,
      refetch: refuseRefetchOnServer,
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
