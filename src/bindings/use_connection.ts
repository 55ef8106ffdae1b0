import type { ConnectionState } from "../cache/events.ts";
import { connect } from "../client/connect.ts";
import type { ConnectionOptions } from "../live/connection.ts";
import type { Framework } from "./framework.ts";
import { coreIn } from "./provider.ts";

export function useConnection(
  { useScope, useMemo, useState, useEffect, startTransition }: Framework,
  endpoint: string | URL | null | undefined,
  options?: ConnectionOptions,
): ConnectionState {
  const core = coreIn(useScope());
  // A new object for each connection, so that none shows the state of the last.
  const current = useMemo<{ state: ConnectionState }>(
    () => ({ state: endpoint ? "connecting" : "closed" }),
    [core, JSON.stringify([endpoint, options])],
  );
  const [, render] = useState({});
  useEffect(() => {
    if (!endpoint) return;
    const connection = connect(core, endpoint, options);
    const stop = connection.onStateChange((state) => {
      current.state = state;
      // An urgent update from the root would turn HTML that awaits hydration into its fallback.
      startTransition(() => render({}));
    });
    return () => {
      stop();
      connection.close();
      current.state = "connecting";
    };
  }, [current]);
  return current.state;
}
