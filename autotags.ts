/**
 * Automatic tags: responses get the tags of what they read from PostgreSQL or SQLite, and every
 * write invalidates them. This entry needs `node:async_hooks`, which Deno, Bun and Node all have.
 *
 * @example
 * ```ts ignore
 * import { postgresTags } from "@freshet/freshet/autotags";
 * import { Pool } from "pg";
 *
 * const pool = new Pool();
 * const auto = await postgresTags(pool);
 * Deno.serve(auto.handler(async () => Response.json((await pool.query("table issues")).rows)));
 * ```
 *
 * @module
 */

export type { AutoTags, AutoTagsOptions, Tracked } from "./src/autotags/auto_tags.ts";
export type { App } from "./src/autotags/handler.ts";
export type { Middleware } from "./src/autotags/middleware.ts";
export { postgresTags, type PostgresTagsOptions } from "./src/autotags/postgres_tags.ts";
export type { TagReason } from "./src/autotags/scope.ts";
export type { SqliteDatabase } from "./src/autotags/sqlite_driver.ts";
export { sqliteTags, type SqliteTagsOptions } from "./src/autotags/sqlite_tags.ts";
