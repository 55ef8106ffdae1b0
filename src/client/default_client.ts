import type { ReadInit } from "../http/read.ts";
import type { Connection, ConnectionOptions } from "../live/connection.ts";
import { clear as clearCore } from "./clear.ts";
import { type Client, clientOf } from "./client.ts";
import { configuredCore } from "./configured_core.ts";
import { connect as connectCore } from "./connect.ts";
import { Core } from "./core.ts";
import { fetch as fetchCore } from "./fetch.ts";
import { invalidate as invalidateCore } from "./invalidate.ts";
import type { CacheObservable } from "./observable.ts";
import type { ClientOptions } from "./options.ts";
import { peek as peekCore } from "./peek.ts";
import { preload as preloadCore } from "./preload.ts";
import { request as requestCore } from "./request.ts";
import { mutate as mutateCore, type MutateInit } from "./write.ts";

// Each function goes to the core directly, so that a bundle leaves out the ones it does not use.
let core: Core | undefined;
let client: Client | undefined;

export function defaultCore(): Core {
  return core ??= new Core();
}

export function defaultClient(): Client {
  return client ??= clientOf(defaultCore());
}

/** Sets up the default client. Call it once, before any other use of that client. */
export function configure(options: ClientOptions): void {
  if (core) throw new Error("Cannot configure: the default client is already in use");
  core = configuredCore(options);
}

/** {@linkcode Client.fetch} on the default client. */
export function fetch(input: RequestInfo | URL, init?: ReadInit): CacheObservable<Response> {
  return fetchCore(defaultCore(), input, init);
}

/** {@linkcode Client.request} on the default client. */
export function request(input: RequestInfo | URL, init?: ReadInit): Promise<Response> {
  return requestCore(defaultCore(), input, init);
}

/** {@linkcode Client.mutate} on the default client. */
export function mutate<Data extends unknown[]>(
  input: RequestInfo | URL,
  init: MutateInit<Data>,
): Promise<Response> {
  return mutateCore(defaultCore(), input, init);
}

/** {@linkcode Client.invalidate} on the default client. */
export function invalidate(tags: string[]): Promise<void> {
  return invalidateCore(defaultCore(), tags);
}

/** {@linkcode Client.preload} on the default client. */
export function preload(urls: string[]): Promise<void> {
  return preloadCore(defaultCore(), urls);
}

/** {@linkcode Client.peek} on the default client. */
export function peek<T>(input: RequestInfo | URL, init?: ReadInit): T | undefined {
  return peekCore(defaultCore(), input, init);
}

/** {@linkcode Client.connect} on the default client. */
export function connect(endpoint: string | URL, options?: ConnectionOptions): Promise<Connection> {
  return new Promise((resolve) => resolve(connectCore(defaultCore(), endpoint, options)));
}

/** {@linkcode Client.clear} on the default client. */
export function clear(): Promise<void> {
  return clearCore(defaultCore());
}
