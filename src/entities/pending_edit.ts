import { equal } from "./equal.ts";
import type { Row, RowEdit } from "./row.ts";
import type { Table } from "./table.ts";

/** An optimistic edit of one row, from when it shows until it is taken away or confirmed. */
export class PendingEdit<Entity> implements RowEdit<Entity> {
  #table: Table<Entity>;
  #row: Row<Entity>;
  #update: (entity: Entity | null) => Entity | null;
  #began: number;
  /** The confirmed value that the edit was made on. */
  #base: Entity | null;
  #accepted = false;
  #remove: () => void;
  /** Set for a row with a temporary id. Retracts the edit when the saved row is written. */
  #replaceWithSaved: ((row: Row<Entity>, entity: Entity | null) => boolean) | undefined;

  /** Like every method here, this must be called in a batch. */
  constructor(
    table: Table<Entity>,
    row: Row<Entity>,
    update: (entity: Entity | null) => Entity | null,
    isSaved?: (entity: Entity) => boolean,
  ) {
    this.#table = table;
    this.#row = row;
    this.#update = update;
    this.#began = table.scheduler.now();
    this.#base = row.confirmed;
    this.#remove = table.edit(row, this);
    if (!isSaved) return;
    this.#replaceWithSaved = (written, entity) => {
      const isInsert = entity !== null && written.confirmed === null;
      const replaced = written === row || (isInsert && attempt(() => isSaved(entity), false));
      if (replaced) this.retract();
      return replaced;
    };
    table.beforeWrite.add(this.#replaceWithSaved);
  }

  apply(entity: Entity | null): Entity | null {
    return attempt(() => this.#update(entity), entity);
  }

  retract(): void {
    if (!this.#row.edits?.includes(this)) return;
    if (this.#replaceWithSaved) this.#table.beforeWrite.delete(this.#replaceWithSaved);
    this.#remove();
    this.#confirmNext();
  }

  /** Makes the edit part of the confirmed row. A row with a temporary id awaits its saved form. */
  accept(): void {
    if (this.#replaceWithSaved) return;
    this.#accepted = true;
    this.#confirmNext();
  }

  // An accepted edit waits for those before it, so that they apply in the order they were made.
  #confirmNext(): void {
    const table = this.#table;
    const row = this.#row;
    const [edit, ...later] = (row.edits ?? [])
      .filter((edit): edit is PendingEdit<Entity> => edit instanceof PendingEdit);
    if (!edit || !edit.#accepted) return;
    const before = row.confirmed;
    const merged = mergeThreeWays(edit.#base, edit.apply(before), before);
    for (const other of later) other.#base = edit.apply(other.#base);
    edit.#remove();
    table.confirm(row, merged, table.scheduler.now());
    // The server tends to invalidate before it answers the commit:
    //   commit  |------------------|
    //   refetch           |----------------|
    // That refetch began before this write, but is the newer unless it repeats the old value.
    const began = edit.#began;
    if (merged) {
      row.allowsOlder = (entity, asOf) =>
        asOf >= began && !equal(table.combine(before, entity), before);
    }
    this.#confirmNext();
  }
}

/** A callback that cannot cope with some later value must not fail the write that brought it. */
function attempt<Result>(callback: () => Result, otherwise: Result): Result {
  try {
    return callback();
  } catch {
    return otherwise;
  }
}

/**
 * The fields of `ours`, except those that `theirs` has changed since `base`. The server may have
 * reported the edit before its commit resolved, and an increment must not count twice.
 */
function mergeThreeWays<Entity>(
  base: Entity | null,
  ours: Entity | null,
  theirs: Entity | null,
): Entity | null {
  if (!ours || equal(base, theirs)) return ours;
  if (!theirs) return null;
  const merged = Object.assign(Object.create(Object.getPrototypeOf(ours)), ours);
  for (const field in theirs) {
    if (!equal(theirs[field], base?.[field])) merged[field] = theirs[field];
  }
  return merged as Entity;
}
