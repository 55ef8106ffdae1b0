import { isUnder } from "../http/url.ts";
import { ignore } from "../runtime/callbacks.ts";
import type { Session } from "../session/session.ts";
import type { RequestReason } from "./events.ts";
import type { Monitor } from "./monitor.ts";
import { type Renew, Renewal } from "./renewal.ts";

export interface TransportOptions {
  /** The API's origin, which alone gets `headers`. */
  origin?: string;
  headers?: HeadersInit | (() => HeadersInit | Promise<HeadersInit>);
  fetch?: (request: Request) => Promise<Response>;
  renew?: Renew;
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
  readonly #options: TransportOptions;
  readonly #session: Session;
  readonly #monitor: Monitor;
  readonly #renewal?: Renewal;

  constructor(options: TransportOptions, session: Session, monitor: Monitor) {
    this.#options = options;
    this.#session = session;
    this.#monitor = monitor;
    if (options.renew) this.#renewal = new Renewal(options.renew, monitor.failed);
  }

  addsHeadersTo(url: string): boolean {
    return !!this.#options.headers && isUnder(this.#options.origin, url);
  }

  /** Computes the client's headers. Unless they are a promise, `latestHeaders` has them at once. */
  async computeHeaders(): Promise<Headers> {
    const { headers = {} } = this.#options;
    const computed = typeof headers === "function" ? headers() : headers;
    const isPromise = computed && "then" in computed;
    this.latestHeaders = new Headers(isPromise ? await computed : computed as HeadersInit);
    return this.latestHeaders;
  }

  /** Sends `request`, and once more if the API answers 401 and the credentials can be renewed. */
  async send(request: Request, options: SendOptions): Promise<Response> {
    const renewal = this.#renewal;
    if (!renewal || !isUnder(this.#options.origin, request.url)) {
      return await this.#sendOnce(request, options);
    }
    const { count } = renewal;
    const { signal } = this.#session;
    const copy = request.clone();
    const response = await this.#sendOnce(request, options);
    if (response.ok) renewal.accepted();
    if (response.status !== 401 || !await renewal.after(count, response)) return response;
    // The new credentials may be another user's.
    if (signal.aborted) return response;
    response.body?.cancel().catch(ignore);
    request.signal.throwIfAborted();
    const second = await this.#sendOnce(copy, { ...options, reason: options.reason && "retry" });
    if (second.status === 401) renewal.failed();
    else renewal.accepted();
    return second;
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
