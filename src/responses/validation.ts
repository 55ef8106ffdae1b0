import { discard } from "./body.ts";
import type { Parts } from "./parts.ts";

/** What is needed of a request, be it a `Request` or from `node:http`. */
export interface Asking {
  readonly method: string;
  readonly headers: { get(name: string): string | null };
  readonly signal: AbortSignal;
}

export function isRead({ method }: Asking): boolean {
  return method === "GET" || method === "HEAD";
}

export function canValidate(request: Asking, response: { status: number }): boolean {
  return response.status === 200 && isRead(request);
}

/**
 * Whether the client has this version, by the weak comparison of RFC 9110, 13.1.2: nginx puts `W/`
 * before the tag of what it compresses.
 */
export function isHeld(request: Asking, response: Parts): boolean {
  const condition = request.headers.get("if-none-match");
  if (!condition || !canValidate(request, response)) return false;
  if (condition === "*") return true;
  const etag = response.headers.get("etag");
  if (etag === null) return false;
  // An application's own tag may lack its quotes, and a client sends back what it was given.
  const held = [condition, ...condition.match(/(W\/)?"[^"]*"|[^\s,]+/g) ?? []];
  return held.map(opaquePart).includes(opaquePart(etag));
}

export function notModified({ headers, body }: Parts): Parts {
  discard(body);
  for (const name of ["content-type", "content-length", "content-encoding"]) headers.delete(name);
  return { status: 304, headers, body: null };
}

function opaquePart(etag: string): string {
  return etag.replace(/^W\//, "").replace(/^"([^"]*)"$/, "$1");
}
