/**
 * The server's side of Freshet: tag responses, and tell clients when those tags change.
 *
 * @example
 * ```ts
 * import { CacheHub, tagged } from "@freshet/freshet/server";
 *
 * const hub = new CacheHub();
 * const notes: string[] = [];
 *
 * async function handle(request: Request): Promise<Response> {
 *   if (new URL(request.url).pathname === "/events") return hub.respond(request);
 *   if (request.method === "GET") return tagged(request, Response.json(notes), ["notes"]);
 *   notes.push(await request.text());
 *   await hub.invalidate(["notes"]);
 *   return new Response(null, { status: 204 });
 * }
 *
 * await handle(new Request("http://localhost/notes", { method: "POST", body: "Hello" }));
 * ```
 *
 * @module
 */

export { redisBackplane, type RedisBackplaneOptions } from "./src/backplanes/redis_backplane.ts";
export type { RedisClient } from "./src/backplanes/redis_driver.ts";
export {
  postgresBackplane,
  type PostgresBackplaneOptions,
} from "./src/backplanes/postgres_backplane.ts";
export type { PostgresPool } from "./src/backplanes/postgres_pool.ts";
export { postgresSchema, type PostgresSchemaOptions } from "./src/backplanes/postgres_schema.ts";

export type { Subscription } from "./src/hub/audience.ts";
export type { Backplane, Follower, HubEvent, LoggedEvent } from "./src/hub/backplane.ts";
export { CacheHub, type HubOptions, type SocketSubscription } from "./src/hub/cache_hub.ts";
export type { DisconnectOptions } from "./src/hub/disconnect.ts";
export type { HubMessage, SSEMessage } from "./src/hub/frames.ts";
export type { DropReason, HubCounters, HubStats, HubStatusEvent } from "./src/hub/monitor.ts";
export type { SSEWriter } from "./src/hub/native_stream.ts";
export type { NodeRequest, NodeResponse } from "./src/hub/node_response.ts";
export type { SSEStream } from "./src/hub/sink.ts";
export type { InvalidateOptions, SendOptions } from "./src/hub/send_options.ts";
export type { HubSocket } from "./src/hub/socket_stream.ts";
export { streamSSE } from "./src/hub/stream_sse.ts";
export type { IdempotencyRecord, IdempotencyStore } from "./src/responses/idempotency_store.ts";
export {
  type Answer,
  idempotent,
  type IdempotentHandler,
  type IdempotentOptions,
  type Remember,
} from "./src/responses/idempotent.ts";
export {
  idempotentMiddleware,
  type IdempotentMiddlewareOptions,
} from "./src/responses/idempotent_middleware.ts";
export type { MiddlewareRequest } from "./src/responses/node_body.ts";
export type { MiddlewareResponse } from "./src/responses/node_recorder.ts";
export type { SharedNodeRequest, SharedNodeResponse } from "./src/responses/node_exchange.ts";
export {
  type Load,
  type SharedOptions,
  type SharedResource,
  SharedResponses,
} from "./src/responses/shared_responses.ts";
export { isSameUser } from "./src/responses/same_user.ts";
export { tagged } from "./src/responses/tagged.ts";
