import { isCrossOrigin, isUnder } from "../http/url.ts";
import { ignore } from "../runtime/callbacks.ts";
import type { Renewal } from "../session/renewal.ts";
import type { Session } from "../session/session.ts";
import { encodeUser, USER_FIELD } from "../wire/user.ts";
import type { RequestReason } from "./events.ts";
import type { Monitor } from "./monitor.ts";

export interface TransportOptions {
  /** The API's origin, which alone gets `headers`. */
  origin?: string;
  headers?: HeadersInit | (() => HeadersInit | Promise<HeadersInit>);
  fetch?: (request: Request) => Promise<Response>;
  userHeader?: boolean;
  renewal?: Renewal;
}

export interface SendOptions {
  /** With a reason, the request is counted and shows on the event feed. */
  reason?: RequestReason;
  /** The request's `Content-Type` is the runtime's default, and the client's takes its place. */
  hasDefaultType?: boolean;
}

/** Keeps each request alive with its body: on Node, a collected one no longer follows its signal. */
const requests = /* @__PURE__ */ new WeakMap<object, Request>();

/** The way to the network, for reads, writes and the stream alike. It knows the client's credentials. */
export class Transport {
  /** The client's `headers`, as they were last computed. */
  latestHeaders?: Headers;
  writesInFlight = 0;
  readonly #options: TransportOptions;
  readonly #session: Session;
  readonly #monitor: Monitor;

  constructor(options: TransportOptions, session: Session, monitor: Monitor) {
    this.#options = options;
    this.#session = session;
    this.#monitor = monitor;
  }

  addsHeadersTo(url: string): boolean {
    return !!this.#options.headers && isUnder(this.#options.origin, url);
  }

  /** The value of `Freshet-User`, unless the client names no user or may not say so. */
  get userField(): string | undefined {
    const { user } = this.#session;
    return user === undefined || this.#options.userHeader === false ? undefined : encodeUser(user);
  }

  /** Computes the client's headers. Unless they are a promise, `latestHeaders` has them at once. */
  async computeHeaders(): Promise<Headers> {
    const { headers = {}, origin } = this.#options;
    const { user } = this.#session;
    const computed = typeof headers === "function" ? headers() : headers;
    const isPromise = computed && "then" in computed;
    const result = new Headers(isPromise ? await computed : computed as HeadersInit);
    if (user !== undefined && user !== this.#session.user) {
      // They may hold the next user's token.
      throw new DOMException("The client's user has changed", "AbortError");
    }
    // A response may name it in `Vary`.
    this.#addUser(result, `${origin}/`);
    this.latestHeaders = result;
    return result;
  }

  /** Sends `request`, and again if the API answers 401 and the credentials can be renewed. */
  async send(request: Request, options: SendOptions): Promise<Response> {
    const { renewal, origin } = this.#options;
    const isWrite = options.reason === "write";
    this.#addUser(request.headers, request.url);
    if (isWrite) this.writesInFlight++;
    try {
      const send = () => this.#sendOnce(request, options);
      if (!renewal || !isUnder(origin, request.url)) return await send();
      let unsent = request.clone();
      const resend = (refusal: Response) => {
        refusal.body?.cancel().catch(ignore);
        request.signal.throwIfAborted();
        const copy = unsent;
        unsent = copy.clone();
        return this.#sendOnce(copy, { ...options, reason: options.reason && "retry" });
      };
      return await renewal.around(send, resend);
    } finally {
      if (isWrite) this.writesInFlight--;
    }
  }

  #addUser(headers: Headers, url: string): void {
    const { userField } = this;
    // Across origins the header needs a preflight that allows it.
    const { origin, userHeader = !isCrossOrigin(url) } = this.#options;
    if (userField === undefined || !userHeader || !isUnder(origin, url)) return;
    headers.set(USER_FIELD, userField);
  }

  async #sendOnce(request: Request, { reason, hasDefaultType }: SendOptions): Promise<Response> {
    const monitor = reason && this.#monitor;
    const { method, url, headers, signal } = request;
    const started = performance.now();
    if (monitor) {
      monitor.stats.requests++;
      monitor.emit?.({ type: "request", method, url, reason });
    }
    if (this.addsHeadersTo(url)) {
      for (const [name, value] of await this.computeHeaders()) {
        const isUnset = !headers.has(name) || hasDefaultType && name === "content-type";
        if (isUnset) headers.set(name, value);
      }
      // Meanwhile the user may have signed out, and these would be the next one's.
      signal.throwIfAborted();
    }
    const { fetch = globalThis.fetch } = this.#options;
    const response = await fetch(request);
    requests.set(response.body ?? response, request);
    if (monitor) {
      const duration = performance.now() - started;
      monitor.stats.duration += duration;
      monitor.emit?.({ type: "response", method, url, status: response.status, duration });
    }
    return response;
  }
}
