import { MAX_TAGS } from "../wire/tags.ts";
import { parseDirectives } from "./directives.ts";
import { type Entry, headerOf } from "./entry.ts";
import type { Read } from "./read.ts";

/** RFC 9111 3, for a private cache that keeps bodies of up to `maxBytes`. */
export function isStorable(entry: Entry, read: Read, maxBytes: number): boolean {
  const { status } = entry.head;
  const directives = parseDirectives(headerOf(entry, "cache-control"));
  const isForbidden = "no-store" in directives || "no-store" in read.requestDirectives ||
    entry.vary.includes("*");
  // PostgREST's range of rows, such as "0-9/120", is a whole document. The key says which rows.
  const isRowRange = /^\d+-\d+\//.test(headerOf(entry, "content-range") ?? "");
  const isPartial = entry.stream || status === 206 && !isRowRange || status === 304;
  const isTooBig = entry.body.length > maxBytes || entry.tags.length > MAX_TAGS;
  const isReusable = status < 300 ||
    entry.staleAt > entry.receivedAt && !("must-understand" in directives);
  return isReusable && !(isForbidden || isPartial || isTooBig);
}
