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
/** The hub's word that it has replayed everything since the client's cursor. */
export const RESUMED = "resumed";
/** The hub's word that events may have been missed. */
export const RESET = "reset";

/** Stands in for the `Last-Event-ID` header where that would need a CORS preflight. */
export const CURSOR_PARAMETER = "lastEventId";

/** In a cursor, it comes before a second id, which the replay must reach. No id holds it. */
export const UNTIL_SEPARATOR = " ";

/** Starts the last element of an `invalidate` that says which write it came from. */
export const RECEIPT_PREFIX = "freshet-receipt:";

/** The longest `data` of one event, in UTF-16 code units. */
export const MAX_EVENT_LENGTH = 1_048_576;

/** The JSON data of `resumed` and `reset`: the terms on which the stream goes on. */
export interface Terms {
  /** The longest silence to expect, in milliseconds. Absent when heartbeats are off. */
  heartbeat?: number;
  /** Opaque. Differs when channels or interests do, since a cursor covers only what was heard. */
  scope?: string;
  /** The tag patterns that the stream is narrowed to. Absent when it hears every tag. */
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
