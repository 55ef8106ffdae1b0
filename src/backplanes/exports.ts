export { redisBackplane, type RedisBackplaneOptions } from "./redis_backplane.ts";
export type { RedisClient } from "./redis_driver.ts";
export { postgresBackplane, type PostgresBackplaneOptions } from "./postgres_backplane.ts";
export type { PostgresPool } from "./postgres_link.ts";
export { postgresSchema, type PostgresSchemaOptions } from "./postgres_schema.ts";
