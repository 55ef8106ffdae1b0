import type { Bytes } from "../wire/bytes.ts";
import { MANIPULATION, MEDIA_TYPE, NOT_FOR_CACHES } from "../wire/delta_format.ts";
import type { Parts } from "./parts.ts";
import type { RequestLike } from "./request.ts";

/** Headers that describe the whole body's bytes, or that tell a CDN to keep even `no-store`. */
const FULL_BODY_HEADERS =
  /^(content-(length|digest|md5)|x-accel-expires|(surrogate|edge)-control|.*cdn-cache-control)$/;

/** The name of the version from which a request asks for a delta, if it does. */
export function requestedBase({ method, headers }: RequestLike): string | undefined {
  if (method !== "GET") return undefined;
  return baseIn(headers.get("a-im"), MANIPULATION) ?? baseIn(headers.get("accept"), MEDIA_TYPE);
}

function baseIn(list: string | null, name: string): string | undefined {
  for (const member of list?.split(",") ?? []) {
    const [given, ...parameters] = member.split(";").map((part) => part.trim());
    if (given !== name) continue;
    return parameters.find((parameter) => parameter.startsWith("base="))?.slice("base=".length);
  }
  return undefined;
}

/** An `Accept` header as it was before the client asked for a delta. */
export function withoutDelta(accept: string | null): string {
  const members = (accept ?? "*/*").split(",");
  return members.filter((member) => !member.trim().startsWith(MEDIA_TYPE)).join(",");
}

/** Turns a 200 into a 226 (RFC 3229, 10.4.1). */
export function toDeltaResponse({ headers }: Parts, delta: Bytes): Parts {
  for (const name of [...headers.keys()]) {
    if (FULL_BODY_HEADERS.test(name)) headers.delete(name);
  }
  const directives = headers.get("cache-control");
  headers.set("cache-control", directives ? `${NOT_FOR_CACHES}, ${directives}` : NOT_FOR_CACHES);
  headers.set("im", MANIPULATION);
  return { status: 226, statusText: "IM Used", headers, body: delta };
}
