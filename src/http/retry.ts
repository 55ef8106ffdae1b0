import { parseDate } from "./date.ts";
import { parseSeconds } from "./directives.ts";

/** The longest pause that backing off chooses by itself. */
export const MAX_BACKOFF_MS = 30_000;
const MAX_RETRY_AFTER_MS = 3_600_000;

/** The pause after `failures` earlier failures: doubled each time, and spread over its upper half. */
export function backoff(base: number, failures: number): number {
  return Math.min(base * 2 ** failures, MAX_BACKOFF_MS) * (1 + Math.random()) / 2;
}

/** The pause that a `Retry-After` header asks for, from none up to an hour. */
export function retryAfter(headers: Headers): number {
  const value = headers.get("retry-after");
  const pause = parseSeconds(value) ?? (parseDate(value) ?? 0) - Date.now();
  return Math.min(Math.max(pause, 0), MAX_RETRY_AFTER_MS);
}

/** Whether a status says that the same request may soon succeed. */
export function isTransient(status: number): boolean {
  return [408, 429, 502, 503, 504].includes(status);
}
