import { assertOption } from "../runtime/options.ts";
import { quote } from "../runtime/quote.ts";
import { checkTags, encodeTag, MAX_TAGS } from "../wire/tags.ts";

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
export function addTags(headers: Headers, encodedTags: string[]): void {
  addToList(headers, "cache-tags", encodedTags);
  expose(headers, [...ALWAYS_EXPOSED, ...EXPOSED_IF_PRESENT.filter((name) => headers.has(name))]);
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
