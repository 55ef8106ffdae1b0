/** Something shown on top of a confirmed row. */
export interface RowEdit<Entity> {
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
  edits: RowEdit<Entity>[] | undefined;
  /** Set while `confirmed` comes from an accepted edit: whether an older response may replace it. */
  allowsOlder: ((entity: Entity | null, asOf: number) => boolean) | undefined;
  change: RowChange<Entity> | undefined;
  /** With `merge`: the writes that are the latest for some field, newest first. */
  parts?: PartialWrite<Entity>[];
  /** With `merge`: the row was fetched by its id, and so lacks no field. */
  isWhole?: boolean;
}

/** One write to a row of a table with `merge`. */
export interface PartialWrite<Entity> {
  entity: Entity;
  asOf: number;
}

/** What a batch did to a row. It may come to nothing. */
export interface RowChange<Entity> {
  readonly row: Row<Entity>;
  readonly old: Entity | null;
  /** The object that the row held was set again, so its content may differ. */
  inPlace: boolean;
  /** The time of the confirmed write, if there was one. */
  asOf: number | undefined;
}
