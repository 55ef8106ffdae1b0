import { isBrowser } from "../runtime/browser.ts";
import { quote } from "../runtime/quote.ts";

/** False on React Native, whose `URL` has no setters and appends any reference to the base. */
let hasStandardUrl: boolean | undefined;

export function isRequest(input: RequestInfo | URL): input is Request {
  return typeof input !== "string" && !!(input as Request | undefined)?.url;
}

/** The absolute URL of `input`, without its fragment. */
export function resolve(input: RequestInfo | URL, base?: string): URL {
  const address = isRequest(input) ? input.url : input;
  try {
    // With a base, `new URL` would take `undefined` or an object for a relative path.
    if (typeof address !== "string") base = undefined;
    hasStandardUrl ??= new URL("/a", "http://localhost/b").pathname === "/a";
    if (!hasStandardUrl) return new URL(join(String(address).replace(/#.*/, ""), base));
    const url = new URL(address, base);
    url.hash = "";
    return url;
  } catch (cause) {
    const expected = typeof address === "string"
      ? "an absolute URL or a baseUrl"
      : "a string, a URL or a Request";
    throw new TypeError(`Cannot resolve ${quote(address)}: expected ${expected}`, { cause });
  }
}

/** Resolves a reference as RFC 3986 5.2 does, but leaves dot segments to the server. */
function join(reference: string, base = ""): string {
  if (/^[a-z][\w+.-]*:/i.test(reference)) return reference;
  const [, scheme, host, path = "/", query = ""] =
    /^(\w+:)(\/\/[^/?#]+)(\/[^?#]*)?(\?[^#]*)?/.exec(base) ?? [];
  if (!scheme) throw new TypeError("Invalid URL");
  if (reference.startsWith("/")) return scheme + (reference[1] === "/" ? "" : host) + reference;
  const isSamePath = !reference || reference.startsWith("?");
  return scheme + host + (isSamePath ? path : path.replace(/[^/]*$/, "")) + (reference || query);
}

/** The origin and path of `url`. React Native's `URL` knows neither for a WebSocket's address. */
export function withoutQuery({ href }: URL): string {
  return href.replace(/\?.*/, "").replace(/\/\/[^/]*@/, "//");
}

/** The path and query of `url`, which is absolute and normalized. Each response has it as a tag. */
export function pathOf(url: string): string {
  return url.replace(/^[^/]*\/\/[^/]*|#.*/g, "");
}

export function isUnder(origin: string | undefined, url: string): boolean {
  return url.startsWith(`${origin}/`);
}

/** Whether a request to `url` is subject to CORS. */
export function isCrossOrigin(url: string): boolean {
  return isBrowser() && !isUnder(globalThis.origin, url);
}
