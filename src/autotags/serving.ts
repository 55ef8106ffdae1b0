// What the handler and the middleware share.
import type { Scope } from "./scope.ts";
import type { Tracker } from "./tracker.ts";

export interface Host {
  tracker: Tracker;
  /** The tags for a response that is about to be sent. A header can hold them as they are. */
  tagsOf(scope: Scope, method: string, url: string): string[];
  /** Called as a write's request begins. Its result gives the headers that say what has changed. */
  aroundWrite?(): () => Record<string, string>;
}

export function isTrackedMethod(method: string): boolean {
  return method === "GET" || method === "HEAD" || method === "QUERY";
}

/** An event stream is never stored, so it needs no tags. */
export function isEventStream(headers: Headers): boolean {
  return /^text\/event-stream/i.test(headers.get("content-type") ?? "");
}

/** Whether the body may still have to be made. One with a length or an `ETag` has been. */
export function mayReadOn(headers: Headers): boolean {
  return headers.has("content-type") && !headers.has("content-length") && !headers.has("etag") &&
    !isEventStream(headers);
}
