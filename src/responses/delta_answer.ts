import type { Bytes } from "../wire/bytes.ts";
import { MANIPULATION, MEDIA_TYPE, NOT_FOR_CACHES } from "../wire/delta_format.ts";
import type { Parts } from "./parts.ts";
import type { Asking } from "./validation.ts";

/** Headers that describe the whole body's bytes, or that tell a CDN to keep even `no-store`. */
const WHOLE_ONLY =
  /^(content-(length|digest|md5)|x-accel-expires|(surrogate|edge)-control|.*cdn-cache-control)$/;

/** The name of the version that a client holds, if it asks for a delta. */
export function baseOf({ method, headers }: Asking): string | undefined {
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

/** Turns the answer with the whole body into a 226 (RFC 3229, 10.4.1). */
export function deltaAnswer({ headers }: Parts, delta: Bytes): Parts {
  for (const name of [...headers.keys()]) {
    if (WHOLE_ONLY.test(name)) headers.delete(name);
  }
  const directives = headers.get("cache-control");
  headers.set("cache-control", directives ? `${NOT_FOR_CACHES}, ${directives}` : NOT_FOR_CACHES);
  headers.set("im", MANIPULATION);
  return { status: 226, statusText: "IM Used", headers, body: delta };
}
