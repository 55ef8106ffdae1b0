import type { Result } from "./decoding.ts";

/** What a screen needs to know of a read. A failed refresh sets `error` and keeps `data`. */
export type QueryState<T> =
  & {
    /** Whether a request is under way, or about to be. */
    fetching: boolean;
    /** Whether `data` is unconfirmed: stored, kept after a failure, or that of the last input. */
    stale: boolean;
  }
  & (
    | { status: "idle" | "loading"; data?: undefined; error?: undefined }
    | { status: "success"; data: T; error?: Error }
    | { status: "error"; data?: undefined; error: Error }
  );

export const STATE_FIELDS = ["status", "data", "error", "fetching", "stale"] as const;

export const IDLE: QueryState<never> = {
  status: "idle",
  data: undefined,
  error: undefined,
  fetching: false,
  stale: false,
};

/** The page revalidates what the server has rendered, so both sides call it stale and fetching. */
export const RENDERED = { isFetching: true, isStale: true };

/** The state of `result`, which is `last` itself if nothing has changed. */
export function toState(
  result: Result,
  { isFetching, isStale }: { isFetching: boolean; isStale: boolean },
  last: QueryState<unknown> = IDLE,
): QueryState<unknown> {
  const fields = fieldsOf(result, isStale, last.error);
  const state = { ...IDLE, fetching: isFetching, ...fields } as QueryState<unknown>;
  return STATE_FIELDS.every((field) => Object.is(state[field], last[field])) ? last : state;
}

function fieldsOf(result: Result, stale: boolean, lastError?: Error): Partial<QueryState<unknown>> {
  if (result.status === "loading") return { status: "loading", fetching: true };
  if (result.status === "error") {
    return { status: "error", error: toError(result.error, lastError) };
  }
  const { data, isPrevious } = result;
  if (isPrevious) return { status: "success", data, stale: true, fetching: true };
  if (!("error" in result)) return { status: "success", data, stale };
  return { status: "success", data, stale: true, error: toError(result.error, lastError) };
}

/** A transform may throw anything. The same thing gives the same error again. */
function toError(thrown: unknown, last?: Error): Error {
  // Not `instanceof`, which fails for errors of another realm.
  if (typeof (thrown as Error | undefined)?.message === "string") return thrown as Error;
  if (last && "cause" in last && Object.is(last.cause, thrown)) return last;
  return new Error(String(thrown), { cause: thrown });
}
