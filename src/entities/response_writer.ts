import type { SourceInfo } from "./call.ts";
import { equal } from "./equal.ts";
import { describe } from "./errors.ts";
import type { Row } from "./row.ts";
import type { Table } from "./table.ts";

/** One value of a fetcher, as rows of its table. */
export interface Received<Entity> {
  rows: Row<Entity>[];
  /** The server's rows that an optimistic update has taken out. */
  removed?: Set<Row<Entity>>;
  /** When it was requested. */
  asOf: number;
}

type Keyed<Entity> = [key: string, entity: Entity | null];

/** Writes the values of one query's fetcher to the table. Its methods are called in a batch. */
export class ResponseWriter<Entity> {
  #table: Table<Entity>;
  #key: string | undefined;
  /** What a cached read last gave without its optimistic updates. */
  #fromServer: Keyed<Entity>[] = [];
  /** Each takes away one row of an optimistic value. */
  #retractions: (() => void)[] = [];

  /** With a `key` each value is that entity or `null`. Without one it is an array. */
  constructor(table: Table<Entity>, key: string | undefined) {
    this.#table = table;
    this.#key = key;
  }

  /** Throws, and writes nothing, if the value or one of its ids is unfit. */
  write(value: unknown, asOf: number, info?: SourceInfo): Received<Entity> {
    const table = this.#table;
    const shown = this.#withKeys(value);
    const isOptimistic = info?.source === "optimistic";
    let fromServer = isOptimistic ? this.#fromServer : shown;
    if (info?.confirmed) fromServer = this.#withKeys(info.confirmed);
    if (info) this.#fromServer = fromServer;
    this.retract();
    const confirmedRows = fromServer.map(([key, entity]) => {
      const row = table.row(key);
      table.receive(row, entity, asOf);
      if (table.merge && entity && this.#key !== undefined) row.isWhole = true;
      return row;
    });
    if (!isOptimistic) return { rows: confirmedRows, asOf };

    const confirmed = new Map(fromServer);
    const removed = new Set(confirmedRows);
    const rows = shown.map(([key, entity]) => {
      const row = table.row(key);
      removed.delete(row);
      // An optimistic row is an edit on top, so that it can be taken away again.
      if (!equal(entity, confirmed.get(key))) {
        this.#retractions.push(table.edit(row, { apply: (held) => table.combine(held, entity) }));
      }
      return row;
    });
    return { rows, removed, asOf };
  }

  /** Takes away the optimistic rows of the last value. */
  retract(): void {
    for (const retract of this.#retractions.splice(0)) retract();
  }

  #withKeys(value: unknown): Keyed<Entity>[] {
    const table = this.#table;
    if (this.#key !== undefined) {
      return value ? [[table.keyOf(value), value as Entity]] : [[this.#key, null]];
    }
    if (Array.isArray(value)) return value.map((entity) => [table.keyOf(entity), entity]);
    throw new TypeError(
      `Cannot list "${table.name}": an array is required, received ${describe(value)}`,
    );
  }
}
