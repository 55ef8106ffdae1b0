import { isSameBytes } from "../wire/bytes.ts";
import { type Entry, headerOf, isOk } from "./entry.ts";
import type { Read } from "./read.ts";
import { buildRequest } from "./request.ts";
import { isCrossOrigin } from "./url.ts";

/** An ETag from `tagged`. It is a content hash, so it cannot match another user's response. */
const DIGEST_ETAG = /^(W\/)?"[A-Za-z0-9+/]{24}"$/;

/** Headers that describe the stored body, which a 304 therefore does not update (RFC 9111 3.2). */
const BODY_HEADER = /^(etag|content-(length|encoding|range|md5))$/;

/** Whether the server may be asked if `held` is still the answer to `read`. */
export function canValidate(
  held: Entry,
  { method, requestDirectives, init, input }: Read,
  needsAllHeaders: boolean,
): boolean {
  // Only the ETags of `tagged` are known to cover more than the body.
  if (needsAllHeaders && !hasDigest(held)) return false;
  // After a redirect the validators belong to another URL. An empty 304 fails an integrity check.
  return method === "GET" && !("reload" in requestDirectives) && !held.head.redirected &&
    !(init?.integrity ?? input?.integrity);
}

/** The request for `read`: conditional where `held` allows it, and never answered by a browser's cache alone. */
export function toRequest(
  read: Read,
  held: Entry | undefined,
  isInvalidated: boolean,
  signal: AbortSignal,
): Request {
  const headers = new Headers(read.init?.headers);
  const etag = held && headerOf(held, "etag");
  // RFC 9110 8.8.2.2: the date cannot tell two changes within one second apart.
  const modified = held && !isInvalidated && headerOf(held, "last-modified");

  let cache: RequestCache = "no-store";
  if (isCrossOrigin(read.url)) {
    // Our own conditional headers would need a preflight. The browser's need none.
    const mayRevalidate = held && (hasDigest(held) || !isInvalidated && (etag || modified));
    if (!("no-store" in read.requestDirectives)) cache = mayRevalidate ? "no-cache" : "reload";
  } else if (etag || modified) {
    if (etag) headers.set("if-none-match", etag);
    if (modified) headers.set("if-modified-since", modified);
    // Otherwise `fetch` adds "no-cache", to which Express never answers 304.
    if (!headers.has("cache-control")) headers.set("cache-control", "max-age=0");
  }
  const { input = read.url, init, credentials } = read;
  return buildRequest(input, { ...init, credentials, headers, cache, signal });
}

/** Whether `held` has changed, going by the `answer` to the `request` that revalidated it. */
export function compare(
  held: Entry,
  request: Request,
  answer: Entry,
): "unchanged" | "changed" | "unknown" {
  const { status, redirected } = answer.head;
  // A 304 from the end of a redirect speaks of another URL.
  if (status === 304) return redirected ? "unknown" : "unchanged";
  if (request.cache !== "no-cache" || !isOk(answer)) return "changed";
  // The browser has revalidated its own copy, and reports a 304 as the 200 that it holds.
  if (!redirected && !answer.stream && isSameBytes(answer.body, held.body)) return "unchanged";
  // All users of a browser share its HTTP cache, and an ETag such as "v3" could match for two.
  return hasDigest(answer) ? "changed" : "unknown";
}

/** The headers of `held`, updated by those of an answer that found it unchanged. */
export function updatedHeaders(held: Entry, update: Entry): Headers {
  const headers = new Headers(held.head.headers);
  headers.delete("age");
  headers.delete("date");
  for (const [name, value] of update.head.headers) {
    if (!BODY_HEADER.test(name)) headers.set(name, value);
  }
  return headers;
}

function hasDigest(entry: Entry): boolean {
  return DIGEST_ETAG.test(headerOf(entry, "etag") ?? "");
}
