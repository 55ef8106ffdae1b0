import type { Deltas } from "../cache/deltas.ts";
import { checkTiming, type TimingOptions } from "../http/read.ts";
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
export interface ClientOptions extends TimingOptions {
  /** Clients of one name share their storage, their stream and their user. Default: `"default"`. */
  name?: string;
  /** Who is signed in, as for {@linkcode Client.setUser}. Default: the user who was named last. */
  user?: string | null;
  /** Whether requests to the API carry `Freshet-User`. Default: unless it is at another origin. */
  userHeader?: boolean;
  /** Resolves relative URLs, and its origin is the API's. Default: the page's address. */
  baseUrl?: string | URL;
  /** Goes before every relative URL, with or without a leading slash. It may be a path or a URL. */
  prefix?: string | URL;
  /** The default for every request, preloads and the stream included. */
  credentials?: RequestCredentials;
  /** The default for every view: `false`, or the least milliseconds between two focuses that count. */
  refreshOnFocus?: boolean | number;
  /** Hears each failed read or write once, however often it is tried. */
  onError?: (error: Error) => void;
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

export function checkOptions(options: ClientOptions): void {
  const action = "create a client";
  const { timeout, limits = {}, refreshOnFocus, prefix, credentials } = options;
  checkTiming(action, options);
  assertAtLeast(action, 0, limits);
  if (typeof refreshOnFocus !== "boolean") assertAtLeast(action, 0, { refreshOnFocus });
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
  const isAddress = typeof prefix === "string" || prefix instanceof URL;
  check("prefix", isAddress && !/[?#]/.test(`${prefix}`), "a path or URL without a query");
  const isMode = ["omit", "same-origin", "include"].includes(credentials ?? "");
  check("credentials", isMode, "omit, same-origin or include");
  check("onError", typeof options.onError === "function", "a function");
  check("renew", typeof renew === "function", "a function");
  check("userHeader", typeof options.userHeader === "boolean", "true or false");
  if (options.user !== undefined) checkUser(action, options.user);
  check("deltas", deltas?.read, "the exported deltas");
}

export function limitsOf({ limits = {} }: ClientOptions): Required<Limits> {
  const {
    memoryBytes = 64 * MIB,
    storageBytes = 256 * MIB,
    entryBytes = 16 * MIB,
    maxAge = 30 * DAY,
  } = limits;
  return { memoryBytes, storageBytes, entryBytes, maxAge };
}
