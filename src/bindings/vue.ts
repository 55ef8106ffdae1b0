// The tag keeps `deno doc --lint` from asking us to export the types of Vue.
/** @ignore */
import type { App, MaybeRefOrGetter, Ref } from "vue";
import {
  computed,
  getCurrentInstance,
  getCurrentScope,
  hasInjectionContext,
  inject,
  onMounted,
  onScopeDispose,
  shallowRef,
  toValue,
  unref,
  watch,
} from "vue";
import type { ConnectionState } from "../cache/events.ts";
import { type Client, coreOf } from "../client/client.ts";
import { connect } from "../client/connect.ts";
import { defaultClient } from "../client/default_client.ts";
import type { Outbox, QueuedWrite, WriteDefinitions } from "../client/outbox_types.ts";
import type { ConnectionOptions } from "../live/connection.ts";
import { createQuery } from "../query/create_query.ts";
import type { DefinedQueryOptions, QueryDefinition, QueryOptions } from "../query/options.ts";
import { createPages, type Pages } from "../pages/pages.ts";
import type { PagesOptions } from "../pages/request.ts";
import { PAGES_FIELDS } from "../pages/state.ts";
import type { ViewInput } from "../query/request.ts";
import { STATE_FIELDS } from "../query/state.ts";
import type { Store } from "../query/store.ts";
import { createWriteStore, type WriteActions } from "../query/write_store.ts";
import {
  assertMutationFunction,
  createMutationStore,
  type MutationActions,
  type MutationFunction,
  type MutationOptions,
  type MutationState,
} from "../query/mutation_store.ts";
import { isServer } from "../runtime/browser.ts";
import { assertOutbox } from "./use_outbox.ts";
import { followStore } from "./vue_store.ts";

/** What `useQuery` returns: a ref for each field of a query's state. */
export interface QueryRefs<T> {
  /** `"idle"` for a `null` input, and `"success"` whenever there is data. */
  status: Readonly<Ref<"idle" | "loading" | "success" | "error">>;
  /** It is shared, and so read-only: Vue warns of a change, and ignores it. */
  data: Readonly<Ref<T | undefined>>;
  /** The last failure. A failed refresh sets it and keeps `data`. */
  error: Readonly<Ref<Error | undefined>>;
  /** Whether a request is under way, or about to be. */
  fetching: Readonly<Ref<boolean>>;
  /** Whether `data` is unconfirmed. */
  stale: Readonly<Ref<boolean>>;
  /** Asks the network however fresh the data, and settles when the answer has come. */
  refetch(): Promise<T>;
}

/** What `usePages` returns. */
export interface PagesRefs<Item, Page, Selected> extends QueryRefs<Selected> {
  /** The rows of all loaded pages, without repeats. */
  items: Readonly<Ref<Item[]>>;
  /** The data of each loaded page. */
  pages: Readonly<Ref<Page[]>>;
  /** Whether `loadMore` would add a page. */
  hasMore: Readonly<Ref<boolean>>;
  /** Whether it is doing so. */
  loadingMore: Readonly<Ref<boolean>>;
  /** Adds the next page. It never rejects: a failure sets `error`. */
  loadMore(): Promise<void>;
}

/** What `useMutation()` returns. */
export interface MutationRefs extends WriteActions {
  /** Whether any of these writes is under way. */
  pending: Readonly<Ref<boolean>>;
  /** The last failure since a write began. A status other than 2xx is an `HttpError`. */
  error: Readonly<Ref<Error | undefined>>;
}

/** What `useMutation(run, options)` returns: its functions, and a ref for each field of its state. */
export type MutationResultRefs<Data, Variables> =
  & MutationActions<Data, Variables>
  & {
    [Field in keyof MutationState<Data, Variables>]: Readonly<
      Ref<MutationState<Data, Variables>[Field]>
    >;
  };

const CLIENT = /* @__PURE__ */ Symbol.for("freshet.client");

/** Whether any application has a client of its own, which the default client must not stand in for. */
let isPluginInstalled = false;

/** `app.use(clientPlugin, client)` gives that client to the composables. A server render needs it. */
export function clientPlugin(app: App, client: Client | Readonly<Ref<Client>>): void {
  const given = unref(client as Ref<Client>);
  coreOf(given);
  app.provide(CLIENT, given);
  isPluginInstalled = true;
}

/** The client of the application's `clientPlugin`, or else the default client. */
export function useClient(): Client {
  const isInSetup = hasInjectionContext();
  const client = isInSetup ? inject<Client | null>(CLIENT, null) : null;
  if (client) return client;
  const advice = "call composables in setup() before its first await, or in app.runWithContext()";
  // The default client would be shared by every request, and so by every user.
  if (isServer()) {
    throw new Error(`Cannot render on a server without clientPlugin: install it, and ${advice}`);
  }
  if (isPluginInstalled && !isInSetup) {
    throw new Error(`Cannot find the client of clientPlugin outside a component: ${advice}`);
  }
  return defaultClient();
}

