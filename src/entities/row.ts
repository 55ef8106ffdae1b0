/** Something shown on top of a confirmed row. */
export interface Edit<Entity> {
  apply(entity: Entity | null): Entity | null;
}

/** All that a table knows of one id. */
export interface Row<Entity> {
  readonly key: string;
  confirmed: Entity | null;
  /** What readers see: `confirmed` with `edits` on top. */
  value: Entity | null;
  /** When `confirmed` was last known to be right. An older response leaves it alone. */
  asOf: number;
  /** The place in the order of insertion, or 0 while the row does not exist. */
  rank: number;
  edits: Edit<Entity>[] | undefined;
  /** Lets an older response through all the same, while `confirmed` is only a guess. */
  yieldsTo: ((entity: Entity | null, asOf: number) => boolean) | undefined;
  change: Change<Entity> | undefined;
  /** With `merge`: the writes that are the latest for some field, newest first. */
  parts?: Part<Entity>[];
  /** With `merge`: it was fetched by its id, and so lacks no field. */
  isWhole?: boolean;
}

/** One write to a row of a table with `merge`. */
export interface Part<Entity> {
  entity: Entity;
  asOf: number;
}

/** What a batch did to a row. It may come to nothing. */
export interface Change<Entity> {
  readonly row: Row<Entity>;
  readonly old: Entity | null;
  /** The object that the row held was set again, so its content may differ. */
  inPlace: boolean;
  /** The time of the confirmed write, if there was one. */
  asOf: number | undefined;
}
