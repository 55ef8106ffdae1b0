import type { Bytes } from "../wire/bytes.ts";
import type { Freshness } from "./freshness.ts";
import { buildResponse, type ResponseHead } from "./response.ts";

/** A response as the cache holds it. Storage keeps these fields under these names. */
export interface Entry extends Freshness {
  head: ResponseHead;
  /** A 304 keeps this very array, so an unchanged value is not parsed or emitted again. */
  body: Bytes;
  /** The tags that the server named. */
  tags: string[];
  /** The journal's position when its request began. A later mark makes the entry stale. */
  position: number;
  /** `performance.now()` when its request began, or `-Infinity` if that was not on this page. */
  requestedAt: number;
  /** Its `Vary` header in lower case. */
  vary: string;
  /** The request's own headers that `vary` names and the key leaves out. */
  unkeyed: string;
  /** A checksum of the client's headers that `vary` names, if it sent any. */
  negotiated?: number;
  /** The parsed body, once someone has asked for it. */
  json?: unknown;
  /** A service worker gave it without asking the server, so it is stale and is not kept. */
  isReplayed?: boolean;
  /** Set when the body was not buffered. */
  stream?: {
    /** Unset once a reader has taken it. */
    response?: Response;
    /** Ends the request behind it. */
    abort?: AbortController;
  };
}

/** Fields that differ between any two answers, and say nothing of the resource. */
const VOLATILE_HEADERS = ["age", "date", "expires", "keep-alive", "set-cookie"];

export function isOk({ head }: Entry): boolean {
  return head.status >= 200 && head.status < 300;
}

/** Whether the entry says that the reader can no longer have the resource. */
export function isGone({ head }: Entry): boolean {
  return [401, 403, 404, 410].includes(head.status);
}

export function headerOf({ head }: Entry, name: string): string | null {
  return head.headers.find(([field]) => field === name)?.[1] ?? null;
}

/** The entry's head, without the fields of these `names`. */
export function headWithout({ head }: Entry, names: string[]): ResponseHead {
  return { ...head, headers: head.headers.filter(([name]) => !names.includes(name)) };
}

/** Whether two entries have the same body, and the same headers apart from volatile ones. */
export function isSameResponse(left: Entry, right: Entry): boolean {
  const fields = (entry: Entry) => headWithout(entry, VOLATILE_HEADERS).headers.join("\n");
  return left.body === right.body && (left.head === right.head || fields(left) === fields(right));
}

/** A new `Response` for one reader. A streamed body goes to the first reader only. */
export function toResponse({ stream, body, head }: Entry): Response {
  const response = stream?.response ?? buildResponse(body, head);
  if (stream) stream.response = undefined;
  return response;
}

/** Roughly the bytes that an entry takes, with its headers and bookkeeping. */
export function sizeOf({ head, body }: Entry): number {
  return body.length + head.headers.join().length + head.url.length + 512;
}
