import type { Backplane } from "../hub/backplane.ts";
import { DEFAULT_MAX_LENGTH, LogBackplane } from "./log_backplane.ts";
import { checkClient, keyOn, type RedisClient } from "./redis_driver.ts";
import { isAfter } from "./redis_entries.ts";
import { RedisLink } from "./redis_link.ts";

/** Options for {@linkcode redisBackplane}. */
export interface RedisBackplaneOptions {
  /**
   * The key of the stream, after the client's `keyPrefix`. Hubs that share it share their events.
   * Default: `freshet:events`.
   */
  key?: string;
  /** About how many events the stream keeps, and a hub holds while Redis is away. Default: 10,000. */
  maxLength?: number;
  /** Told once of each outage, and of events that are lost at shutdown. Default: `console.error`. */
  onError?: (error: Error) => void;
}

/**
 * Lets hubs in many processes share one Redis or Valkey stream, so that an event from any of them
 * reaches the clients of all, and a client may resume on any.
 *
 * It opens two connections with the settings of `client`, and ends them when the hub closes.
 *
 * @example
 * ```ts ignore
 * import { CacheHub, redisBackplane } from "@freshet/freshet/server";
 * import { createClient } from "redis";
 *
 * const redis = createClient({ url: "redis://127.0.0.1:6379" });
 * const hub = new CacheHub({ backplane: redisBackplane(redis) });
 * await hub.invalidate(["issues"]);
 * ```
 */
export function redisBackplane(
  client: RedisClient,
  options: RedisBackplaneOptions = {},
): Backplane {
  const { key = "freshet:events", maxLength = DEFAULT_MAX_LENGTH } = options;
  checkClient(client);
  if (!key || typeof key !== "string") {
    throw new TypeError(`Cannot use Redis: key must be a non-empty string, received ${key}`);
  }
  const open = () => new RedisLink(client, keyOn(client, key), maxLength);
  return new LogBackplane({ name: "Redis", open, isAfter }, options);
}
