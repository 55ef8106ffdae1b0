import { isBrowser } from "../runtime/browser.ts";
import { quote } from "../runtime/quote.ts";

export function isRequest(input: RequestInfo | URL): input is Request {
  return typeof input !== "string" && !!(input as Request | undefined)?.url;
}

/** The absolute URL of `input`, without its fragment. */
export function resolve(input: RequestInfo | URL, base?: string | URL): URL {
  const address = isRequest(input) ? input.url : input;
  try {
    // With a base, `new URL` would take `undefined` or an object for a relative path.
    const url = typeof address === "string" ? new URL(address, base) : new URL(address);
    url.hash = "";
    return url;
  } catch (cause) {
    throw new TypeError(`Cannot resolve ${quote(address)}: expected an absolute URL or a baseUrl`, {
      cause,
    });
  }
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
