import type { Core } from "../client/core.ts";
import { runMutation } from "../client/mutation.ts";
import type { WriteOptions } from "../client/write.ts";
import type { RequestContext } from "../http/request_context.ts";
import { ignore, log } from "../runtime/callbacks.ts";
import { assertOption } from "../runtime/options.ts";
import { StateStore } from "./state_store.ts";

/** Sends a mutation's requests through `context`, and gives its result. */
export type MutationFunction<Data, Variables> = (
  variables: Variables,
  context: RequestContext,
) => Data | Promise<Data>;

/** Each is awaited before the mutation settles. What one throws is logged, and changes nothing. */
export interface MutationCallbacks<Data, Variables> {
  /** The function has resolved. */
  onSuccess?(data: Data, variables: Variables): unknown;
  /** The function has thrown, and the optimistic updates are gone. */
  onError?(error: Error, variables: Variables): unknown;
  /** Follows either of those. */
  onSettled?(data: Data | undefined, error: Error | null, variables: Variables): unknown;
}

/** The options of `useMutation`. `Reads` lists the types of the reads that `optimistic` changes. */
export interface MutationOptions<Data, Variables, Reads extends unknown[] = unknown[]>
  extends MutationCallbacks<Data, Variables>, Pick<WriteOptions, "awaitRefetch"> {
  /** Tags, paths or patterns to invalidate once a write has succeeded, or may have. */
  invalidates?: string[] | ((variables: Variables) => string[] | undefined);
  /** Shown at once, taken back if the function throws, and otherwise kept until the refetch lands. */
  optimistic?:
    | WriteOptions<Reads>["optimistic"]
    | ((variables: Variables) => WriteOptions<Reads>["optimistic"]);
  /** Mutations and writes of one lane run one at a time, in order. */
  lane?: string | ((variables: Variables) => string | undefined);
}

/** How the latest call stands. Checking `status` narrows the other members. */
export type MutationState<Data, Variables> =
  | { status: "idle"; pending: false; data: undefined; variables: undefined; error: undefined }
  | { status: "pending"; pending: true; data: undefined; variables: Variables; error: undefined }
  | { status: "success"; pending: false; data: Data; variables: Variables; error: undefined }
  | { status: "error"; pending: false; data: undefined; variables: Variables; error: Error };

/** A mutation's functions. They need no `this`, and stay the same for as long as the client does. */
export interface MutationActions<Data, Variables> {
  /** Runs the mutation. It never rejects: a failure sets `error`. */
  mutate(variables: Variables, callbacks?: MutationCallbacks<Data, Variables>): Promise<void>;
  /** Runs the mutation, and gives its result or rejects. */
  mutateAsync(variables: Variables, callbacks?: MutationCallbacks<Data, Variables>): Promise<Data>;
  /** Goes back to `"idle"`. A call under way carries on, but no longer sets the state. */
  reset(): void;
}

/** A mutation's function and options, as they are now. */
type Definition<Data, Variables> = {
  run: MutationFunction<Data, Variables>;
  options?: MutationOptions<Data, Variables>;
};

const IDLE = {
  status: "idle",
  pending: false,
  data: undefined,
  variables: undefined,
  error: undefined,
} as const;

export function assertMutationFunction(run: unknown): void {
  const rule = "useMutation takes a function and then its options";
  assertOption("make a mutation", typeof run === "function", rule, run);
}

/** The state and functions of `useMutation(run, options)`, for any framework. */
export function createMutationStore<Data, Variables>(
  core: Core,
  definition: () => Definition<Data, Variables>,
): {
  store: StateStore<MutationState<Data, Variables>>;
  actions: MutationActions<Data, Variables>;
} {
  type State = MutationState<Data, Variables>;
  const store = new StateStore<State>(IDLE, core.session);

  async function start(variables: Variables): Promise<Data> {
    const { run, options = {} } = definition();
    return await runMutation(
      core,
      (context) => run(variables, context),
      optionsFor(options, variables),
    );
  }

  const mutateAsync: MutationActions<Data, Variables>["mutateAsync"] = async (variables, own) => {
    const pending: State = { ...IDLE, status: "pending", pending: true, variables };
    store.set(pending);
    const outcome = await start(variables).then(
      (data): State => ({ ...IDLE, status: "success", data, variables }),
      (error): State => ({ ...IDLE, status: "error", error, variables }),
    );
    const isFailure = outcome.status === "error" && outcome.error?.name !== "AbortError";
    if (isFailure) core.monitor.tellUser(outcome.error);
    await runCallbacks(definition().options, outcome);
    if (store.state === pending) store.set(outcome);
    await runCallbacks(own, outcome);
    if (outcome.status === "error") throw outcome.error;
    return outcome.data as Data;
  };

  const actions: MutationActions<Data, Variables> = {
    mutate: (variables, own) => mutateAsync(variables, own).then(ignore, ignore),
    mutateAsync,
    reset: () => store.set(IDLE),
  };
  return { store, actions };
}

function optionsFor<Variables>(
  { invalidates, optimistic, lane, awaitRefetch }: MutationOptions<never, Variables>,
  variables: Variables,
): WriteOptions {
  return {
    invalidates: typeof invalidates === "function" ? attempt(invalidates, variables) : invalidates,
    optimistic: typeof optimistic === "function" ? attempt(optimistic, variables) : optimistic,
    lane: typeof lane === "function" ? lane(variables) : lane,
    awaitRefetch,
  };
}

/** For an option without which the write is still right, and only shows later. */
function attempt<Variables, Value>(
  option: (variables: Variables) => Value,
  variables: Variables,
): Value | undefined {
  try {
    return option(variables) || undefined;
  } catch (error) {
    log(error);
  }
}

async function runCallbacks<Data, Variables>(
  callbacks: MutationCallbacks<Data, Variables> | undefined,
  outcome: MutationState<Data, Variables>,
): Promise<void> {
  const { status, data, error } = outcome;
  const variables = outcome.variables as Variables;
  const calls = [
    () =>
      status === "error"
        ? callbacks?.onError?.(error, variables)
        : callbacks?.onSuccess?.(data as Data, variables),
    () => callbacks?.onSettled?.(data, error ?? null, variables),
  ];
  for (const call of calls) await Promise.resolve().then(call).catch(log);
}
