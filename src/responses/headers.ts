import { assertOption } from "../runtime/options.ts";
import { quote } from "../runtime/quote.ts";
import { checkTags, encodeTag, MAX_TAGS } from "../wire/tags.ts";
import { isRead, type RequestLike } from "./request.ts";

// The headers that a client reads and CORS would hide. A server, a proxy or middleware may add the
// last three of these later, so they are named even when absent.
const ALWAYS_EXPOSED = ["Cache-Tags", "ETag", "Age", "Date", "Vary"];
const EXPOSED_IF_PRESENT = [
  "Cache-Tag",
  "Surrogate-Key",
  "Cache-Groups",
  "Cache-Group-Invalidation",
  "Location",
  "Content-Location",
  "Content-Range",
  "Link",
  "Retry-After",
];

/** RFC 9110, 7.6.1, and the rest that RFC 9113, 8.2.2 forbids in HTTP/2. */
const HOP_BY_HOP =
  /^(connection|keep-alive|te|trailer|transfer-encoding|upgrade|http2-settings|proxy-(connection|authenticate|authorization))$/;
/** Directives by which an application has decided what a shared cache may do. */
const CACHE_POLICY = /^(max-age|s-maxage|public|private|no-store|no-cache)$/;

/** Checks tags, and encodes them for a header. */
export function encodeTags(tags: string[]): string[] {
  const action = "tag a response";
  checkTags(action, tags);
  const broken = tags.find((tag) => /[\p{Cc}\p{Cs}]/u.test(tag));
  if (broken) {
    const rule = "a tag must have no control character or lone surrogate";
    throw new TypeError(`Cannot ${action}: ${rule}, received ${quote(broken, JSON.stringify)}`);
  }
  const unique = [...new Set(tags)];
  assertOption(action, unique.length <= MAX_TAGS, `the most tags is ${MAX_TAGS}`, unique.length);
  return unique.map(encodeTag);
}

/** Adds tags from `encodeTags`, and lets a client on another origin read all that it needs. */
export function addTags(headers: Headers, encodedTags: string[], request: RequestLike): void {
  if (isRead(request)) restrictSharedCaches(headers, request);
  addToList(headers, "cache-tags", encodedTags);
  expose(headers, [...ALWAYS_EXPOSED, ...EXPOSED_IF_PRESENT.filter((name) => headers.has(name))]);
}

/**
 * Keeps proxies and CDNs, which hear no invalidation, from reusing a response that has no policy.
 * `no-cache` would also keep the client from showing its stored copy at once.
 */
function restrictSharedCaches(headers: Headers, request: RequestLike): void {
  const hasPolicy = tokensOf(headers, "cache-control").some((name) => CACHE_POLICY.test(name));
  if (hasPolicy || headers.has("expires")) return;
  // With `Authorization`, `s-maxage` would be a permission to store (RFC 9111, 3.5).
  headers.append("cache-control", request.headers.get("authorization") ? "private" : "s-maxage=0");
}

/** The names of the headers that describe one connection, such as the one that `fetch` used. */
export function hopByHopIn(headers: Headers): string[] {
  const named = tokensOf(headers, "connection");
  // RFC 9112, 6.3: beside a transfer coding, a length is not to be believed.
  if (headers.has("transfer-encoding")) named.push("content-length");
  return [...headers.keys()].filter((name) => HOP_BY_HOP.test(name) || named.includes(name));
}

/** A copy of `init` with no hop-by-hop header. */
export function endToEnd(init: HeadersInit | undefined): Headers {
  const headers = new Headers(init);
  for (const name of hopByHopIn(headers)) headers.delete(name);
  return headers;
}

/** The tokens in a header, in lower case. */
export function tokensOf(headers: Headers, name: string): string[] {
  return headers.get(name)?.toLowerCase().match(/[\w!#$%&'*+.^`|~-]+/g) ?? [];
}

/** Adds `items` to a comma-separated header, unless it has them. */
export function addToList(headers: Headers, name: string, items: string[]): void {
  const present = headers.get(name)?.split(",").map((item) => item.trim()) ?? [];
  if (items.length) headers.set(name, [...new Set([...present, ...items])].join(","));
}

/** Lets a page on another origin read these headers. */
export function expose(headers: Headers, names: string[]): void {
  addToList(headers, "access-control-expose-headers", names);
}
