import type { ClientEvent, Stats } from "../cache/events.ts";
import type { ReadInit } from "../http/read.ts";
import type { Connection, ConnectionOptions } from "../live/connection.ts";
import { quote } from "../runtime/quote.ts";
import { clear } from "./clear.ts";
import { configuredCore } from "./configured_core.ts";
import { connect } from "./connect.ts";
import type { Core } from "./core.ts";
import { fetch } from "./fetch.ts";
import { invalidate } from "./invalidate.ts";
import type { CacheObservable } from "./observable.ts";
import type { ClientOptions } from "./options.ts";
import { peek } from "./peek.ts";
import { preload } from "./preload.ts";
import { request } from "./request.ts";
import { mutate, type MutateInit } from "./write.ts";

/** A cache in front of one HTTP API. Its methods need no `this`, so they can be passed around. */
export interface Client {
  /** Observes a request: the stored response first, then the network's, then each newer one. */
  fetch(input: RequestInfo | URL, init?: ReadInit): CacheObservable<Response>;
  /** A drop-in `fetch`: resolves with the one response that HTTP caching rules allow. */
  request(input: RequestInfo | URL, init?: ReadInit): Promise<Response>;
  /** Writes, by POST unless told otherwise. Like `fetch`, it resolves for any HTTP status. */
  mutate<Data extends unknown[]>(
    input: RequestInfo | URL,
    init: MutateInit<Data>,
  ): Promise<Response>;
  /** Marks entries stale by tag or pattern, and refetches the observed ones. */
  invalidate(tags: string[]): Promise<void>;
  /** Reads URLs into the cache, unless they are held. A failed one is only an `error` event. */
  preload(urls: string[]): Promise<void>;
  /** The parsed JSON that memory holds for a read, fresh or not. It is shared: do not change it. */
  peek<T>(input: RequestInfo | URL, init?: ReadInit): T | undefined;
  /** Follows the server's invalidations. Resolves at once, and keeps trying in the background. */
  connect(endpoint: string | URL, options?: ConnectionOptions): Promise<Connection>;
  /**
   * Says who is signed in, or with `null` that nobody is. It takes effect at once, and in every tab.
   * Each user has their own entries and unsent writes, which wait for their return.
   */
  setUser(id: string | null): Promise<void>;
  /** The user who was named last, on this page or an earlier one. `undefined` if none ever was. */
  readonly user: string | null | undefined;
  /** Deletes what the present user has in memory and storage, in every tab. Rejects if storage fails to. */
  clear(): Promise<void>;
  /** Ends connections, reads and timers for good. Resolves once storage is written. */
  close(): Promise<void>;
  /** Hears what the client does. Returns a function that stops. */
  onEvent(listener: (event: ClientEvent) => void): () => void;
  /** Running totals, as they are now. */
  readonly stats: Readonly<Stats>;
}

/** In the global registry, because a CDN may give each entry its own copy of this module. */
const CORE = /* @__PURE__ */ Symbol.for("freshet.core");

/**
 * Creates a client with a cache of its own.
 *
 * ```ts
 * import { createClient } from "@freshet/freshet";
 *
 * const client = createClient({ baseUrl: "https://api.example.com", user: "7" });
 * await client.close();
 * ```
 */
export function createClient(options?: ClientOptions): Client {
  return clientOf(configuredCore(options));
}

export function clientOf(core: Core): Client {
  const client: Client = {
    fetch: (input, init) => fetch(core, input, init),
    request: (input, init) => request(core, input, init),
    mutate: (input, init) => mutate(core, input, init),
    invalidate: (tags) => invalidate(core, tags),
    preload: (urls) => preload(core, urls),
    peek: (input, init) => peek(core, input, init),
    connect: (endpoint, options) =>
      new Promise((resolve) => resolve(connect(core, endpoint, options))),
    setUser: (id) => core.setUser(id),
    get user() {
      return core.session.user;
    },
    clear: () => clear(core),
    close: () => core.close(),
    onEvent: (listener) => core.monitor.listen(listener),
    get stats() {
      return { ...core.monitor.stats };
    },
  };
  return Object.assign(client, { [CORE]: core });
}

export function coreOf(client: Client): Core {
  const core = (client as { [CORE]?: Core } | undefined)?.[CORE];
  if (core) return core;
  throw new TypeError(
    `Cannot use the client: expected one from createClient, received ${quote(client)}`,
  );
}
