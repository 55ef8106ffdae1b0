import { describe } from "./errors.ts";
import { type FetcherResult, QueryLoader } from "./query_loader.ts";
import type { EntityConfig, EntityDefinitions, EntityIdTuple, EntityIdValue } from "./schema.ts";
import type { Table } from "./table.ts";
import { TABLE, type TableSource } from "./table_source.ts";

/** Loads entities of one table by id, many in one request. */
export interface EntityLoader<Id> {
  /** Resolves once the table holds the entity, or the server has answered without it. */
  load: (id: Id) => Promise<void>;
}

/** The options of `createEntityLoader`. */
export type EntityLoaderOptions = {
  /** Sends a batch once no id has joined it for this long. Default: 0, at the next microtask. */
  debounceMs?: number;
};

/**
 * Makes a loader that gathers the ids which `table` lacks, and asks `batchFetch` for all at once.
 * An id that is under way is not asked for again.
 */
export function createEntityLoader<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions>,
  Name extends keyof Definitions,
>(
  repository: TableSource<Definitions, Config>,
  table: Name,
  batchFetch: (
    ids: EntityIdValue<Definitions, Config, Name>[],
  ) => FetcherResult<readonly Definitions[Name][]>,
  options?: EntityLoaderOptions,
): EntityLoader<EntityIdValue<Definitions, Config, Name>>;
/** The form of entity-repository, which names the table's id field once more. */
export function createEntityLoader<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions>,
  Name extends keyof Definitions,
>(
  repository: TableSource<Definitions, Config>,
  idField: Config[Name]["id"],
  table: Name,
  batchFetch: (
    ids: EntityIdValue<Definitions, Config, Name>[],
  ) => FetcherResult<readonly Definitions[Name][]>,
  options?: EntityLoaderOptions,
): EntityLoader<EntityIdValue<Definitions, Config, Name>>;
export function createEntityLoader(
  repository: { [TABLE](name: never): Table<unknown> },
  ...rest: unknown[]
): EntityLoader<unknown> {
  const hasIdField = typeof rest[2] === "function";
  const [name, batchFetch, options] = (hasIdField ? rest.slice(1) : rest) as [
    never,
    BatchFetch,
    EntityLoaderOptions?,
  ];
  return batchingLoader(repository[TABLE](name), batchFetch, options?.debounceMs ?? 0);
}

/** What a loader of `table` takes for `id`. */
export function idValueOf<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions>,
  Name extends keyof Definitions,
>(
  repository: TableSource<Definitions, Config>,
  table: Name,
  id: EntityIdTuple<Definitions, Config, Name>,
): EntityIdValue<Definitions, Config, Name> {
  const field = repository[TABLE](table).id;
  const value = typeof field === "string" ? (id as Record<string, unknown>)[field] : id;
  return value as EntityIdValue<Definitions, Config, Name>;
}

type BatchFetch = (ids: unknown[]) => unknown;

/** The ids that will go in one request. */
interface Batch {
  ids: Map<string, unknown>;
  send(): void;
  done: Promise<void>;
}

function batchingLoader(
  table: Table<unknown>,
  batchFetch: BatchFetch,
  debounceMs: number,
): EntityLoader<unknown> {
  const refuse = (rule: string, value: unknown) =>
    `Cannot make a loader of "${table.name}": ${rule}, received ${describe(value)}`;
  if (typeof batchFetch !== "function") {
    throw new TypeError(refuse("batchFetch must be a function", batchFetch));
  }
  if (!Number.isFinite(debounceMs) || debounceMs < 0) {
    throw new RangeError(refuse("debounceMs must be a number from 0", debounceMs));
  }
  /** By key, the batch that is gathering or fetching each id. */
  const awaited = new Map<string, Batch>();
  let gathering: Batch | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;

  function openBatch(): Batch {
    const ids = new Map<string, unknown>();
    let send = () => {};
    const done = new Promise<void>((resolve) => send = resolve).then(() => fetchBatch(ids));
    // As with a query's `refetch`, a failure may be ignored.
    done.catch(() => {});
    return { ids, send, done };
  }

  function fetchBatch(ids: Batch["ids"]): Promise<void> {
    gathering = undefined;
    // A QueryLoader dates the response, so that it undoes no `set` or `del` made meanwhile.
    const loader = new QueryLoader(table, { fetcher: () => batchFetch([...ids.values()]) });
    return loader.once(() => {}).finally(() => ids.forEach((_id, key) => awaited.delete(key)));
  }

  function load(id: unknown): Promise<void> {
    const key = table.keyOf(typeof table.id === "string" ? { [table.id]: id } : id);
    if (table.get(key)) return Promise.resolve();
    const underWay = awaited.get(key);
    if (underWay) return underWay.done;
    const batch = gathering ??= openBatch();
    batch.ids.set(key, id);
    awaited.set(key, batch);
    if (debounceMs === 0) batch.send();
    else {
      clearTimeout(timer);
      timer = setTimeout(batch.send, debounceMs);
    }
    return batch.done;
  }

  return { load };
}
