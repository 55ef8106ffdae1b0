import { parseTags } from "../wire/tags.ts";
import type { Bytes } from "../wire/bytes.ts";
import type { Entry } from "./entry.ts";
import { fieldNames, fieldsOf } from "./fields.ts";
import { freshness } from "./freshness.ts";
import type { Read } from "./read.ts";
import type { ResponseHead } from "./response.ts";
import { unkeyedOf } from "./vary.ts";

/** When a request began: in the journal, by the clock, and by `performance.now()`. */
export interface RequestStart {
  position: number;
  sentAt: number;
  requestedAt: number;
}

/** For a response of unknown age. Every mark in the journal counts as later. */
export function unknownStart(): RequestStart {
  return { position: 0, sentAt: Date.now(), requestedAt: -Infinity };
}

export function toEntry(
  read: Read,
  { status, statusText, url, redirected, type }: Omit<ResponseHead, "headers">,
  headers: Headers,
  body: Bytes,
  { position, sentAt, requestedAt }: RequestStart,
): Entry {
  // RFC 9111 3.1: fields that belong to one connection or proxy are not kept.
  const hopByHop = new Set(
    fieldNames(`connection,${headers.get("connection") ?? ""}`.toLowerCase()),
  );
  const kept = fieldsOf(headers).filter(([name]) =>
    !hopByHop.has(name) && !name.startsWith("proxy-")
  );
  const vary = headers.get("vary")?.toLowerCase() ?? "";
  const entry: Entry = {
    head: { status, statusText, url: url || read.url, redirected, type, headers: kept },
    body,
    tags: parseTags(headers),
    position,
    requestedAt,
    vary,
    unkeyed: unkeyedOf(read, vary),
    negotiated: undefined,
    json: undefined,
    // Last, because some versions of V8 give each object that starts with a spread a shape of its own.
    ...freshness(headers, sentAt, Date.now()),
  };
  // The final response says nothing of how long the redirect to it holds.
  if (redirected) entry.staleAt = 0;
  return entry;
}
