import type { Received } from "./response_writer.ts";
import type { Row, RowChange } from "./row.ts";
import { SortedBlocks, type SortedItem } from "./sorted_blocks.ts";
import type { ListFollower, Table } from "./table.ts";

/** Which rows a list shows, and in what order. */
export type ListQueryOptions<Entity> = {
  /** Default: every row. */
  filter?: (entity: Entity) => boolean;
  /** Default, and for ties: the order of the response, then that of insertion. */
  order?: (left: Entity, right: Entity) => number;
  /** Shows only this many of the first rows. Default: all. */
  limit?: number;
};

/** A row that belongs to the list. It is in a block while it exists and passes the filter. */
interface Member<Entity> extends SortedItem<Entity> {
  readonly row: Row<Entity>;
  /** A response older than this cannot drop it. Unset if only an optimistic edit brought it. */
  asOf: number | undefined;
}

/** Gets each new result of a list, or the error that its filter or its order threw. */
interface ListObserver<Entity> {
  next(entities: Entity[]): void;
  error(error: unknown): void;
}

type ListChange<Entity> = Pick<RowChange<Entity>, "row" | "asOf"> & { inPlace?: boolean };

/** Past this many changed rows plus a quarter of the list, one sort is faster than moving each. */
const MAX_SINGLE_MOVES = 32;

/** Keeps some rows of a table filtered, sorted and cut. */
export class LiveList<Entity> implements ListFollower<Entity> {
  #table: Table<Entity>;
  #observer: ListObserver<Entity>;
  #options: ListQueryOptions<Entity> & { limit: number } = { limit: Infinity };
  #members = new Map<Row<Entity>, Member<Entity>>();
  /** Unset before the first result, and after an error. */
  #sorted: SortedBlocks<Entity> | undefined;
  /** The members or the options have changed in a way that only sorting can follow. */
  #unsorted = true;
  /** The limit that the last result was cut to. */
  #limit = Infinity;
  /** When the request behind the latest response began. */
  #asOf: number | undefined;
  /** The rows that an optimistic update has taken out of that response, if there are any. */
  #removed: Set<Row<Entity>> | undefined;

  constructor(
    table: Table<Entity>,
    options: ListQueryOptions<Entity>,
    observer: ListObserver<Entity>,
  ) {
    this.#table = table;
    this.#observer = observer;
    this.configure(options);
    table.lists.add(this);
  }

  configure({ filter, order, limit = Infinity }: ListQueryOptions<Entity>): void {
    if (limit < 0 || Math.floor(limit) !== limit) {
      throw new RangeError(`Cannot list: limit must be a whole number from 0, received ${limit}`);
    }
    this.#options = { filter, order, limit };
    this.#unsorted = true;
  }

