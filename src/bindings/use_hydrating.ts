import type { Core } from "../client/core.ts";
import { digestOf } from "../hydration/format.ts";
import { loadingQueriesOf } from "../hydration/server_render.ts";
import type { ViewRequest } from "../query/request.ts";
import type { Framework } from "./framework.ts";

/**
 * Preact 10 never asks for a server snapshot, and does not correct attributes as it hydrates. So the
 * first render of a function that the server showed as loading is taken to be its hydration.
 */
export function useHydrating(
  { useState, useInsertionEffect }: Framework,
  core: Core,
  requests: (ViewRequest | undefined)[],
): boolean {
  const queries = loadingQueriesOf(core);
  const [awaited, setAwaited] = useState(() =>
    requests
      .flatMap((request) => request?.watcherOver ? digestOf(request.target.key) : [])
      .filter((digest) => queries.get(digest) === "awaited")
  );
  useInsertionEffect(() => {
    for (const digest of awaited) queries.set(digest, "hydrated");
    if (awaited.length) setAwaited([]);
  });
  return awaited.length > 0;
}
