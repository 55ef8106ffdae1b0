import type { MutateInit } from "../client/write.ts";
import { checkedWrite } from "./checked_write.ts";
import type { Framework } from "./framework.ts";
import { coreIn } from "./provider.ts";

/** What `useMutation` returns. `mutate` and `reset` stay the same for as long as the client does. */
export interface Mutation {
  /** Writes as `client.mutate` does, but never rejects: a failure gives `undefined` and sets `error`. */
  mutate<Data extends unknown[]>(
    input: RequestInfo | URL,
    init?: MutateInit<Data>,
  ): Promise<Response | undefined>;
  /** Whether any of this hook's writes is under way. */
  pending: boolean;
  /** The last failure since a write began. A status other than 2xx is an `HttpError`. */
  error: Error | undefined;
  /** Forgets `error`. */
  reset(): void;
}

export function useMutation({ useScope, useMemo, useState }: Framework): Mutation {
  const core = coreIn(useScope());
  const [running, setRunning] = useState(0);
  const [error, setError] = useState<Error | undefined>(undefined);
  const actions = useMemo<Pick<Mutation, "mutate" | "reset">>(() => ({
    async mutate(input, init) {
      setRunning((count) => count + 1);
      setError(undefined);
      try {
        return await checkedWrite(core, input, init);
      } catch (error) {
        setError(error as Error);
      } finally {
        // Preact 10 resets a component's state when a sibling suspends.
        setRunning((count) => Math.max(count - 1, 0));
      }
    },
    reset: () => setError(undefined),
  }), [core]);
  return useMemo(() => ({ ...actions, pending: running > 0, error }), [actions, running, error]);
}
