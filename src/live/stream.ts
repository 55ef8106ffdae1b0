import type { ConnectionState } from "../cache/events.ts";
import { CURSOR_PARAMETER, type Poll } from "../wire/events.ts";

/** The state of a stream. It is posted between tabs, also those of an older release. */
export interface StreamStatus {
  state: ConnectionState;
  /** The patterns for which no invalidation has been missed, if the hub has confirmed that. */
  covers?: string[];
  /** No such confirmation is coming soon, so reads should not wait for it. */
  failed?: boolean;
}

export interface StreamListener {
  status(status: StreamStatus): void;
  event(name: string, data: string): void;
}

/** One attempt to open a stream. */
export interface StreamRequest {
  /** The id to resume from. */
  cursor?: string;
  /** Asks for a response that ends. A WebSocket ignores it. */
  poll?: Poll;
  /** `"HEAD"` only asks whether the server is reachable. */
  method?: "GET" | "HEAD";
  /** Ends the stream. */
  signal: AbortSignal;
  /** Takes the text of events, in pieces of any size. */
  received(text: string): void;
  opened?(): void;
  /** The server has asked for this pause before the next attempt. */
  retryAfter?(pause: number): void;
}

/** Carries a hub's events. Resolves when the server ends the stream, and rejects if it fails. */
export type StreamTransport = (request: StreamRequest) => Promise<void>;

/** The endpoint's URL with `cursor` in its query, for a request that cannot have the header. */
export function withCursor({ href }: URL, cursor?: string): string {
  if (!cursor) return href;
  // Not `searchParams`, which would re-encode the rest of the query.
  return `${href}${href.includes("?") ? "&" : "?"}${CURSOR_PARAMETER}=${
    encodeURIComponent(cursor)
  }`;
}

/** A cursor is sent back in a header, so it must be text that a header can hold. */
export function isValidCursor(id: unknown): id is string {
  return typeof id === "string" && /^[!-~]{1,256}$/.test(id);
}
