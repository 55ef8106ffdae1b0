// The tag keeps `deno doc --lint` from asking us to export the types of rxjs.
/** @ignore */
import { BehaviorSubject, type Subscription } from "rxjs";
import { EntitySubject } from "./entity_subject.ts";
import { type FetcherResult, type ListQueryStatus, QueryLoader } from "./query_loader.ts";
import type { EntityConfig, EntityDefinitions, EntityIdTuple } from "./schema.ts";
import type { Table } from "./table.ts";
import { TABLE, type TableSource } from "./table_source.ts";

/** The entity and the status of a record query. */
export type RepositoryQuery<Entity> = { entity: Entity | null } & ListQueryStatus;

/** One entity, fetched unless its table holds it, and then followed. See `recordQuery`. */
export class RecordQuery<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions>,
  Name extends keyof Definitions,
> {
  /** The entity, or `null`, and how the latest request stands. */
  readonly $state: BehaviorSubject<RepositoryQuery<Definitions[Name]>> = new BehaviorSubject<
    RepositoryQuery<Definitions[Name]>
  >({ entity: null, status: "idle" });
  #table: Table<Definitions[Name]>;
  #key: string;
  #loader: QueryLoader<Definitions[Name]>;
  #subscription: Subscription;
  #emittedStatus: ListQueryStatus | undefined;

  /** Does what `repository.recordQuery(table, id, fetcher)` does. */
  constructor(
    repository: TableSource<Definitions, Config>,
    table: Name,
    id: EntityIdTuple<Definitions, Config, Name>,
    fetcher: (
      id: EntityIdTuple<Definitions, Config, Name>,
    ) => FetcherResult<Definitions[Name] | null>,
  ) {
    this.#table = repository[TABLE](table);
    this.#key = this.#table.keyOf(id);
    this.#loader = new QueryLoader(this.#table, {
      key: this.#key,
      fetcher: () => fetcher(id),
      report: () => {
        if (this.#emittedStatus !== this.#loader.status) this.#emit();
      },
      // The server may answer an alias, such as "me", with the entity under its own id.
      receive: ({ rows: [row] }) => {
        if (!row || row.key === this.#key) return;
        this.#key = row.key;
        this.#subscription.unsubscribe();
        this.#subscription = this.#followRow();
      },
    });
    this.#subscription = this.#followRow();
    const isHeld = this.#table.holdsWhole(this.#key);
    if (!isHeld || this.#table.usesCache) this.fetch();
    // With the entity on show there is nothing to wait for.
    if (isHeld && this.#loader.status.status === "fetching") {
      this.#loader.status = { status: "idle" };
    }
    // Inside a batch the loader reports later, and the query must not look idle until then.
    this.#emit();
  }

  /**
   * Calls the fetcher, or joins a request for this id that is under way, and resolves with the
   * entity. A failure rejects, but may be ignored.
   */
  fetch(): Promise<Definitions[Name] | null> {
    return this.#loader.start(() => this.$state.value.entity);
  }

  /** Stops following the fetcher and the table. `$state` keeps its last value. */
  dispose(): void {
    this.#subscription.unsubscribe();
    this.#loader.stop();
  }

  #followRow(): Subscription {
    return new EntitySubject(this.#table, this.#key).subscribe(() => this.#emit());
  }

  #emit(): void {
    this.#emittedStatus = this.#loader.status;
    this.$state.next({ entity: this.#table.get(this.#key), ...this.#loader.status });
  }
}
