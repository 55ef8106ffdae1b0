/**
 * Entities by table and id, and sorted lists that follow every write without sorting again.
 *
 * ```ts
 * import { Repository } from "@freshet/freshet/repository";
 *
 * interface Entities {
 *   issues: { id: number; title: string; open: boolean };
 * }
 * const entities = { issues: { id: "id" } } as const;
 * const repository = new Repository<Entities, typeof entities>({ entities });
 *
 * repository.observableList("issues", { filter: (issue) => issue.open }).subscribe(console.log);
 * repository.set("issues", { id: 1, title: "Crash on start", open: true });
 * ```
 *
 * @module
 */
export { Repository } from "./src/entities/repository.ts";
export { createEntityLoader } from "./src/entities/entity_loader.ts";
export { ListQuery } from "./src/entities/list_query.ts";
export { optimistic } from "./src/entities/optimistic.ts";
export { RecordQuery } from "./src/entities/record_query.ts";
export type { EntityLoader, EntityLoaderOptions } from "./src/entities/entity_loader.ts";
export type { FetcherResult, ListQueryStatus } from "./src/entities/query_loader.ts";
export type { ListQueryState } from "./src/entities/list_query.ts";
export type { ListQueryOptions } from "./src/entities/live_list.ts";
export type { RepositoryQuery } from "./src/entities/record_query.ts";
export type { OptimisticDraft } from "./src/entities/optimistic.ts";
export type {
  EntityConfig,
  EntityDefinitions,
  EntityIdTuple,
  EntityIdValue,
  RepositoryConfig,
} from "./src/entities/schema.ts";
export type { EntityEvent } from "./src/entities/table.ts";
