import { type Bytes, encode } from "../wire/bytes.ts";
import { type Body, digest, discard } from "./body.ts";
import type { Parts } from "./parts.ts";
import { isRead, type RequestLike } from "./request.ts";

export function canValidate(request: RequestLike, response: { status: number }): boolean {
  return response.status === 200 && isRead(request);
}

/** Whether `body` is all there. The response to a HEAD may lack the body that it describes. */
export function isComplete(request: RequestLike, body: Body | null): body is Bytes {
  return body instanceof Uint8Array && (body.length > 0 || request.method === "GET");
}

/**
 * The digest of a response, given that of its body. It covers `Link`, since a 304 cannot take a
 * header away, and a list's last page may gain or lose a `next` with no change to its rows.
 */
export async function digestWithLink(bodyDigest: string, headers: Headers): Promise<string> {
  const link = headers.get("link");
  return link ? await digest(encode(bodyDigest + link)) : bodyDigest;
}

/**
 * Whether the client has this version, by the weak comparison of RFC 9110, 13.1.2: nginx puts `W/`
 * before the tag of what it compresses.
 */
export function matchesETag(request: RequestLike, response: Parts): boolean {
  const condition = request.headers.get("if-none-match");
  if (!condition || !canValidate(request, response)) return false;
  if (condition === "*") return true;
  const etag = response.headers.get("etag");
  if (etag === null) return false;
  // An application's own tag may lack its quotes, and a client sends back what it was given.
  const candidates = [condition, ...condition.match(/(W\/)?"[^"]*"|[^\s,]+/g) ?? []];
  return candidates.map(opaquePart).includes(opaquePart(etag));
}

export function notModified({ headers, body }: Parts): Parts {
  discard(body);
  for (const name of ["content-type", "content-length", "content-encoding"]) headers.delete(name);
  return { status: 304, headers, body: null };
}

function opaquePart(etag: string): string {
  return etag.replace(/^W\//, "").replace(/^"([^"]*)"$/, "$1");
}
