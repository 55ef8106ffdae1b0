// The tag keeps `deno doc --lint` from asking us to export the types of rxjs.
/** @ignore */
import { BehaviorSubject } from "rxjs";
import { toError } from "./errors.ts";
import { type FetcherResult, type ListQueryStatus, QueryLoader } from "./query_loader.ts";
import { type ListQueryOptions, LiveList } from "./live_list.ts";
import type { EntityConfig, EntityDefinitions } from "./schema.ts";
import type { Table } from "./table.ts";
import { TABLE, type TableSource } from "./table_source.ts";

/** The rows and the status of a list query, as one value. */
export type ListQueryState<Entity> = { records: Entity[] } & ListQueryStatus;

/** A list that takes its rows from a fetcher and then follows its table. See `listQuery`. */
export class ListQuery<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions>,
  Name extends keyof Definitions,
> {
  /** The rows, filtered, sorted and cut. Each change brings a new array. */
  readonly $records: BehaviorSubject<Definitions[Name][]> = new BehaviorSubject<
    Definitions[Name][]
  >([]);
  /** How the latest request stands, or the error that the filter or the order throws. */
  readonly $status: BehaviorSubject<ListQueryStatus> = new BehaviorSubject<ListQueryStatus>({
    status: "fetching",
  });
  #table: Table<Definitions[Name]>;
  #list: LiveList<Definitions[Name]>;
  #loader: QueryLoader<Definitions[Name]>;
  /** Set while the filter or the order throws. */
  #failure: ListQueryStatus | undefined;

  /** Does what `repository.listQuery(table, options, fetcher)` does. */
  constructor(
    repository: TableSource<Definitions, Config>,
    table: Name,
    options: ListQueryOptions<Definitions[Name]>,
    fetcher: () => FetcherResult<readonly Definitions[Name][]>,
  ) {
    this.#table = repository[TABLE](table);
    this.#list = new LiveList(this.#table, options, {
      next: (records) => {
        this.#failure = undefined;
        const staysEmpty = records.length === 0 && this.$records.value.length === 0;
        if (!staysEmpty) this.$records.next(records);
        this.#reportStatus();
      },
      error: (error) => {
        // The first error stays, or a view that sets its options on each render would render for ever.
        this.#failure ??= { status: "error", error: toError(error) };
        this.#reportStatus();
      },
    });
    this.#loader = new QueryLoader(this.#table, {
      fetcher,
      report: () => this.#reportStatus(),
      receive: (received) => {
        this.#list.replace(received);
        this.#table.announceSoon();
      },
    });
    this.refetch();
  }

  /** Calls the fetcher again, and resolves with the rows. A failure rejects, but may be ignored. */
  refetch(): Promise<Definitions[Name][]> {
    return this.#loader.start(() => this.$records.value);
  }

  /** Applies another filter, order and limit to the rows at hand. Emits if the result differs. */
  setOptions(options: ListQueryOptions<Definitions[Name]>): void {
    this.#list.configure(options);
    this.#table.announceSoon();
  }

  /** Stops following the fetcher and the table. The subjects keep their last values. */
  dispose(): void {
    this.#table.lists.delete(this.#list);
    this.#loader.stop();
  }

  #reportStatus(): void {
    const status = this.#failure ?? this.#loader.status;
    if (status !== this.$status.value) this.$status.next(status);
  }
}
