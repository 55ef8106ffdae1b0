import { computed, onScopeDispose, type Ref, shallowRef, toRaw, toValue, unref, watch } from "vue";
import type { MaybeRefOrGetter } from "vue";
import type { ViewInput, ViewOptions } from "../query/request.ts";
import type { QueryState } from "../query/state.ts";
import { REVALIDATE, type Store } from "../query/store.ts";
import { isServer } from "../runtime/browser.ts";
import { whileShown } from "./vue_keep_alive.ts";
import { readonlyData } from "./vue_readonly.ts";

/**
 * A ref for each of the `fields` of a store's state, which follows `input` and `options`, and each of
 * the store's `actions`.
 */
export function followStore<Action extends string>(
  store: Store & Record<Action, () => Promise<unknown>>,
  { fields, actions }: { fields: readonly string[]; actions: Action[] },
  input: MaybeRefOrGetter<ViewInput | null | undefined>,
  options?: MaybeRefOrGetter<object | undefined>,
): unknown {
  // Shallow, since the data is shared and keeps its identity.
  const state = shallowRef(store.state);
  const refusal = shallowRef<{ status: "error"; error: unknown }>();
  const wanted = computed(() => {
    const given: ViewOptions = { ...toValue(options) };
    // A schema does not work through a proxy.
    given.schema &&= toRaw(unref(given.schema));
    return { input: toValue(input) ?? null, given };
  });

  function update(): void {
    try {
      store.update(wanted.value.input, { ...wanted.value.given });
      refusal.value = undefined;
    } catch (error) {
      // The last input's data must not pass for this one's.
      store.update(null);
      refusal.value = { status: "error", error };
    }
    state.value = store.state;
  }

  const updateIfShown = whileShown(update, () => {
    update();
    store[REVALIDATE]?.();
  });

  // Deep, to see a change to a header or inside `json`. A schema can be huge, and does not change.
  const watched = () => [wanted.value.input, { ...wanted.value.given, schema: undefined }];
  watch(watched, updateIfShown, { immediate: true, deep: true });
  // A server never unmounts, so nothing may begin there.
  if (!isServer()) onScopeDispose(store.subscribe((next) => state.value = next));

  const shown = computed(() => ({ ...state.value, ...refusal.value }));
  const refOf = (field: string): Readonly<Ref> =>
    computed(() => readonlyData(shown.value[field as keyof QueryState<unknown>]));
  // Vue runs the watcher only after this tick, in which the input may have changed.
  const actionOf = (action: Action) => () => (updateIfShown(), store[action]());
  return Object.fromEntries([
    ...fields.map((field) => [field, refOf(field)]),
    ...actions.map((action) => [action, actionOf(action)]),
  ]);
}
