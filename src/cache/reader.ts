import type { Entry } from "../http/entry.ts";
import type { Source } from "./events.ts";

/**
 * - An `observer` gets a stale value while it is revalidated, and then each newer one.
 * - A `lateObserver` is an observer that starts from what the others show, with no request.
 * - A `view` is an observer that says itself when a stale value is to be revalidated.
 * - A `request` gets the one response that may be used now, and leaves.
 * - A `preload` leaves once there is anything that could be shown.
 */
export type ReaderKind = "observer" | "lateObserver" | "view" | "request" | "preload";

/** A response, as one reader is given it. */
export interface Delivery {
  entry: Entry;
  /** The entry without optimistic updates. */
  base: Entry;
  source: Source;
  stale: boolean;
  /** It is a 404 or 410 that follows this client's own DELETE. */
  isOwnDelete: boolean;
}

/** Whoever waits for the responses of one key. */
export interface Reader {
  readonly kind: ReaderKind;
  /** A `response` may have a body that streams. The other two are read to their end. */
  readonly needs: "response" | "whole response" | "json";
  /** It is a server render, so no view is about to mount with what it reads. */
  readonly isRender?: boolean;
  /** Its failure is not for the client's `onError`: it is a step of something that reports its own. */
  readonly isQuiet?: boolean;
  /** Whether it now depends on a header that a 304 could leave out, or fail to take back. */
  needsAllHeaders?(): boolean;
  next(delivery: Delivery): void;
  /** The reader's value has turned out to be current. */
  confirmed?(delivery: Delivery): void;
  /** The network or the server has failed. Unless the reader leaves, the cache keeps trying. */
  failed(error: Error): void;
  /** Whether a request is under way, or about to be tried again. */
  fetching?(isFetching: boolean): void;
  /** The client was cleared or closed, or the reader's signal has aborted. */
  ended(reason: unknown): void;
}

export function readsOnce({ kind }: Reader): boolean {
  return kind === "request" || kind === "preload";
}
