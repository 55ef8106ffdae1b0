import { PendingEdit } from "./pending_edit.ts";
import type { Repository } from "./repository.ts";
import type { EntityConfig, EntityDefinitions, EntityIdTuple } from "./schema.ts";
import { TABLE } from "./table_source.ts";

/** Collects the edits of `optimistic`. */
export interface OptimisticDraft<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions> = EntityConfig<Definitions>,
> {
  /**
   * Shows `entity`. If it has a temporary id, `isSaved` recognises the server's row for it, which
   * takes its place whether it arrives before or after the commit resolves.
   */
  set<Name extends keyof Definitions>(
    table: Name,
    entity: Definitions[Name],
    isSaved?: (entity: Definitions[Name]) => boolean,
  ): void;
  /** Shows what `update` makes of the entity. It must be pure: it runs on each newer value too. */
  update<Name extends keyof Definitions>(
    table: Name,
    id: EntityIdTuple<Definitions, Config, Name>,
    update: (entity: Definitions[Name]) => Definitions[Name],
  ): void;
  /** Hides the entity. */
  del<Name extends keyof Definitions>(
    table: Name,
    id: EntityIdTuple<Definitions, Config, Name>,
  ): void;
}

/**
 * Shows the edits that `changes` makes on top of the confirmed rows while `commit` runs. A failure
 * takes them away and rejects. A success makes them confirmed or, if there is a `confirm`, replaces
 * them with what that writes, in one batch.
 */
export async function optimistic<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions>,
  Result,
>(
  repository: Repository<Definitions, Config>,
  changes: (draft: OptimisticDraft<Definitions, Config>) => void,
  commit: () => Result | PromiseLike<Result>,
  confirm?: (result: Result) => void,
): Promise<Result> {
  const edits: { accept(): void; retract(): void }[] = [];
  const retract = () => edits.splice(0).forEach((edit) => edit.retract());
  const edit = <Name extends keyof Definitions>(
    name: Name,
    id: unknown,
    update: (entity: Definitions[Name] | null) => Definitions[Name] | null,
    isSaved?: (entity: Definitions[Name]) => boolean,
  ) => {
    const table = repository[TABLE](name);
    const key = table.keyOf(id);
    // A trial, so that an update that throws or returns something else is reported.
    const result = update(table.get(key));
    const newKey = result === null ? key : table.keyOf(result);
    if (newKey !== key) {
      throw new TypeError(
        `Cannot update "${key}" of "${table.name}": the id must stay, received ${newKey}`,
      );
    }
    edits.push(new PendingEdit(table, table.row(key), update, isSaved));
  };

  repository.batch(() => {
    try {
      changes({
        set: (table, entity, isSaved) =>
          edit(table, entity, (held) => repository[TABLE](table).combine(held, entity), isSaved),
        update: (table, id, update) => edit(table, id, (entity) => entity && update(entity)),
        del: (table, id) => edit(table, id, () => null),
      });
    } catch (error) {
      retract();
      throw error;
    }
  });
  try {
    const result = await commit();
    repository.batch(() => {
      if (confirm) {
        retract();
        confirm(result);
      } else {
        for (const edit of edits.splice(0)) edit.accept();
      }
    });
    return result;
  } finally {
    repository.batch(retract);
  }
}
