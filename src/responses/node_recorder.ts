import { later } from "../runtime/timers.ts";
import { concat, encode } from "../wire/bytes.ts";
import { headersSetOn, type SharedNodeResponse } from "./node_exchange.ts";
import type { Parts } from "./parts.ts";

/** The part of an Express response that {@linkcode idempotentMiddleware} uses. */
export interface MiddlewareResponse extends SharedNodeResponse {
  /** The status that will be sent. */
  statusCode: number;
}

type Method = (...args: unknown[]) => unknown;

/** Nothing tells a route that is still working from one that gave up when its client left. */
const ABANDONED_TIMEOUT_MS = 5 * 60_000;

/**
 * Copies what a route sends. The end of the response is held back until `stored` settles. The body
 * is `null` if it has over `limit` bytes or was cut off. Gives nothing if the route never answers.
 */
export function record(
  res: MiddlewareResponse,
  limit: number,
  stored: Promise<unknown>,
): Promise<Parts | undefined> {
  const methods = res as unknown as Record<"writeHead" | "write" | "end", Method>;
  const { writeHead, write, end } = methods;
  const before = headersSetOn(res);
  const chunks: Uint8Array[] = [];
  let head: Omit<Parts, "body"> | undefined;
  let size = 0;
  let isClosed = false;

  return new Promise((resolve) => {
    methods.writeHead = (status, ...rest) => {
      // Before the call, in which middleware such as compression adds headers of its own.
      const headers = routeHeaders(res, before, rest.find((arg) => typeof arg === "object"));
      const result = writeHead.call(res, status, ...rest);
      head = { status: res.statusCode, headers };
      return result;
    };
    const copy = ([chunk, encoding]: unknown[]) => {
      if (!head) res.writeHead(res.statusCode);
      const bytes = bytesOf(chunk, encoding);
      size += bytes?.length ?? Infinity;
      if (bytes && size <= limit) chunks.push(bytes);
    };
    methods.write = (...args) => {
      copy(args);
      // A stream that is piped to a closed response never calls `end`.
      if (isClosed) resolve({ ...head!, body: null });
      return write.apply(res, args);
    };
    methods.end = (...args) => {
      copy(args);
      resolve({ ...head!, body: size <= limit ? concat(chunks) : null });
      stored.then(() => end.apply(res, args)).catch((error) => res.destroy(error));
      return res;
    };
    res.on("close", () => {
      isClosed = true;
      if (head) resolve({ ...head, body: null });
      else later(() => resolve(undefined), ABANDONED_TIMEOUT_MS);
    });
  });
}

/** Leaves out what earlier middleware had set, such as CORS headers: it runs for a replay too. */
function routeHeaders(res: MiddlewareResponse, before: Headers, given: unknown): Headers {
  const headers = headersSetOn(res);
  for (const [name, value] of before) {
    if (headers.get(name) === value) headers.delete(name);
  }
  // `writeHead` takes an object, or names and values in one list.
  const list = Array.isArray(given) ? given : Object.entries(given ?? {}).flat();
  for (let at = 0; at < list.length; at += 2) {
    headers.set(list[at], [list[at + 1]].flat().join(", "));
  }
  return headers;
}

/** The bytes that `write` sends for these arguments. `undefined` for any other encoding. */
function bytesOf(chunk: unknown, encoding: unknown): Uint8Array | undefined {
  if (chunk instanceof Uint8Array) return new Uint8Array(chunk);
  if (typeof chunk !== "string") return new Uint8Array();
  if (typeof encoding !== "string" || /^utf-?8$/i.test(encoding)) return encode(chunk);
  const isLatin1 = /^(latin1|binary|ascii)$/i.test(encoding);
  return isLatin1 ? Uint8Array.from(chunk, (char) => char.charCodeAt(0)) : undefined;
}
