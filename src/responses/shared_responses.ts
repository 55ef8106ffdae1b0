import { assertOption } from "../runtime/options.ts";
import type { Bytes } from "../wire/bytes.ts";
import { VERSION_HEADER } from "../wire/delta_format.ts";
import { digest, discard, MAX_BODY_BYTES } from "./body.ts";
import { requestedBase, toDeltaResponse, withoutDelta } from "./delta_response.ts";
import { addTags, encodeTags, expose } from "./headers.ts";
import { LoadQueue, type NoResult } from "./load_queue.ts";
import {
  headersSetOn,
  send,
  type SharedNodeRequest,
  type SharedNodeResponse,
  toRequestLike,
} from "./node_exchange.ts";
import { clientClosed, type Parts, textResponse, toParts, toResponse } from "./parts.ts";
import {
  canValidate,
  isComplete,
  isRead,
  matchesETag,
  notModified,
  type RequestLike,
} from "./validation.ts";
import { type Version, Versions } from "./versions.ts";

/** Options of {@linkcode SharedResponses}. */
export interface SharedOptions {
  /** The most bytes of versions and deltas to keep. The default is 64 MiB, and 0 keeps none. */
  maxBytes?: number;
  /** Milliseconds that a load may take, with its body. The default is 10,000. */
  timeout?: number;
}

/** What a request asks for. */
export interface SharedResource {
  /** Equal keys mean equal answers, so it must hold all that the answer depends on. */
  key: string;
  /** The response's tags, as for `tagged`. */
  tags: string[];
}

/** Makes the response. The signal aborts if that takes longer than the `timeout`. */
export type Load = (signal: AbortSignal) => Response | Promise<Response>;

/** One request. `middlewareHeaders` gives what middleware has already set on its response. */
interface Exchange {
  request: RequestLike;
  middlewareHeaders(): Headers;
}

interface Loaded extends Parts {
  /** The request whose `load` made this response. */
  owner: Exchange;
  /** Absent if no delta can lead to or from this body. */
  version?: Version;
}

const MAX_TIMEOUT_MS = 86_400_000;
const CHUNK_BYTES = 64 * 1024;
/** Statuses that answer one request's conditions or range, which a load may pass upstream. */
const CONDITIONAL_STATUSES = [206, 226, 304, 412, 416];
/** Headers to which both middleware and a load may add. */
const LIST_HEADERS = ["set-cookie", "vary", "link", "cache-tags", "access-control-expose-headers"];

/**
 * Answers many requests for one thing with one load, and sends a client that holds an earlier
 * version only the difference. It never answers from a load that began before the request came.
 *
 * @example
 * ```ts
 * import { SharedResponses } from "@freshet/freshet/server";
 *
 * const shared = new SharedResponses();
 * const request = new Request("http://localhost/issues");
 * await shared.respond(request, { key: "issues", tags: ["issues"] }, () => Response.json([]));
 * ```
 */
export class SharedResponses {
  #queue: LoadQueue<Loaded>;
  #versions: Versions;

  /** Makes one for a server to keep. It holds no timer while no request waits. */
  constructor({ maxBytes = 64 * 1024 * 1024, timeout = 10_000 }: SharedOptions = {}) {
    checkRange("maxBytes", maxBytes, 0, Infinity);
    checkRange("timeout", timeout, 1, MAX_TIMEOUT_MS);
    this.#queue = new LoadQueue(timeout);
    this.#versions = new Versions(maxBytes);
  }

