import { resolve } from "../http/url.ts";
import { pageBase } from "../runtime/browser.ts";
import type { ClientOptions } from "./options.ts";

/** A URL with a scheme, or one that starts with its host. */
const ABSOLUTE_URL = /^([a-z][a-z\d+.-]*:|\/\/)/i;

/** Turns the URLs that an application writes into absolute ones, by `baseUrl` and `prefix`. */
export class Addresses {
  /** The `prefix` if that is absolute, else the `baseUrl`. */
  readonly home?: string;
  /** Without a slash at its end. */
  readonly prefix?: string;
  /** The path of `baseUrl`, until a URL has been seen to leave it. */
  #basePath?: string;

  constructor({ baseUrl, prefix }: ClientOptions) {
    this.prefix = prefix?.toString().replace(/\/+$/, "");
    const home = this.prefix && ABSOLUTE_URL.test(this.prefix) ? this.prefix : baseUrl;
    if (!home) return;
    const { href, pathname } = resolve(home, pageBase());
    this.home = href;
    if (this.prefix === undefined && pathname !== "/") this.#basePath = pathname;
  }

  /** What relative URLs resolve against. */
  base(): string | undefined {
    return this.home ?? pageBase();
  }

  withPrefix<Input extends RequestInfo | URL>(input: Input): Input | string {
    const { prefix } = this;
    if (prefix === undefined || typeof input !== "string" || ABSOLUTE_URL.test(input)) return input;
    return `${prefix}${/^([/?]|$)/.test(input) ? "" : "/"}${input}`;
  }

  resolve(input: RequestInfo | URL): URL {
    const url = resolve(this.withPrefix(input), this.base());
    const isRelative = typeof input === "string" && !ABSOLUTE_URL.test(input);
    if (this.#basePath && isRelative && !url.pathname.startsWith(this.#basePath)) {
      console.warn(
        `${input} resolves to ${url}, without the path of baseUrl: to keep it, pass it as prefix`,
      );
      this.#basePath = undefined;
    }
    return url;
  }
}
