/**
 * Freshet's client: a stale-while-revalidate cache in front of an HTTP API, which the server keeps
 * current over one event stream.
 *
 * ```ts
 * import { createClient } from "@freshet/freshet";
 *
 * export async function followIssues(baseUrl: string): Promise<void> {
 *   const client = createClient({ baseUrl });
 *   await client.connect("/events");
 *   client.fetch("/issues").json<string[]>().observe((issues) => console.log(issues));
 * }
 * ```
 *
 * @module
 */

export { type Client, createClient } from "./src/client/client.ts";
export { deltas } from "./src/client/deltas.ts";
export {
  clear,
  configure,
  connect,
  fetch,
  invalidate,
  mutate,
  peek,
  preload,
  request,
} from "./src/client/default_client.ts";
export type { Connection, ConnectionOptions } from "./src/live/connection.ts";
export type { PreloadOptions } from "./src/live/hints.ts";
export { dehydrate } from "./src/hydration/dehydrate.ts";
export { hydrate } from "./src/hydration/hydrate.ts";
export { HttpError, RequestError } from "./src/http/errors.ts";
export type {
  ClientEvent,
  ConnectionState,
  InvalidationSource,
  RequestReason,
  Source,
  Stats,
} from "./src/cache/events.ts";
export type { MutateInit, WriteOptions } from "./src/client/write.ts";
export type { AnyUpdate, MatchingUpdate, OptimisticUpdate } from "./src/client/updates.ts";
export type { JsonBody } from "./src/http/json_body.ts";
export type { RequestContext } from "./src/http/request_context.ts";
export type { CacheObservable, EmissionInfo } from "./src/client/observable.ts";
export type { ClientOptions, Limits } from "./src/client/options.ts";
export type { Deltas } from "./src/cache/deltas.ts";
export type { ReadInit, TimingOptions } from "./src/http/read.ts";
export { createQuery, type Query } from "./src/query/create_query.ts";
export type { FetchOptions, QueryOptions } from "./src/query/options.ts";
export type { StandardSchema } from "./src/query/schema.ts";
export type { QueryState } from "./src/query/state.ts";
export { createOutbox } from "./src/client/outbox.ts";
export type {
  Outbox,
  OutboxOptions,
  QueuedWrite,
  WriteDefinition,
  WriteDefinitions,
  WriteRequest,
} from "./src/client/outbox_types.ts";
export type {
  AcceptedWrite,
  Classify,
  QueuedRequest,
  WriteOutcome,
  WriteStatus,
} from "./src/outbox/types.ts";
export { createPages, type Pages } from "./src/pages/pages.ts";
export type { NextPage, PagesOptions } from "./src/pages/request.ts";
export type { PagesState } from "./src/pages/state.ts";
export { defineQuery } from "./src/query/define_query.ts";
export { loadQuery } from "./src/query/load_query.ts";
export type {
  DefinedQueryOptions,
  DefinitionOptions,
  QueryDefinition,
} from "./src/query/options.ts";
export type { QueryKey } from "./src/query/query_key.ts";