/** The state of a query from `defineQuery`, kept current until the component unmounts. */
export function useQuery<Data, Selected = Data>(
  query: MaybeRefOrGetter<QueryDefinition<Data> | null | undefined>,
  options?: MaybeRefOrGetter<DefinedQueryOptions<Data, Selected> | undefined>,
): QueryRefs<Selected>;
/** The state of a read, kept current until the component unmounts. A `null` input reads nothing. */
export function useQuery<Data = unknown, Selected = Data>(
  input: MaybeRefOrGetter<RequestInfo | URL | null | undefined>,
  options?: MaybeRefOrGetter<QueryOptions<Data, Selected> | undefined>,
): QueryRefs<Selected>;
export function useQuery(
  input: MaybeRefOrGetter<ViewInput | null | undefined>,
  options?: MaybeRefOrGetter<object | undefined>,
): unknown {
  const query = createQuery(useClient(), null) as Store;
  return followStore(query, { fields: STATE_FIELDS, actions: ["refetch"] }, input, options);
}

/** A list that starts at `input` and grows by `loadMore`, kept current until the component unmounts. */
export function usePages<Item = unknown, Page = Item[], Selected = Item[]>(
  input: MaybeRefOrGetter<RequestInfo | URL | null | undefined>,
  options?: MaybeRefOrGetter<PagesOptions<Item, Page, Selected> | undefined>,
): PagesRefs<Item, Page, Selected> {
  const pages = createPages(useClient(), null) as Store & Pick<Pages, "loadMore">;
  const actions = ["refetch" as const, "loadMore" as const];
  const refs = followStore(pages, { fields: PAGES_FIELDS, actions }, input, options);
  return refs as PagesRefs<Item, Page, Selected>;
}

/** A write that `run` makes through its context, with the state of its latest call. */
export function useMutation<Data, Variables = void, Reads extends unknown[] = unknown[]>(
  run: MutationFunction<Data, Variables>,
  options?: MaybeRefOrGetter<MutationOptions<Data, Variables, Reads> | undefined>,
): MutationResultRefs<Data, Variables>;
/** A function that writes, with its pending and error state. */
export function useMutation(): MutationRefs;
export function useMutation<Data, Variables>(
  run?: MutationFunction<Data, Variables>,
  options?: MaybeRefOrGetter<MutationOptions<Data, Variables> | undefined>,
): object {
  if (run !== undefined) assertMutationFunction(run);
  const core = coreOf(useClient());
  const { store, actions } = run
    ? createMutationStore(core, () => ({ run, options: toValue(options) }))
    : createWriteStore(core);
  const state = shallowRef<object>(store.state);
  const unsubscribe = store.subscribe(() => state.value = store.state);
  if (getCurrentScope()) onScopeDispose(unsubscribe);
  const refs = Object.keys(store.state).map((
    field,
  ) => [field, computed(() => state.value[field as never])]);
  return { ...Object.fromEntries(refs), ...actions };
}

/** Follows the server's invalidations until the component unmounts, unless `endpoint` is `null`. */
export function useConnection(
  endpoint: MaybeRefOrGetter<string | URL | null | undefined>,
  options?: MaybeRefOrGetter<ConnectionOptions | undefined>,
): Readonly<Ref<ConnectionState>> {
  const core = coreOf(useClient());
  const state = shallowRef<ConnectionState>("closed");
  // By value, so that a getter which makes equal options anew does not connect again.
  watch(() => JSON.stringify([toValue(endpoint), toValue(options)]), (_now, _before, onCleanup) => {
    const url = toValue(endpoint);
    state.value = url ? "connecting" : "closed";
    if (!url || isServer()) return;
    const connection = connect(core, url, toValue(options));
    connection.onStateChange((next) => state.value = next);
    onCleanup(connection.close);
  }, { immediate: true });
  return state;
}

/** The writes that wait in `outbox` or were refused, in every tab. */
export function useOutbox<Writes extends WriteDefinitions>(
  outbox: MaybeRefOrGetter<Outbox<Writes>>,
): Readonly<Ref<readonly QueuedWrite<Writes>[]>> {
  const writes = shallowRef<readonly QueuedWrite<Writes>[]>([]);
  assertOutbox(toValue(outbox));
  const follow = () => {
    watch(() => toValue(outbox), (current, _before, onCleanup) => {
      onCleanup(current.subscribe((list) => writes.value = list));
    }, { immediate: true });
  };
  // A server knows nothing of the queue, so a page that hydrates must begin with an empty one too.
  if (getCurrentInstance()) onMounted(follow);
  else follow();
  return writes;
}
