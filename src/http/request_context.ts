import type { ReadInit } from "./read.ts";

/** What the function of a query or of a mutation makes its requests with. No member needs `this`. */
export interface RequestContext {
  /** The standard `fetch`, by way of the client. Give it to a typed client. */
  fetch(input: RequestInfo | URL, init?: ReadInit): Promise<Response>;
  /** As `fetch`, but gives the parsed body, and throws an `HttpError` unless the status is 2xx. */
  json<T = unknown>(input: RequestInfo | URL, init?: ReadInit): Promise<T>;
  /** Aborts when the result is no longer wanted. */
  signal: AbortSignal;
}