  /**
   * Does what `tagged` does with the response of `load`, or of another request's load for this key.
   * Authorize the request first. Rejects if that load throws, and answers 504 if it hangs.
   */
  async respond(request: Request, resource: SharedResource, load: Load): Promise<Response> {
    const answer = await this.#answer(
      { request, middlewareHeaders: () => new Headers() },
      resource,
      load,
    );
    const { body, headers } = answer;
    if (!(body instanceof Uint8Array) || body.length <= CHUNK_BYTES) return toResponse(answer);
    // A Response copies its bytes, which for a thousand waiters would be a thousand bodies at once.
    headers.set("content-length", String(body.length));
    return toResponse({ ...answer, body: inChunks(body) });
  }

  /**
   * `respond` for `node:http` and Express. Headers that are set on `res` are kept. It never rejects,
   * which would end a process that does not await it: an error is logged and answered with 500.
   */
  async attach(
    req: SharedNodeRequest,
    res: SharedNodeResponse,
    resource: SharedResource,
    load: Load,
  ): Promise<void> {
    const request = toRequestLike(req, res);
    const exchange = { request, middlewareHeaders: () => headersSetOn(res) };
    try {
      await send(res, request, await this.#answer(exchange, resource, load));
    } catch (error) {
      console.error(error);
      await send(res, request, copyFor(exchange, textResponse(500, "Internal Server Error")));
    }
  }

  async #answer(exchange: Exchange, resource: SharedResource, load: Load): Promise<Parts> {
    checkArguments(resource, load);
    const { request } = exchange;
    const encodedTags = encodeTags(resource.tags);
    const loaded = await this.#loadOrJoin(exchange, resource.key, load);
    if (loaded === "aborted") return clientClosed();
    if (loaded === "timeout") return copyFor(exchange, textResponse(504, "The load took too long"));

    const answer = copyFor(exchange, loaded);
    addTags(answer.headers, encodedTags);
    const { version } = loaded;
    if (version) {
      answer.headers.set(VERSION_HEADER, version.name);
      expose(answer.headers, [VERSION_HEADER]);
    }
    if (matchesETag(request, answer)) return notModified(answer);
    const base = requestedBase(request);
    const delta = version && base && await this.#versions.deltaTo(version, base);
    return delta ? toDeltaResponse(answer, delta) : answer;
  }

  #loadOrJoin(exchange: Exchange, key: string, load: Load): Promise<Loaded | NoResult> {
    // Another method may be a write, which must run once for each request.
    if (!isRead(exchange.request)) {
      return this.#load(exchange, key, load, new AbortController().signal);
    }
    return this.#queue.join(key, {
      signal: exchange.request.signal,
      load: (signal) => this.#load(exchange, key, load, signal),
      accepts: (loaded) => canShare(loaded, exchange),
      discard: (loaded) => discard(loaded.body),
    });
  }

  async #load(owner: Exchange, key: string, load: Load, signal: AbortSignal): Promise<Loaded> {
    const { request } = owner;
    const response = await load(signal);
    if (typeof response?.status !== "number") {
      throwUsageError(`load must return a Response, received ${typeof response}`);
    }
    const parts = await toParts(response, isRead(request) ? MAX_BODY_BYTES : 0, { signal });
    const { headers, body } = parts;
    if (!isComplete(request, body) || !canValidate(request, parts)) return { ...parts, owner };

    if (!canBeBase(headers)) {
      if (!headers.has("etag")) headers.set("etag", `"${await digest(body)}"`);
      return { ...parts, owner };
    }
    const version = await this.#versions.identify(key, body);
    if (!headers.has("etag")) headers.set("etag", `"${version.digest}"`);
    const isKept = this.#versions.keep(version);
    return { ...parts, body: version.body, owner, version: isKept ? version : undefined };
  }
}

/** A client holds a compressed body decoded, and the other two kinds must not be stored. */
function canBeBase(headers: Headers): boolean {
  return !headers.has("content-encoding") && !headers.has("set-cookie") &&
    !/\bno-store\b/i.test(headers.get("cache-control") ?? "");
}

function canShare({ status, headers, body, owner }: Loaded, other: Exchange): boolean {
  if (!(body instanceof Uint8Array) || headers.has("set-cookie")) return false;
  if (CONDITIONAL_STATUSES.includes(status)) return false;
  // The load may have failed only because its own client disconnected.
  if (status >= 400 && owner.request.signal.aborted) return false;
  if (owner.request.method === "HEAD" && other.request.method !== "HEAD") return false;

  const vary = [headers.get("vary"), owner.middlewareHeaders().get("vary")];
  if (headers.has("content-encoding")) vary.push("accept-encoding");
  const names = vary.join().toLowerCase().match(/[\w!#$%&'*+.^`|~-]+/g) ?? [];
  return names.every((name) =>
    name !== "*" && requestHeader(owner, name) === requestHeader(other, name)
  );
}

function requestHeader({ request }: Exchange, name: string): string | null {
  const value = request.headers.get(name);
  return name === "accept" ? withoutDelta(value) : value;
}

/** A response with headers of its own, laid over those that middleware set for this request. */
function copyFor(exchange: Exchange, { status, statusText, ...parts }: Parts): Parts {
  const headers = exchange.middlewareHeaders();
  for (const [name, value] of parts.headers) {
    if (LIST_HEADERS.includes(name)) headers.append(name, value);
    else headers.set(name, value);
  }
  // These describe the connection that a fetched response came by.
  for (const name of ["connection", "keep-alive", "transfer-encoding"]) {
    if (parts.headers.has(name)) headers.delete(name);
  }
  return { status, statusText, headers, body: parts.body, compressed: parts.compressed };
}

function inChunks(bytes: Bytes): ReadableStream<Uint8Array> {
  let at = 0;
  return new ReadableStream({
    pull(controller) {
      controller.enqueue(bytes.slice(at, at + CHUNK_BYTES));
      at += CHUNK_BYTES;
      if (at >= bytes.length) controller.close();
    },
  }, { highWaterMark: 0 });
}

function checkRange(name: string, value: unknown, min: number, max: number): void {
  const isInRange = typeof value === "number" && value >= min && value <= max;
  const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
  const received = typeof value === "string" ? `"${value}"` : value;
  assertOption("create SharedResponses", isInRange, `${name} must be a number ${range}`, received);
}

function checkArguments(resource: SharedResource | undefined, load: unknown): void {
  const key = resource?.key;
  if (typeof key !== "string" || !key) {
    throwUsageError(`key must be a non-empty string, received ${key === "" ? '""' : typeof key}`);
  }
  if (typeof load !== "function") {
    throwUsageError(`load must be a function, received ${typeof load}`);
  }
}

function throwUsageError(rule: string): never {
  throw new TypeError(`Cannot share a response: ${rule}`);
}
