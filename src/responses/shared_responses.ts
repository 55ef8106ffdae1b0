import { log } from "../runtime/callbacks.ts";
import { assertOption } from "../runtime/options.ts";
import type { Bytes } from "../wire/bytes.ts";
import { VERSION_HEADER } from "../wire/delta_format.ts";
import { digest, discard, MAX_BODY_BYTES } from "./body.ts";
import { requestedBase, toDeltaResponse } from "./delta_response.ts";
import { addTags, encodeTags, expose } from "./headers.ts";
import { LoadQueue, type NoResult, type Shareable } from "./load_queue.ts";
import { credited, loadTrackers, type Tracked, tracked } from "./load_trackers.ts";
import {
  headersSetOn,
  send,
  type SharedNodeRequest,
  type SharedNodeResponse,
  toRequestLike,
} from "./node_exchange.ts";
import {
  clientClosed,
  overlay,
  type Parts,
  type SameBodyType,
  textResponse,
  toParts,
  toResponse,
} from "./parts.ts";
import { isRead, type RequestLike } from "./request.ts";
import { canValidate, digestWithLink, isComplete, matchesETag, notModified } from "./validation.ts";
import { variantOf, varyOf } from "./vary.ts";
import { toVersionName, type Version, Versions } from "./versions.ts";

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
  /** The response's tags, as for `tagged`. Automatic tags need none. */
  tags?: string[];
}

/** Makes the response. The signal aborts if that takes longer than the `timeout`. */
export type Load<Given extends Response = Response> = (
  signal: AbortSignal,
) => Given | Promise<Given>;

/** One request. `middlewareHeaders` gives what middleware has already set on its response. */
interface Exchange {
  request: RequestLike;
  middlewareHeaders(): Headers;
}

interface Loaded extends Parts, Shareable {
  /** The request whose `load` made this response. */
  owner: Exchange;
  /** Absent if the body is not complete, or needs no digest. */
  bodyDigest?: string;
  /** Absent if no delta can lead to or from this body. */
  version?: Version;
}

const MAX_TIMEOUT_MS = 86_400_000;
const CHUNK_BYTES = 64 * 1024;
/** Statuses that answer one request's conditions or range, which a load may pass upstream. */
const CONDITIONAL_STATUSES = [206, 226, 304, 412, 416];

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
  #queue: LoadQueue<Loaded & Tracked>;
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
  async respond<Given extends Response>(
    request: Request,
    resource: SharedResource,
    load: Load<Given>,
  ): Promise<SameBodyType<Given>> {
    const exchange = { request, middlewareHeaders: () => new Headers() };
    const answer = await this.#answer(exchange, resource, load);
    if (answer.body instanceof Uint8Array && answer.body.length > CHUNK_BYTES) {
      // A Response copies its bytes, so a thousand waiters would hold a thousand bodies at once.
      answer.headers.set("content-length", String(answer.body.length));
      answer.body = inChunks(answer.body);
    }
    return toResponse(answer) as SameBodyType<Given>;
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
    let headers: Headers | undefined;
    try {
      const answer = await this.#answer(exchange, resource, load);
      // Taken now, since a `send` that fails leaves some of the answer's headers on `res`.
      headers = headersSetOn(res);
      await send(res, request, answer);
    } catch (error) {
      log(error);
      try {
        const failure = textResponse(500, "Internal Server Error");
        await send(res, request, overlay(headers ?? headersSetOn(res), failure));
      } catch {
        res.destroy(new Error("Cannot send a response", { cause: error }));
      }
    }
  }

  async #answer(exchange: Exchange, resource: SharedResource, load: Load): Promise<Parts> {
    checkArguments(resource, load);
    const { request } = exchange;
    const encodedTags = encodeTags(tagsOf(resource));
    const loaded = await credited(this.#loadOrJoin(exchange, resource.key, load));
    if (loaded === "aborted") return clientClosed();
    const headers = exchange.middlewareHeaders();
    if (loaded === "timeout") return overlay(headers, textResponse(504, "The load took too long"));

    const answer = overlay(headers, loaded);
    addTags(headers, encodedTags, request);
    await addValidators(headers, loaded);
    if (matchesETag(request, answer)) return notModified(answer);
    const { version } = loaded;
    // The rest of a name stands for the `Link`.
    const base = version && requestedBase(request)?.slice(0, version.name.length);
    const delta = version && base && await this.#versions.deltaTo(version, base);
    return delta ? toDeltaResponse(answer, delta) : answer;
  }

  #loadOrJoin(exchange: Exchange, key: string, load: Load): Promise<Loaded & Tracked | NoResult> {
    const run = (signal: AbortSignal) => tracked(() => this.#load(exchange, key, load, signal));
    // Another method may be a write, which must run once for each request.
    if (!isRead(exchange.request)) return run(new AbortController().signal);
    return this.#queue.join(key, {
      signal: exchange.request.signal,
      load: run,
      variant: (vary) => variantOf(exchange.request, vary),
      accepts: ({ owner }) => owner.request.method === "GET" || exchange.request.method === "HEAD",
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
    const vary = varyOf(headers, owner.middlewareHeaders());
    const loaded = { ...parts, owner, vary: canShare(parts, request) ? vary : undefined };
    if (!isComplete(request, body) || !canValidate(request, parts)) return loaded;
    if (vary === undefined || !canBeBase(headers)) {
      return headers.has("etag") ? loaded : { ...loaded, bodyDigest: await digest(body) };
    }
    // By variant too, or one user could name another's body as a base.
    const versionKey = JSON.stringify([key, variantOf(request, vary)]);
    const version = await this.#versions.identify(versionKey, body);
    const kept = this.#versions.keep(version) ? version : undefined;
    return { ...loaded, body: version.body, bodyDigest: version.digest, version: kept };
  }
}

/** Sets `ETag` and `Delta-Version`. For each request, since its middleware may add a `Link`. */
async function addValidators(headers: Headers, loaded: Loaded): Promise<void> {
  const { bodyDigest, version } = loaded;
  if (!bodyDigest) return;
  const hash = await digestWithLink(bodyDigest, headers);
  if (!loaded.headers.has("etag")) headers.set("etag", `"${hash}"`);
  if (!version) return;
  headers.set(VERSION_HEADER, version.name + (hash === bodyDigest ? "" : toVersionName(hash)));
  expose(headers, [VERSION_HEADER]);
}

/** A client holds a compressed body decoded, and the other two kinds must not be stored. */
function canBeBase(headers: Headers): boolean {
  return !headers.has("content-encoding") && !headers.has("set-cookie") &&
    !/\bno-store\b/i.test(headers.get("cache-control") ?? "");
}

function canShare({ status, headers, body }: Parts, request: RequestLike): boolean {
  // The load may have failed only because its own client disconnected.
  const mayBeAborted = status >= 400 && request.signal.aborted;
  return body instanceof Uint8Array && !headers.has("set-cookie") &&
    !CONDITIONAL_STATUSES.includes(status) && !mayBeAborted;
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

/** Without automatic tags, a missing list is a mistake that would leave views stale. */
function tagsOf({ tags }: SharedResource): string[] {
  return tags === undefined && loadTrackers.size ? [] : tags!;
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
