import type { EntityConfig, EntityDefinitions, RepositoryConfig } from "./schema.ts";
import type { Table } from "./table.ts";

/** How the rest of this folder reaches a repository's tables. */
export const TABLE: unique symbol = Symbol();
/** A member that exists in types only. */
export declare const CONFIG: unique symbol;

/**
 * A `Repository`, as its queries see it.
 * @ignore
 */
export interface TableSource<
  Definitions extends EntityDefinitions,
  Config extends EntityConfig<Definitions>,
> {
  /** Lets `new ListQuery(repository, …)` infer its types from the repository. */
  readonly [CONFIG]?: RepositoryConfig<Definitions, Config>;
  [TABLE]<Name extends keyof Definitions>(name: Name): Table<Definitions[Name]>;
}
