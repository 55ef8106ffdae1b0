import type { PartialWrite, Row } from "./row.ts";

export type Merge<Entity> = (held: Entity, incoming: Entity) => Entity;

/**
 * Notes a write in `row.parts`, and returns the row's confirmed value with that write merged in.
 * A write that `isOvertaken` goes beneath the newer ones, and is not dropped: one invalidation
 * refreshes a list and a detail, and only the older of the two has the `body`.
 *
 *   detail  |───────────────────|   { id, title, body }
 *   list       |───────|            { id, title }
 */
export function mergeInOrder<Entity>(
  merge: Merge<Entity>,
  row: Row<Entity>,
  write: PartialWrite<Entity>,
  isOvertaken: boolean,
): Entity | null {
  const parts = row.parts ?? [];
  const newer = parts.filter(({ asOf }) => isOvertaken && asOf > write.asOf);
  const onTop = [...newer, write];

  const fields = new Set<string>();
  row.parts = [...onTop, ...parts].filter(({ entity }) => {
    const known = fields.size;
    for (const field in entity) fields.add(field);
    return fields.size > known;
  });
  return onTop.reduceRight(
    (held, { entity }) => held ? merge(held, entity) : entity,
    row.confirmed,
  );
}
