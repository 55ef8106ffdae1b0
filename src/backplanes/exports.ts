export { redisBackplane, type RedisBackplaneOptions } from "./redis_backplane.ts";
export type { RedisClient } from "./redis_driver.ts";
