// The tag keeps `deno doc --lint` from asking us to export the types of rxjs.
/** @ignore */
import { type BehaviorSubject, Observable, type Subject } from "rxjs";
import { EntitySubject } from "./entity_subject.ts";
import { type FetcherResult, QueryLoader } from "./query_loader.ts";
import { ListQuery } from "./list_query.ts";
import { type ListQueryOptions, LiveList } from "./live_list.ts";
import { RecordQuery } from "./record_query.ts";
import { Scheduler } from "./scheduler.ts";
import type { EntityConfig, EntityDefinitions, EntityIdTuple, RepositoryConfig } from "./schema.ts";
import { type EntityEvent, Table, type TableConfig } from "./table.ts";
import { type CONFIG, TABLE } from "./table_source.ts";

/** Holds entities by table and id, and keeps every query and observable of them up to date. */
export class Repository<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions> = EntityConfig<Definitions>,
> {
  /** @ignore */
  declare readonly [CONFIG]?: RepositoryConfig<Definitions, Config>;
  #scheduler = new Scheduler();
  #tables = new Map<keyof Definitions, unknown>();

  /** Makes an empty table for each key of `entities`. */
  constructor({ entities }: RepositoryConfig<Definitions, Config>) {
    for (const [name, config] of Object.entries(entities)) {
      const table = new Table(name, config as TableConfig<unknown>, this.#scheduler);
      this.#tables.set(name as keyof Definitions, table);
    }
  }

  /** The entity, or `null` if the table does not hold it. */
  get<Name extends keyof Definitions>(
    table: Name,
    id: EntityIdTuple<Definitions, Config, Name>,
  ): Definitions[Name] | null {
    const target = this[TABLE](table);
    return target.get(target.keyOf(id));
  }

  /** Inserts, replaces or merges an entity. A copy that equals the one held emits nothing. */
  set<Name extends keyof Definitions>(table: Name, entity: Definitions[Name]): void {
    this.multiSet(table, [entity]);
  }

  /** Sets all of `entities` in one batch, or none if one lacks its id. */
  multiSet<Name extends keyof Definitions>(
    table: Name,
    entities: readonly Definitions[Name][],
  ): void {
    const target = this[TABLE](table);
    const keys = entities.map((entity) => target.keyOf(entity));
    const now = this.#scheduler.now();
    this.batch(() => keys.forEach((key, index) => target.write(key, entities[index]!, now)));
  }

  /** Removes an entity. */
  del<Name extends keyof Definitions>(
    table: Name,
    id: EntityIdTuple<Definitions, Config, Name>,
  ): void {
    const target = this[TABLE](table);
    this.batch(() => target.write(target.keyOf(id), null, this.#scheduler.now()));
  }

  /** Runs `work`, whose writes `get` sees at once and subscribers hear of when it returns. */
  batch<Result>(work: () => Result): Result {
    return this.#scheduler.batch(work);
  }

  /** The entity if the table holds it, else what `fetcher` gives. Calls for one id share a request. */
  async fetch<Name extends keyof Definitions>(
    table: Name,
    id: EntityIdTuple<Definitions, Config, Name>,
    fetcher: (
      id: EntityIdTuple<Definitions, Config, Name>,
    ) => FetcherResult<Definitions[Name] | null>,
  ): Promise<Definitions[Name] | null> {
    const target = this[TABLE](table);
    let key = target.keyOf(id);
    if (target.holdsWhole(key)) return target.get(key);
    return await new QueryLoader(target, {
      key,
      fetcher: () => fetcher(id),
      // The server may answer an alias, such as "me", with the entity under its own id.
      receive: ({ rows: [row] }) => {
        if (row) key = row.key;
      },
    }).once(() => target.get(key));
  }

  /** A subject of the entity, or of `null` while the table does not hold it. */
  getObservable<Name extends keyof Definitions>(
    table: Name,
    id: EntityIdTuple<Definitions, Config, Name>,
  ): BehaviorSubject<Definitions[Name] | null> {
    const target = this[TABLE](table);
    const key = target.keyOf(id);
    const [follower] = target.rowFollowers.get(key) ?? [];
    return follower instanceof EntitySubject ? follower : new EntitySubject(target, key);
  }

  /** The subject of the table's inserts, updates and deletes. */
  getEvents<Name extends keyof Definitions>(table: Name): Subject<EntityEvent<Definitions[Name]>> {
    return this[TABLE](table).events;
  }

  /** A live view of what the table holds. Each subscriber gets the present rows at once. */
  observableList<Name extends keyof Definitions>(
    table: Name,
    options: ListQueryOptions<Definitions[Name]> = {},
  ): Observable<Definitions[Name][]> {
    const target = this[TABLE](table);
    return new Observable((subscriber) => {
      const list = new LiveList(target, options, subscriber);
      subscriber.add(() => target.lists.delete(list));
      const rows = [...target.rows.values()].map((row) => ({ row, asOf: -Infinity }));
      const report = list.update(rows);
      if (report) this.batch(report);
    });
  }

  /** Follows one entity, and starts fetching it unless the table holds it. */
  recordQuery<Name extends keyof Definitions>(
    table: Name,
    id: EntityIdTuple<Definitions, Config, Name>,
    fetcher: (
      id: EntityIdTuple<Definitions, Config, Name>,
    ) => FetcherResult<Definitions[Name] | null>,
  ): RecordQuery<Definitions, Config, Name> {
    return new RecordQuery<Definitions, Config, Name>(this, table, id, fetcher);
  }

  /** Starts fetching a list, which then follows the table's changes through its filter. */
  listQuery<Name extends keyof Definitions>(
    table: Name,
    options: ListQueryOptions<Definitions[Name]>,
    fetcher: () => FetcherResult<readonly Definitions[Name][]>,
  ): ListQuery<Definitions, Config, Name> {
    return new ListQuery<Definitions, Config, Name>(this, table, options, fetcher);
  }

  /** The id as a string. `1` and `"1"` name the same entity. */
  getCacheKey<Name extends keyof Definitions>(
    table: Name,
    id: EntityIdTuple<Definitions, Config, Name>,
  ): string {
    return this[TABLE](table).keyOf(id);
  }

  /** The entity's id as a string. */
  getEntityKey<Name extends keyof Definitions>(table: Name, entity: Definitions[Name]): string {
    return this[TABLE](table).keyOf(entity);
  }

  /** @ignore */
  [TABLE]<Name extends keyof Definitions>(name: Name): Table<Definitions[Name]> {
    const table = this.#tables.get(name);
    if (table) return table as Table<Definitions[Name]>;
    throw new TypeError(`Cannot use table "${String(name)}": it is not a key of "entities"`);
  }
}
