/** Carries a JSON array of tags or patterns. */
export const INVALIDATE = "invalidate";
/** Carries a JSON array of URLs. */
export const PRELOAD = "preload";
/** What deployed Count Cachula servers send for `preload`. */
export const PRELOAD_HINT = "preload-hint";
/** Informational: the first event of a stream. */
export const CONNECTED = "connected";
/** Informational: shows that the link is alive, and may carry an id. */
export const HEARTBEAT = "heartbeat";
/** The hub has replayed every event since the client's cursor. */
export const RESUMED = "resumed";
/** The client may have missed events that the hub cannot replay. */
export const RESET = "reset";

/** Stands in for the `Last-Event-ID` header where that would need a CORS preflight. */
export const CURSOR_PARAMETER = "lastEventId";

/**
 * The `poll` parameter of a stream's `Accept` header, which asks for a response that ends: `now`
 * after the verdict, or with the `next` event that is not `resumed`.
 */
export type Poll = "now" | "next";

/** Separates a cursor's id from a second id, which the replay must reach. No id contains it. */
export const UNTIL_SEPARATOR = " ";

/** Starts the last element of an `invalidate` that says which write it came from. */
export const RECEIPT_PREFIX = "freshet-receipt:";

/** The longest `data` of one event, in UTF-16 code units. */
export const MAX_EVENT_LENGTH = 1_048_576;

/** The JSON data of `resumed` and `reset`: the settings of the stream from here on. */
export interface Terms {
  /** The longest silence to expect, in milliseconds. Absent when heartbeats are off. */
  heartbeat?: number;
  /** Opaque. Changes with the channels or interests, since a cursor is valid only for those. */
  scope?: string;
  /** The tag patterns that the stream is narrowed to. Absent when it gets every tag. */
  interests?: string[];
  /** Given to a connection that has no cursor. */
  recent?: Recent;
}

/** Every invalidation of the last `span` milliseconds: each tag, with the age of its latest. */
export interface Recent {
  span: number;
  tags: [tag: string, age: number][];
}

/** Reads the data of `invalidate` or `preload`: a JSON array of strings, or a comma-separated list. */
export function parseList(data: string): string[] | undefined {
  try {
    const list: unknown[] = /^\s*\[/.test(data)
      ? JSON.parse(data)
      : data.split(",").map((item) => item.trim());
    return list.map(String).filter(Boolean);
  } catch {
    return undefined;
  }
}
