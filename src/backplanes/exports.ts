export { redisBackplane, type RedisBackplaneOptions } from "../hub/redis_backplane.ts";
export type { RedisClient } from "../hub/redis_link.ts";
