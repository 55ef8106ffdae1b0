import { CONNECTED, CURSOR_PARAMETER, type Poll } from "../wire/events.ts";
import type { SSEMessage } from "./frames.ts";

/** An answer with no body. */
export interface Refusal {
  status: number;
  headers: Record<string, string>;
}

/** The answer to a request that gets no stream, or `undefined` if it gets one. */
export function refusalFor(
  method: string,
  turnAway: () => "full" | "closed" | undefined,
): Refusal | undefined {
  if (method !== "GET" && method !== "HEAD") {
    // A CORS preflight must succeed, for the headers that the application adds to it to count.
    return { status: method === "OPTIONS" ? 204 : 405, headers: { allow: "GET, HEAD, OPTIONS" } };
  }
  const reason = turnAway();
  if (!reason) return undefined;
  return {
    status: 503,
    headers: {
      "retry-after": String(randomInteger(1, 5)),
      "access-control-expose-headers": "Retry-After",
      "cache-control": "no-store",
      // A server that is stopping waits for this socket, which the client's retries would keep alive.
      ...reason === "closed" && { connection: "close" },
    },
  };
}

/** The cursor in a request's `Last-Event-ID` header, or else in its query. */
export function cursorOf(header: string | null | undefined, url: string): string | undefined {
  const query = /\?([^#]*)/.exec(url)?.[1];
  return header || new URLSearchParams(query).get(CURSOR_PARAMETER) || undefined;
}

/** The kind of poll that a request's `Accept` header asks for, if any. */
export function pollOf(accept: string | null | undefined): Poll | undefined {
  return /;\s*poll=(now|next)\b/.exec(accept ?? "")?.[1] as Poll | undefined;
}

/** The first event of a stream. */
export function connectedEvent(): SSEMessage {
  // Each client waits for a different time, so that a restart does not bring all back at once.
  return { event: CONNECTED, data: CONNECTED, retry: randomInteger(500, 2000) };
}

function randomInteger(min: number, max: number): number {
  return min + Math.floor(Math.random() * (max - min + 1));
}
