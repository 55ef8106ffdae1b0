import { computed, onScopeDispose, type Ref, shallowRef, toValue, watch } from "vue";
import type { MaybeRefOrGetter } from "vue";
import { isServer } from "./framework.ts";

type Input = RequestInfo | URL | null;

/** What `createQuery` and `createPages` have in common. */
interface Store<State, Options> {
  readonly state: State;
  subscribe(listener: (state: State) => void): () => void;
  update(input: Input, options?: Options): void;
}

/** A ref for each of the `fields` of a store's state, which follows `input` and `options`. */
export function followStore<State extends object, Options, Field extends keyof State>(
  store: Store<State, Options>,
  fields: readonly Field[],
  input: MaybeRefOrGetter<Input | undefined>,
  options?: MaybeRefOrGetter<Options | undefined>,
): Record<Field, Readonly<Ref>> {
  // Shallow, since the data is shared and keeps its identity.
  const state = shallowRef(store.state);
  const refusal = shallowRef<{ status: "error"; error: unknown }>();
  const read = () => ({ url: toValue(input) ?? null, given: { ...toValue(options) } as Options });
  watch(read, ({ url, given }) => {
    try {
      store.update(url, given);
      refusal.value = undefined;
    } catch (error) {
      // The last input's data must not pass for this one's.
      store.update(null);
      refusal.value = { status: "error", error };
    }
    state.value = store.state;
    // Deep enough to see a change to one of the headers, and no deeper: a schema can be huge.
  }, { immediate: true, deep: 3 });
  // A server never unmounts, so nothing may begin there.
  if (!isServer()) onScopeDispose(store.subscribe((next) => state.value = next));

  const shown = computed((): State => ({ ...state.value, ...refusal.value }));
  const refs = fields.map((field) => [field, computed(() => shown.value[field])]);
  return Object.fromEntries(refs);
}
