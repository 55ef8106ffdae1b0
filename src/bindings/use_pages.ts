import type { Views } from "../client/views.ts";
import type { Entry } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { ListView } from "../pages/list_view.ts";
import { type AnyPagesOptions, toPagesRequest } from "../pages/request.ts";
import { type AnyPagesState, pagesStateOf } from "../pages/state.ts";
import { refuseRefetch, refuseRefetchOnServer } from "../query/query_view.ts";
import type { Framework } from "./framework.ts";
import { poolIn } from "./provider.ts";
import { useTracked } from "./use_tracked.ts";

export function usePages(
  framework: Framework,
  given: RequestInfo | URL | null,
  options: AnyPagesOptions = {},
): object {
  const { useScope, useMemo, useEffect } = framework;
  const scope = useScope();
  const { views } = poolIn(scope);
  const { key, error } = check(views, given, options);
  const input = error ? null : given;
  const refusal = useMemo(
    () => error && { ...pagesStateOf(() => undefined, views, null), status: "error", error },
    [error?.message],
  ) as AnyPagesState | undefined;
  function renderedState(lookup: (read: Read) => Entry | undefined): AnyPagesState {
    const state = refusal ?? pagesStateOf(lookup, views, input, options);
    // The page revalidates what the server has rendered.
    return state.status === "success" ? { ...state, stale: true, fetching: true } : state;
  }

  const server = scope?.server;
  if (server) {
    return { ...renderedState((read) => server.held(read)), refetch: refuseRefetchOnServer };
  }

  // One for each input, since a render with a new input may be thrown away.
  const committed = useMemo<{ view?: ListView }>(() => ({}), []);
  const view = useMemo(() => new ListView(views, input, options, committed.view), [views, key]);
  useEffect(() => {
    committed.view = view;
    view.commit(input, options);
  });
  const { subscribe, loadMore, state } = view.store;
  const [result] = useTracked(framework, {
    subscribe,
    states: () => [refusal ?? view.state(options)],
    serverStates: () => [
      { ...renderedState((read) => views.serverRendered(read)), loadMore: state.loadMore },
    ],
    actionsOf: () => ({ loadMore, refetch: error ? () => refuseRefetch(error) : view.refetch }),
  });
  return result!;
}

/** What tells inputs apart, or why this one cannot be read. */
function check(
  views: Views,
  input: RequestInfo | URL | null,
  options: AnyPagesOptions,
): { key?: string; error?: Error } {
  try {
    return input === null ? {} : { key: toPagesRequest(views, input, options).key };
  } catch (error) {
    return { error: error as Error };
  }
}
