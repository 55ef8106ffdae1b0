import { Subject } from "rxjs";
import type { Call, CallRegistry } from "./call.ts";
import { equal } from "./equal.ts";
import { keyOf } from "./keys.ts";
import { type Merge, mergeInOrder } from "./partial_rows.ts";
import type { Row, RowChange, RowEdit } from "./row.ts";
import type { Scheduler } from "./scheduler.ts";

/** One change to a table. */
export type EntityEvent<Entity> =
  & { timestamp: Date }
  & (
    | { type: "insert"; new: Entity }
    | { type: "update"; old: Entity; new: Entity }
    | { type: "delete"; old: Entity }
  );

/** One table's part of an `EntityConfig`. */
export interface TableConfig<Entity> {
  id: string | readonly string[];
  merge?: boolean | Merge<Entity>;
}

/** Follows many rows. */
export interface ListFollower<Entity> {
  /** Takes in `changes`. Returns a function that reports the outcome, if there is anything new. */
  update(changes: RowChange<Entity>[]): (() => void) | undefined;
}

/** Follows one row. */
export interface RowFollower {
  /** Emits the entity if it is not the one last emitted, or was changed `inPlace`. */
  catchUp(inPlace: boolean): void;
}

/** A cap on deleted rows, which a live fetcher that is never idle would keep for ever. */
const MAX_TOMBSTONES = 10_000;

/** The rows of one table, and everybody who follows them. */
export class Table<Entity> implements CallRegistry {
  readonly name: string;
  readonly id: string | readonly string[];
  readonly scheduler: Scheduler;
  readonly rows: Map<string, Row<Entity>> = new Map();
  readonly events: Subject<EntityEvent<Entity>> = new Subject();
  readonly lists: Set<ListFollower<Entity>> = new Set();
  readonly rowFollowers: Map<string, Set<RowFollower>> = new Map();
  readonly calls: Set<Call> = new Set();
  readonly sharedCalls: Map<string | undefined, Call> = new Map();
  /** Rows with optimistic edits. */
  readonly edited: Set<Row<Entity>> = new Set();
  /** Each is shown a confirmed write just before it is made, until one returns true. */
  readonly beforeWrite: Set<(row: Row<Entity>, entity: Entity | null) => boolean> = new Set();
  usesCache = false;
  readonly merge: Merge<Entity> | undefined;
  #changes: RowChange<Entity>[] = [];
  /** Deleted rows, oldest first, kept while a response could bring them back. */
  #tombstones = new Set<Row<Entity>>();
  #inserted = 0;
  #isAnnouncementDue = false;

  constructor(name: string, { id, merge }: TableConfig<Entity>, scheduler: Scheduler) {
    if (id?.length === 0) throw new TypeError(`Cannot use table "${name}": "id" must name a field`);
    this.name = name;
    this.id = id;
    this.scheduler = scheduler;
    this.merge = merge === true
      ? (held, incoming) => ({ ...held, ...incoming })
      : merge || undefined;
  }

  keyOf(entity: unknown): string {
    return keyOf(this.name, this.id, entity);
  }

  get(key: string): Entity | null {
    return this.rows.get(key)?.value ?? null;
  }

  /** Whether the table holds the entity, and not just the fields that some list had. */
  holdsWhole(key: string): boolean {
    const row = this.rows.get(key);
    return !!row?.value && (!this.merge || !!row.isWhole);
  }

  /** What `held` becomes when `incoming` is written over it. */
  combine(held: Entity | null, incoming: Entity | null): Entity | null {
    return held && incoming && this.merge ? this.merge(held, incoming) : incoming;
  }

  /** Finds or makes the row for `key`. A change to it must follow in the same batch. */
  row(key: string): Row<Entity> {
    let row = this.rows.get(key);
    if (!row) {
      row = {
        key,
        confirmed: null,
        value: null,
        asOf: -Infinity,
        rank: 0,
        edits: undefined,
        allowsOlder: undefined,
        change: undefined,
      };
      this.rows.set(key, row);
    }
    return row;
  }

  /** Applies the application's own `set`, or with `null` its `del`. */
  write(key: string, entity: Entity | null, now: number): void {
    const row = this.row(key);
    const inPlace = !!entity && entity === row.confirmed;
    this.sharedCalls.delete(key);
    this.confirm(row, entity, now).inPlace ||= inPlace;
  }

