import { type Client, coreOf } from "../client/client.ts";
import type { Core } from "../client/core.ts";
import { defaultClient, defaultCore } from "../client/default_client.ts";
import { describeForRender, noteMissed, readForRender } from "../hydration/server_render.ts";
import { type Views, viewsOf } from "../client/views.ts";
import { poolOf, type ReadPool } from "../query/read_pool.ts";
import { ServerReads } from "../query/server_reads.ts";
import { isServer } from "../runtime/browser.ts";
import type { Framework } from "./framework.ts";
import type { Scope } from "./scope.ts";

export function useNewScope({ useMemo }: Framework, client?: Client): Scope {
  return useMemo(() => {
    const core = client === undefined ? coreIn(undefined) : coreOf(client);
    if (!isServer()) return { client, core };
    const views: Views = {
      ...viewsOf(core),
      describe: (input, init) => describeForRender(core, input, init),
    };
    const server = new ServerReads(
      views,
      (read) => readForRender(core, read),
      (read, isMissed) => noteMissed(core, read, isMissed),
    );
    return { client, core, server };
  }, [client]);
}

export function useClient({ useScope }: Framework): Client {
  const scope = useScope();
  assertProvided(scope);
  return scope?.client ?? defaultClient();
}

export function coreIn(scope: Scope | undefined): Core {
  assertProvided(scope);
  return scope?.core ?? defaultCore();
}

export function poolIn(scope: Scope | undefined): ReadPool {
  return poolOf(scope?.server?.views ?? viewsOf(coreIn(scope)));
}

/** The default client would be shared by every request, and so by every user. */
function assertProvided(scope: Scope | undefined): void {
  if (scope || !isServer()) return;
  throw new Error("Cannot render on a server without a ClientProvider that has a client");
}

/** Counts the suspended renders that have got their data, and renders again at each. */
export function useArrivals(
  { useState, useEffect, startTransition }: Framework,
  scope: Scope,
): number {
  const [count, setCount] = useState(0);
  useEffect(() => {
    const pool = poolIn(scope);
    // An urgent update from the root would turn HTML that awaits hydration into its fallback.
    const update = () => startTransition(() => setCount(pool.arrivals));
    pool.arrivalListeners.add(update);
    update();
    return () => void pool.arrivalListeners.delete(update);
  }, [scope]);
  return count;
}
