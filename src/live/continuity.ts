import type { Invalidations } from "../cache/invalidations.ts";
import type { Cursor, Journal, Mark } from "../cache/journal.ts";
import type { PersistentStore } from "../cache/persistent_store.ts";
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
import type { StreamEvent } from "./event_parser.ts";
import type { StreamListener } from "./stream_listener.ts";

export interface ContinuityParts {
  journal: Journal;
  invalidations: Invalidations;
  store?: Pick<PersistentStore, "pull" | "saveCursor">;
}

/** How long to wait for `resumed` or `reset`: from a hub that gave us a cursor, and from anyone else. */
const REPLAY_PATIENCE = 5000;
const FIRST_PATIENCE = 250;
/** An id goes back in a header, so one that no header can hold is no use. */
const ID = /^[!-~]{1,256}$/;

/**
 * Applies the events of one stream to the cache. Only `resumed`, in answer to our cursor, shows
 * that nothing was missed. Anything else is a gap, which invalidates everything.
 */
export class Continuity {
  /** Whether it is settled that there was a gap, or that there was none. */
  isDecided = false;
  /** The hub's heartbeat interval. */
  heartbeat?: number;
  readonly #parts: ContinuityParts;
  readonly #listener: StreamListener;
  /** Without the query, which may hold a token. */
  readonly #endpoint: string;
  readonly #patience = new Alarm();
  #cursor?: Cursor;
  #isOpen = false;
  /** Ids count only after the hub's word: until then, what lies before them is unknown. */
  #isTracking = false;

  constructor(parts: ContinuityParts, endpoint: URL, listener: StreamListener) {
    this.#parts = parts;
    this.#listener = listener;
    this.#endpoint = endpoint.origin + endpoint.pathname;
  }

  /** The id up to which this stream's events have been applied. */
  get lastId(): string | undefined {
    return this.#isTracking ? this.#cursor?.id : undefined;
  }

  /** The id to resume from, which another tab may have moved on. */
  async cursor(): Promise<string | undefined> {
    await this.#parts.store?.pull();
    const cursor = this.#parts.journal.cursors[this.#endpoint];
    this.#cursor = cursor && ID.test(cursor.id) ? cursor : undefined;
    return this.#cursor?.id;
  }

  opened(): void {
    this.#isOpen = true;
    this.#patience.set(() => this.#decide(RESET), this.#cursor ? REPLAY_PATIENCE : FIRST_PATIENCE);
    this.#listener.status({ state: "open" });
  }

  hear({ name, data, id: given = "" }: StreamEvent): void {
    const id = ID.test(given) ? given : undefined;
    if (name === RESUMED || name === RESET) this.#decide(name, id, parseTerms(data));
    else {
      if (name === INVALIDATE) this.#invalidate(data);
      if (id && this.#isTracking) this.#move({ ...this.#cursor, id });
    }
    this.#listener.event(name, data);
  }

  stop(): void {
    this.#patience.clear();
  }

  /** The server ended the stream. If it never says more than this, the gap must still be closed. */
  ended(): void {
    if (this.#isOpen && !this.isDecided) this.#closeGap();
  }

  forget(): void {
    this.#move(undefined);
  }

  #invalidate(data: string): void {
    // What an unreadable invalidation named is unknown, so it might be anything.
    const tags = parseList(data) ?? ["*"];
    const id = tags.at(-1)?.startsWith(RECEIPT_PREFIX) && tags.pop()?.slice(RECEIPT_PREFIX.length);
    this.#parts.invalidations.invalidate(tags, "stream", id ? { id, by: "stream" } : undefined);
  }

  #decide(word: string, id?: string, { heartbeat, scope, interests, recent }: Terms = {}): void {
    this.#patience.clear();
    const isUnbroken = word === RESUMED && this.#cursor && this.#cursor.scope === scope;
    if (!isUnbroken) this.#closeGap(this.#cursor ? undefined : recent);
    this.isDecided = true;
    this.heartbeat = Number(heartbeat) > 0 ? heartbeat : undefined;
    this.#isTracking = !!id;
    this.#move(id ? { id, scope } : undefined);
    const covers = Array.isArray(interests) ? interests.map(String) : ["*"];
    this.#listener.status(id ? { state: "open", covers } : { state: "open", failed: true });
  }

  /** Invalidates everything, except what was read in a `recent` stretch and has not changed since. */
  #closeGap(recent?: Recent): void {
    const { journal, invalidations } = this.#parts;
    const marks: Mark[] = isRecent(recent)
      ? [["*", recent.span] as const, ...recent.tags].map(([tag, age]) => [tag, journal.ago(age)])
      : [["*", journal.tick()]];
    invalidations.mark(marks, "gap");
  }

  #move(cursor: Cursor | undefined): void {
    if (cursor?.id === this.#cursor?.id && cursor?.scope === this.#cursor?.scope) return;
    this.#cursor = cursor;
    this.#parts.journal.cursors[this.#endpoint] = cursor;
    this.#parts.store?.saveCursor(this.#endpoint, cursor);
  }
}

/** The terms are optional. */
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
