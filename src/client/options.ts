import type { Deltas } from "../cache/deltas.ts";
import { assertAtLeast, assertOption } from "../runtime/options.ts";
import { checkUser } from "../session/user.ts";

/** Bounds on what a client keeps. `Infinity` lifts one. */
export interface Limits {
  /** Bytes held in memory. Observed entries stay even past it. Default: 64 MiB. */
  memoryBytes?: number;
  /** Bytes held in storage. Default: 256 MiB. */
  storageBytes?: number;
  /** The largest body that is kept. A larger one is only delivered. Default: 16 MiB. */
  entryBytes?: number;
  /** Milliseconds after its last validation at which an entry is forgotten. Default: 30 days. */
  maxAge?: number;
}

/** How a client reaches its API, and what it keeps. */
export interface ClientOptions {
  /** Clients of one name share their storage, their stream and their user. Default: `"default"`. */
  name?: string;
  /** Who is signed in, as for {@linkcode Client.setUser}. Default: the user who was named last. */
  user?: string | null;
  /** Whether requests to the API carry `Freshet-User`. Default: unless it is at another origin. */
  userHeader?: boolean;
  /** Resolves relative URLs, and its origin is the API's. Default: the page's address. */
  baseUrl?: string | URL;
  /** Sent to the API's origin only, computed for each try, and no part of the key. */
  headers?: HeadersInit | (() => HeadersInit | Promise<HeadersInit>);
  /** Awaited once for all requests, of any tab, that got 401 together, each of which is then sent once more. */
  renew?: (response: Response) => unknown;
  /** Sends every request. Default: the runtime's `fetch`. */
  fetch?: (request: Request) => Promise<Response>;
  /** Where entries persist. Default: the runtime's `caches`, else memory alone. */
  storage?: CacheStorage | false;
  /** Entries that were stored under another value are a miss. Change it when a deploy changes a shape. */
  version?: string | number;
  /** Pass the exported `deltas` to read a changed body as its difference from the one that is held. */
  deltas?: Deltas;
  /** Further tries of a failed read. Default: 2. */
  retry?: number;
  /** Milliseconds of silence that fail a try. Default: 30,000 for reads, none for writes. */
  timeout?: number;
  /** Request headers left out of the key. Default: the common tracing headers. */
  ignoreHeaders?: string[];
  /** `"always"` shows a stored response early despite `no-cache` or `must-revalidate`. */
  showStale?: "allowed" | "always";
  /** Bounds on what is kept. */
  limits?: Limits;
}

const MIB = 2 ** 20;
const DAY = 86_400_000;

export const DEFAULT_TIMEOUT = 30_000;

/** Checks the options, and returns the limits with their defaults. */
export function checkOptions(options: ClientOptions): Required<Limits> {
  const action = "create a client";
  const { retry, timeout, limits = {} } = options;
  assertAtLeast(action, 0, { retry, ...limits });
  assertAtLeast(action, 1, { timeout });
  const check = (name: keyof ClientOptions, holds: unknown, rule: string) => {
    const value = options[name];
    assertOption(action, value === undefined || holds, `${name} must be ${rule}`, value);
  };
  const { storage, ignoreHeaders, showStale, version, renew, deltas } = options;
  check("storage", !storage || storage.open, "a CacheStorage or false");
  check("ignoreHeaders", Array.isArray(ignoreHeaders), "an array");
  check("showStale", showStale === "allowed" || showStale === "always", "allowed or always");
  check("version", typeof version === "string" || Number.isFinite(version), "a string or a number");
  check("renew", typeof renew === "function", "a function");
  check("userHeader", typeof options.userHeader === "boolean", "true or false");
  if (options.user !== undefined) checkUser(action, options.user);
  check("deltas", deltas?.read, "the exported deltas");
  const {
    memoryBytes = 64 * MIB,
    storageBytes = 256 * MIB,
    entryBytes = 16 * MIB,
    maxAge = 30 * DAY,
  } = limits;
  return { memoryBytes, storageBytes, entryBytes, maxAge };
}
