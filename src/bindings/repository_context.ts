// The tag keeps `deno doc --lint` from asking us to export the types of rxjs.
/** @ignore */
import type { Observable } from "rxjs";
import { type EntityLoader, idValueOf } from "../entities/entity_loader.ts";
import type { FetcherResult } from "../entities/query_loader.ts";
import type { ListQuery, ListQueryState } from "../entities/list_query.ts";
import type { ListQueryOptions } from "../entities/live_list.ts";
import type { RepositoryQuery } from "../entities/record_query.ts";
import type { Repository } from "../entities/repository.ts";
import type {
  EntityConfig,
  EntityDefinitions,
  EntityIdTuple,
  EntityIdValue,
} from "../entities/schema.ts";
import { isServer } from "../runtime/browser.ts";
import { entityStore, listStore } from "./entity_stores.ts";
import type { Framework, Renderer } from "./framework.ts";
import { QueryStore } from "./query_store.ts";
import { useSubscribedState } from "./use_subscribed_state.ts";

/** A provider and the hooks that read its repository. None suspends, and none needs `this`. */
export interface RepositoryContext<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions>,
  Child,
  Element,
> {
  /** Gives `repository` to the hooks below it. */
  RepositoryProvider(
    props: { repository: Repository<Definitions, Config>; children?: Child },
  ): Element;
  /** The nearest provider's repository. */
  useRepository(): Repository<Definitions, Config>;
  /** Follows one entity, and fetches it on mount as `recordQuery` does. */
  useRepositoryQuery<Name extends keyof Definitions>(
    table: Name,
    id: EntityIdTuple<Definitions, Config, Name>,
    fetcher: (
      id: EntityIdTuple<Definitions, Config, Name>,
    ) => FetcherResult<Definitions[Name] | null>,
  ): RepositoryQuery<Definitions[Name]>;
  /** Follows a list. A change in the JSON of `param` fetches again; one in `options` does not. */
  useRepositoryListQuery<Name extends keyof Definitions, Param>(
    table: Name,
    param: Param,
    options: ListQueryOptions<Definitions[Name]>,
    fetcher: (param: Param) => FetcherResult<readonly Definitions[Name][]>,
  ): ListQueryState<Definitions[Name]>;
  /** Follows one entity. If the repository lacks it on mount, `loader` gets it in a batch. */
  useEntity<Name extends keyof Definitions>(
    table: Name,
    id: EntityIdTuple<Definitions, Config, Name>,
    loader?: EntityLoader<EntityIdValue<Definitions, Config, Name>>,
  ): RepositoryQuery<Definitions[Name]>;
  /** Follows the rows that the table holds. New `options` apply when the JSON of `key` changes. */
  useObservableList<Name extends keyof Definitions>(
    table: Name,
    key: unknown,
    options?: ListQueryOptions<Definitions[Name]>,
  ): Definitions[Name][];
  /** The latest value of an observable, or `initial` before its first. Its error is thrown. */
  useSubscribedState<Value>(observable: Observable<Value>, initial: Value): Value;
}

const OPTIONS = ["filter", "order", "limit"] as const;
/** Inline options that throw, or sort at random, change the list again in each render that they cause. */
const MAX_OPTION_RERENDERS = 3;

export function createRepositoryContext<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions>,
  Child,
  Element,
>(
  framework: Framework,
  renderer: Renderer<Child, Element>,
): RepositoryContext<Definitions, Config, Child, Element> {
  const { useMemo, useState, useSyncExternalStore } = framework;
  const [provide, useProvided] = renderer.share<Repository<Definitions, Config>>();
  // React 18 warns of a layout effect in a server render.
  const useLayoutEffect = isServer() ? framework.useEffect : renderer.useLayoutEffect;

  function useRepository(): Repository<Definitions, Config> {
    const repository = useProvided();
    if (repository) return repository;
    throw new Error("Cannot use the repository: no RepositoryProvider above this has one");
  }

  /** Holds the `value` of the last committed render. */
  function useLatest<T>(value: T): { value: T } {
    const [latest] = useState({ value });
    useLayoutEffect(() => void (latest.value = value));
    return latest;
  }

  function useStore<State extends object>(
    { subscribe, snapshot }: Pick<QueryStore<State, never>, "subscribe" | "snapshot">,
  ): State {
    const [, render] = useState({});
    // The subscription below may come after a paint, which would show a cached list as empty.
    useLayoutEffect(() => subscribe(() => render({})), [subscribe]);
    return useSyncExternalStore(subscribe, snapshot, snapshot);
  }

  return {
    RepositoryProvider: ({ repository, children }) => provide(repository, children as Child),
    useRepository,

    useRepositoryQuery(table, id, fetcher) {
      type State = RepositoryQuery<Definitions[typeof table]>;
      const repository = useRepository();
      const latest = useLatest(fetcher);
      const store = useMemo(() => {
        const entity = repository.get(table, id);
        const initial: State = { entity, status: entity ? "idle" : "fetching" };
        return new QueryStore<State>(initial, (report) => {
          const query = repository.recordQuery(table, id, latest.value);
          query.$state.subscribe(report);
          return query;
        });
      }, [repository, table, repository.getCacheKey(table, id)]);
      return useStore(store);
    },

    useRepositoryListQuery(table, param, options, fetcher) {
      type State = ListQueryState<Definitions[typeof table]>;
      type Query = ListQuery<Definitions, Config, typeof table>;
      const repository = useRepository();
      const latest = useLatest({ options, fetcher });
      const store = useMemo(() => {
        const none: State["records"] = [];
        return new QueryStore<State, Query>({ records: none, status: "fetching" }, (report) => {
          const { options, fetcher } = latest.value;
          const query = repository.listQuery(table, options, () => fetcher(param));
          const { $records, $status } = query;
          const emit = () =>
            report({ records: $records.value.length ? $records.value : none, ...$status.value });
          $records.subscribe(emit);
          $status.subscribe(emit);
          return query;
        });
      }, [repository, table, JSON.stringify(param)]);
      const [applied] = useState({ options, rerenders: 0 });
      useLayoutEffect(() => {
        const before = store.snapshot();
        const isNew = OPTIONS.some((name) => options[name] !== applied.options[name]);
        if (isNew && applied.rerenders < MAX_OPTION_RERENDERS) store.query?.setOptions(options);
        applied.options = options;
        applied.rerenders = store.snapshot() === before ? 0 : applied.rerenders + 1;
      });
      return useStore(store);
    },

    useEntity(table, id, loader) {
      const repository = useRepository();
      const latest = useLatest(loader);
      const store = useMemo(() => {
        const load = async () => await latest.value?.load(idValueOf(repository, table, id));
        return entityStore(repository.getObservable(table, id), loader && load);
      }, [repository, table, repository.getCacheKey(table, id), !loader]);
      return useStore(store);
    },

    useObservableList(table, key, options) {
      const repository = useRepository();
      const store = useMemo(
        () => listStore(repository.observableList(table, options)),
        [repository, table, JSON.stringify(key)],
      );
      const state = useStore(store);
      if ("error" in state) throw state.error;
      return state.rows;
    },

    useSubscribedState: (observable, initial) =>
      useSubscribedState(framework, useLayoutEffect, observable, initial),
  };
}
