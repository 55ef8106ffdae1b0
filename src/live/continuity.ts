import type { EventSourceMessage } from "eventsource-parser";
import type { Invalidations } from "../cache/invalidations.ts";
import type { Cursor, Journal, Mark } from "../cache/journal.ts";
import type { PersistentStore } from "../cache/persistent_store.ts";
import { withoutQuery } from "../http/url.ts";
import { Alarm } from "../runtime/timers.ts";
import {
  INVALIDATE,
  parseList,
  RECEIPT_PREFIX,
  type Recent,
  RESET,
  RESUMED,
  type Terms,
} from "../wire/events.ts";
import { isValidCursor, type StreamListener } from "./stream.ts";

export interface ContinuityParts {
  journal: Journal;
  invalidations: Invalidations;
  store?: Pick<PersistentStore, "pull" | "saveCursor">;
}

/** How long to wait for `resumed` or `reset` from a hub that has given us a cursor. */
const REPLAY_TIMEOUT_MS = 5000;
/** The same without a cursor, when the server may be no hub and never send either. */
const GREETING_TIMEOUT_MS = 250;

/**
 * Applies the events of one stream to the cache. Only `resumed`, in answer to our cursor, shows
 * that nothing was missed. Anything else is a gap, which invalidates everything.
 */
export class Continuity {
  isOpen = false;
  /** Whether it is known yet if there was a gap. */
  isDecided = false;
  /** The hub's heartbeat interval. */
  heartbeat?: number;
  readonly #parts: ContinuityParts;
  readonly #listener: StreamListener;
  /** Without the query, which may hold a token. */
  readonly #endpoint: string;
  readonly #deadline = new Alarm();
  #cursor?: Cursor;
  /** Ids become the cursor only after `resumed` or `reset`, since a gap may lie before them. */
  #isTracking = false;

  constructor(parts: ContinuityParts, endpoint: URL, listener: StreamListener) {
    this.#parts = parts;
    this.#listener = listener;
    this.#endpoint = withoutQuery(endpoint);
  }

  /** The id up to which this stream's events have been applied. */
  get lastId(): string | undefined {
    return this.#isTracking ? this.#cursor?.id : undefined;
  }

  /** The id to resume from, which another tab may have moved on. */
  async cursor(): Promise<string | undefined> {
    await this.#parts.store?.pull();
    const cursor = this.#parts.journal.cursors[this.#endpoint];
    this.#cursor = isValidCursor(cursor?.id) ? cursor : undefined;
    return this.#cursor?.id;
  }

  opened(): void {
    this.isOpen = true;
    const timeout = this.#cursor ? REPLAY_TIMEOUT_MS : GREETING_TIMEOUT_MS;
    this.#deadline.set(() => this.#decide(RESET), timeout);
    this.#listener.status({ state: "open" });
  }

  apply({ event: name = "message", data, id: given }: EventSourceMessage): void {
    const id = isValidCursor(given) ? given : undefined;
    if (name === RESUMED || name === RESET) this.#decide(name, id, parseTerms(data));
    else {
      if (name === INVALIDATE) this.#invalidate(data);
      if (id && this.#isTracking) this.moveCursor({ ...this.#cursor, id });
    }
    this.#listener.event(name, data);
  }

  stop(): void {
    this.#deadline.clear();
  }

  /** A stream that ends before `resumed` or `reset` counts as a gap. */
  ended(): void {
    if (this.isOpen && !this.isDecided) this.#markGap();
  }

  moveCursor(cursor: Cursor | undefined): void {
    if (cursor?.id === this.#cursor?.id && cursor?.scope === this.#cursor?.scope) return;
    this.#cursor = cursor;
    this.#parts.journal.cursors[this.#endpoint] = cursor;
    this.#parts.store?.saveCursor(this.#endpoint, cursor);
  }

  #invalidate(data: string): void {
    // An unreadable invalidation might have named any tag.
    const tags = parseList(data) ?? ["*"];
    const id = tags.at(-1)?.startsWith(RECEIPT_PREFIX) && tags.pop()?.slice(RECEIPT_PREFIX.length);
    this.#parts.invalidations.invalidate(tags, "stream", id ? { id, by: "stream" } : undefined);
  }

  #decide(name: string, id?: string, { heartbeat, scope, interests, recent }: Terms = {}): void {
    this.#deadline.clear();
    const isUnbroken = name === RESUMED && this.#cursor && this.#cursor.scope === scope;
    if (!isUnbroken) this.#markGap(this.#cursor ? undefined : recent);
    this.isDecided = true;
    this.heartbeat = Number(heartbeat) > 0 ? heartbeat : undefined;
    this.#isTracking = !!id;
    this.moveCursor(id ? { id, scope } : undefined);
    const covers = Array.isArray(interests) ? interests.map(String) : ["*"];
    this.#listener.status(id ? { state: "open", covers } : { state: "open", failed: true });
  }

  /** Invalidates everything, except what was read in a `recent` stretch and has not changed since. */
  #markGap(recent?: Recent): void {
    const { journal, invalidations } = this.#parts;
    const marks: Mark[] = isRecent(recent)
      ? [["*", recent.span] as const, ...recent.tags].map(([tag, age]) => [tag, journal.ago(age)])
      : [["*", journal.tick()]];
    invalidations.mark(marks, "gap");
  }
}

/** A server may send `resumed` or `reset` with no terms. */
function parseTerms(data: string): Terms {
  try {
    return JSON.parse(data) ?? {};
  } catch {
    return {};
  }
}

function isRecent(recent?: Recent): recent is Recent {
  return Number.isFinite(recent?.span) && Array.isArray(recent?.tags) &&
    recent.tags.every((pair) => typeof pair?.[0] === "string" && Number.isFinite(pair[1]));
}
