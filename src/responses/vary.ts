import { withoutDelta } from "./delta_response.ts";
import { tokensOf } from "./headers.ts";
import type { RequestLike } from "./request.ts";

/** The request headers that a response depends on, joined by commas. `undefined` for `Vary: *`. */
export function varyOf(headers: Headers, middlewareHeaders: Headers): string | undefined {
  const names = [...tokensOf(headers, "vary"), ...tokensOf(middlewareHeaders, "vary")];
  if (headers.has("content-encoding")) names.push("accept-encoding");
  return names.includes("*") ? undefined : names.sort().join();
}

/** Equal for two requests that may be given the same response (RFC 9111, 4.1). */
export function variantOf({ headers }: RequestLike, vary: string): string {
  const valueOf = (name: string) =>
    name === "accept" ? withoutDelta(headers.get(name)) : headers.get(name);
  return vary && JSON.stringify([vary, ...vary.split(",").map(valueOf)]);
}
