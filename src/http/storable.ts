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
  const isPartial = entry.stream || status === 206 || status === 304;
  const isTooBig = entry.body.length > maxBytes || entry.tags.length > MAX_TAGS;
  const isReusable = status < 300 ||
    entry.staleAt > entry.receivedAt && !("must-understand" in directives);
  return isReusable && !(isForbidden || isPartial || isTooBig);
}
