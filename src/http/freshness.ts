import { parseDate } from "./date.ts";
import { type Directives, parseDirectives, parseSeconds } from "./directives.ts";

/** What a response's headers say about reusing it. Times are milliseconds on this clock. */
export interface Freshness {
  receivedAt: number;
  /** When its age was zero. */
  bornAt: number;
  staleAt: number;
  /** Once stale it may not be used without validation, whatever the reader would accept. */
  strict: boolean;
  /** How long past `staleAt` it may stand in for a failure (RFC 5861). */
  grace: number;
}

/** RFC 9111 4.2, without heuristics. A malformed lifetime makes the response stale. */
export function freshness(headers: Headers, sentAt: number, receivedAt: number): Freshness {
  const directives = parseDirectives(headers.get("cache-control"));
  const date = parseDate(headers.get("date")) ?? receivedAt;
  // RFC 9111 5.1: the first of several ages counts, and a malformed one is ignored.
  const age = parseSeconds(headers.get("age")?.split(",")[0]?.trim()) ?? 0;
  const bornAt = Math.min(date, sentAt - age);
  const lifetime = "max-age" in directives
    ? parseSeconds(directives["max-age"]) ?? 0
    : (parseDate(headers.get("expires")) ?? date) - date;
  const noCache = "no-cache" in directives;
  return {
    receivedAt,
    bornAt,
    staleAt: noCache ? 0 : bornAt + lifetime,
    strict: noCache || "must-revalidate" in directives,
    grace: parseSeconds(directives["stale-if-error"]) ?? 0,
  };
}

/** Whether a response is fresh enough for a request with these directives (RFC 9111 5.2.1). */
export function isFresh(response: Freshness, requestDirectives: Directives, now: number): boolean {
  const maxAge = "max-age" in requestDirectives
    ? parseSeconds(requestDirectives["max-age"]) ?? 0
    : Infinity;
  const minFresh = parseSeconds(requestDirectives["min-fresh"]) ?? 0;
  const maxStale = requestDirectives["max-stale"] === ""
    ? Infinity
    : parseSeconds(requestDirectives["max-stale"]) ?? 0;
  return !("no-cache" in requestDirectives) &&
    // A clock that was set back says nothing about age.
    now >= response.receivedAt &&
    now - response.bornAt < maxAge &&
    now + minFresh < response.staleAt + (response.strict ? 0 : maxStale);
}

/** Whether a response may be given in place of a failure (RFC 5861 4). */
export function coversFailure(
  response: Freshness,
  requestDirectives: Directives,
  now: number,
): boolean {
  const grace = parseSeconds(requestDirectives["stale-if-error"]) ?? response.grace;
  return grace > 0 && !response.strict && now < response.staleAt + grace;
}

/** Whether a stale response may be given while it is revalidated (RFC 5861 3). */
export function coversRevalidation(
  response: Freshness,
  cacheControl: string | null,
  requestDirectives: Directives,
  now: number,
): boolean {
  const period = parseSeconds(parseDirectives(cacheControl)["stale-while-revalidate"]) ?? 0;
  return period > 0 && !("min-fresh" in requestDirectives) &&
    isFresh(response, { ...requestDirectives, "max-stale": `${period / 1000}` }, now);
}