  /**
   * Makes `rows` the members, along with those that were written since `asOf` or are edited.
   * `removed` stay out until the next response, whoever writes them.
   */
  replace({ rows, removed, asOf }: Received<Entity>): void {
    this.#asOf = asOf;
    this.#removed = removed;
    for (const member of this.#members.values()) {
      member.rank = member.row.rank;
      if ((member.asOf ?? -Infinity) <= asOf) member.asOf = undefined;
    }
    for (const row of this.#table.edited) this.#join(row);
    rows.forEach((row, index) => {
      const member = this.#join(row);
      // Ranks below 0 put the response, in its order, before the rows that are written later.
      member.rank = index - rows.length;
      member.asOf ??= -Infinity;
    });
    this.#unsorted = true;
  }

  update(changes: ListChange<Entity>[]): (() => void) | undefined {
    const touched = this.#touchedBy(changes);
    if (!touched && !this.#unsorted) return undefined;
    try {
      const result = this.#rearrange(touched ?? [], changes);
      return result && (() => this.#observer.next(result));
    } catch (error) {
      this.#sorted = undefined;
      this.#unsorted = false;
      return () => this.#observer.error(error);
    }
  }

  /** The members, old and new, that `changes` concern. For most lists there are none. */
  #touchedBy(changes: ListChange<Entity>[]): Member<Entity>[] | undefined {
    let touched: Member<Entity>[] | undefined;
    for (const { row, asOf } of changes) {
      const isConfirmed = asOf !== undefined;
      if (!this.#members.has(row) && !row.edits && !(isConfirmed && this.#admits(row))) continue;
      const member = this.#join(row);
      if (isConfirmed) {
        // A row that came with the list's own response may be dropped by any later response.
        const writtenAt = asOf === this.#asOf ? -Infinity : asOf;
        member.asOf = Math.max(member.asOf ?? writtenAt, writtenAt);
      }
      touched ??= [];
      touched.push(member);
    }
    return touched;
  }

  /** Brings the order up to date. Returns the visible rows if they have changed. */
  #rearrange(touched: Member<Entity>[], changes: ListChange<Entity>[]): Entity[] | undefined {
    // Comparing the results costs more than making one, so it is left out where it can be.
    const surelyDiffers = this.#limit === Infinity && !this.#unsorted &&
      touched.some((member) => (member.block ? member.value : null) !== this.#shown(member));
    const before = surelyDiffers ? undefined : this.#sorted?.values(this.#limit);
    let sorted = this.#unsorted ? undefined : this.#sorted;
    if (!sorted || !this.#move(sorted, touched)) sorted = this.#sort();
    this.#limit = this.#options.limit;
    const after = sorted.values(this.#limit);
    const differs = before?.length !== after.length ||
      before.some((value, index) => value !== after[index]) ||
      changes.some(({ row, inPlace }) => inPlace && row.value && after.includes(row.value));
    return differs ? after : undefined;
  }

  /** Puts each of `touched` in its place. Returns false if the list needs sorting instead. */
  #move(sorted: SortedBlocks<Entity>, touched: Member<Entity>[]): boolean {
    if (touched.length > MAX_SINGLE_MOVES + this.#members.size / 4) return false;
    // All are removed first, since a row that was changed in place would mislead the search.
    if (!touched.every((member) => !member.block || sorted.remove(member))) return false;
    for (const member of touched) if (this.#renew(member)) sorted.insert(member);
    return true;
  }

  #sort(): SortedBlocks<Entity> {
    // Starting from the present order makes the sort linear when little has changed.
    const members = new Set(this.#sorted?.items() as Member<Entity>[]);
    for (const member of this.#members.values()) members.add(member);
    const shown = [...members].filter((member) => this.#renew(member));
    this.#sorted = new SortedBlocks(shown, this.#options.order);
    this.#unsorted = false;
    return this.#sorted;
  }

  /** Brings an unplaced member up to date, or drops it. Returns whether it is to be shown. */
  #renew(member: Member<Entity>): boolean {
    const { row } = member;
    const value = this.#shown(member);
    member.block = undefined;
    if (value) member.value = value;
    if (member.rank >= 0) member.rank = row.rank;
    // A row of the response keeps its place in it while the filter hides it.
    const keepsPlace = row.value !== null && member.rank < 0;
    if (!value && !row.edits && !keepsPlace) this.#members.delete(row);
    return value !== null;
  }

  #shown({ row, asOf }: Member<Entity>): Entity | null {
    const belongs = (asOf !== undefined || row.edits) && !this.#removed?.has(row);
    return belongs && this.#passes(row) ? row.value : null;
  }

  #passes({ value }: Row<Entity>): boolean {
    const { filter } = this.#options;
    return value !== null && (!filter || filter(value));
  }

  #admits(row: Row<Entity>): boolean {
    try {
      return this.#passes(row);
    } catch {
      // The filter throws again when the row is placed, after the other changes are taken in.
      return true;
    }
  }

  #join(row: Row<Entity>): Member<Entity> {
    let member = this.#members.get(row);
    if (!member) {
      // `value` is not read until `#renew` has set it.
      member = {
        row,
        value: row.value as Entity,
        rank: row.rank,
        block: undefined,
        asOf: undefined,
      };
      this.#members.set(row, member);
    }
    return member;
  }
}