  /** Applies what a request that began at `asOf` says of `row`, unless the row is newer. */
  receive(row: Row<Entity>, entity: Entity | null, asOf: number): void {
    const isOvertaken = asOf < row.asOf && !row.allowsOlder?.(entity, asOf);
    // An older response can only add the fields that no newer write had.
    if (isOvertaken && !(this.merge && entity && row.confirmed)) return;
    const merged = this.#merged(row, entity, asOf, isOvertaken);
    if (!isOvertaken) {
      row.asOf = asOf;
      row.allowsOlder = undefined;
    }
    if (!merged || !equal(merged, row.confirmed)) this.#store(row, merged);
  }

  /** Makes `entity` the row's confirmed value as of `now`, whatever it holds. */
  confirm(row: Row<Entity>, entity: Entity | null, now: number): RowChange<Entity> {
    row.asOf = now;
    row.allowsOlder = undefined;
    return this.#store(row, this.#merged(row, entity, now, false));
  }

  /** Shows `edit` on top of `row` until the returned function is called, once and in a batch. */
  edit(row: Row<Entity>, edit: RowEdit<Entity>): () => void {
    row.edits = [...row.edits ?? [], edit];
    this.edited.add(row);
    this.#refresh(row);
    return () => {
      row.edits = row.edits?.filter((other) => other !== edit);
      if (!row.edits?.length) {
        row.edits = undefined;
        this.edited.delete(row);
      }
      this.#refresh(row);
    };
  }

  /** Has the lists brought up to date, and the changes announced, when the batch ends. */
  announceSoon(): void {
    if (this.#isAnnouncementDue) return;
    this.#isAnnouncementDue = true;
    this.scheduler.defer(() => this.#announce());
  }

  /** Forgets the deleted rows that no response can bring back. */
  sweep(): void {
    for (const row of this.#tombstones) {
      const isCrowded = this.#tombstones.size > MAX_TOMBSTONES;
      for (const { asOf, hasAnswered } of this.calls) {
        if (asOf < row.asOf && !(hasAnswered && isCrowded)) return;
      }
      this.#tombstones.delete(row);
      // A row that was written again has a rank.
      if (!row.rank) this.rows.delete(row.key);
    }
  }

  #merged(
    row: Row<Entity>,
    entity: Entity | null,
    asOf: number,
    isOvertaken: boolean,
  ): Entity | null {
    if (!this.merge) return entity;
    if (entity) return mergeInOrder(this.merge, row, { entity, asOf }, isOvertaken);
    row.parts = [];
    row.isWhole = false;
    return null;
  }

  #store(row: Row<Entity>, entity: Entity | null): RowChange<Entity> {
    for (const listener of this.beforeWrite) if (listener(row, entity)) break;
    row.confirmed = entity;
    const change = this.#refresh(row);
    change.asOf = row.asOf;
    return change;
  }

  /** Works out what readers see of `row`, and has it announced when the batch ends. */
  #refresh(row: Row<Entity>): RowChange<Entity> {
    if (!row.change) {
      row.change = { row, old: row.value, asOf: undefined, inPlace: false };
      this.#changes.push(row.change);
      this.announceSoon();
    }
    let value = row.confirmed;
    if (row.edits) {
      for (const edit of row.edits) value = edit.apply(value);
    }
    row.value = equal(value, row.change.old) ? row.change.old : value;
    if (!row.edits) row.confirmed = row.value;
    row.rank ||= ++this.#inserted;
    return row.change;
  }

  #announce(): void {
    const changes = this.#changes.splice(0);
    this.#isAnnouncementDue = false;
    // Subscribers may write, so all is worked out before any of them runs.
    const reports: (() => void)[] = [];
    for (const list of this.lists) {
      const report = list.update(changes);
      if (!report) continue;
      reports.push(() => {
        if (this.lists.has(list)) report();
      });
    }
    for (const change of changes) {
      const { row, inPlace } = change;
      row.change = undefined;
      this.#tombstones.delete(row);
      if (!row.confirmed && !row.edits) {
        row.rank = 0;
        this.#tombstones.add(row);
      }
      this.rowFollowers.get(row.key)?.forEach((follower) => {
        reports.push(() => follower.catchUp(inPlace));
      });
      const event = this.events.observed && eventOf(change);
      if (event) reports.push(() => this.events.next(event));
    }
    this.sweep();
    for (const report of reports) report();
  }
}

function eventOf<Entity>(
  { row, old, inPlace }: RowChange<Entity>,
): EntityEvent<Entity> | undefined {
  const { value } = row;
  if (value === old && !inPlace) return undefined;
  const timestamp = new Date();
  if (old && value) return { timestamp, type: "update", old, new: value };
  if (value) return { timestamp, type: "insert", new: value };
  return old ? { timestamp, type: "delete", old } : undefined;
}
