import {
  assertMutationFunction,
  createMutationStore,
  type MutationActions,
  type MutationFunction,
  type MutationOptions,
  type MutationState,
} from "../query/mutation_store.ts";
import { createWriteStore, type WriteActions, type WriteState } from "../query/write_store.ts";
import type { Framework } from "./framework.ts";
import { coreIn } from "./provider.ts";

/** What `useMutation()` returns. */
export interface Mutation extends WriteState, WriteActions {}

/** What `useMutation(run, options)` returns. */
export type MutationResult<Data, Variables> =
  & MutationState<Data, Variables>
  & MutationActions<Data, Variables>;

export function useMutation<Data, Variables>(
  { useScope, useMemo, useState, useInsertionEffect, useSyncExternalStore }: Framework,
  run?: MutationFunction<Data, Variables>,
  options?: MutationOptions<Data, Variables>,
): object {
  const core = coreIn(useScope());
  if (run !== undefined) assertMutationFunction(run);
  // A render that is never shown, such as a suspended transition's, must not change what a click does.
  const [committed] = useState({ run: run!, options });
  useInsertionEffect(() => void Object.assign(committed, { run, options }));
  const { store, actions } = useMemo(
    () => run ? createMutationStore(core, () => committed) : createWriteStore(core),
    [core, !run],
  );
  // Unlike component state, a store's change is not held back by a form action or a transition.
  const state = useSyncExternalStore<object>(store.subscribe, store.snapshot, store.snapshot);
  return useMemo(() => ({ ...state, ...actions }), [state, actions]);
}
