import type { Directives } from "../http/directives.ts";
import { type Entry, headerOf, isOk } from "../http/entry.ts";
import { coversFailure, coversRevalidation, isFresh } from "../http/freshness.ts";
import type { Read } from "../http/read.ts";
import { isUnder } from "../http/url.ts";
import { unkeyedOf } from "../http/vary.ts";
import type { RequestReason } from "./events.ts";
import { type Journal, UNKNOWN_WRITE } from "./journal.ts";
import type { Negotiation } from "./negotiation.ts";
import type { ReaderKind } from "./reader.ts";
import type { Stream } from "./trust.ts";

export interface PolicyParts {
  journal: Journal;
  streams: Set<Stream>;
  negotiation: Negotiation;
  /** The API's origin. */
  origin?: string;
  showStale: "allowed" | "always";
  /** Milliseconds after which an entry is forgotten. */
  maxAge: number;
}

/** What is known of an entry's key. */
export interface KeyFacts {
  /** Every tag and path that the entry answers to. */
  readonly tags: string[];
  /** By `performance.now()`: when a preload or a `request` last read the key from the network. */
  readonly loadedAheadAt: number;
}

/** Who wants an entry. A view that already has a value also gives its `reason` to revalidate. */
export interface Demand {
  read: Read;
  kind: ReaderKind | "server render";
  reason?: RequestReason;
}

/**
 * - `current`: it is served with no request.
 * - `stale`: it is served at once, and revalidated.
 * - `withheld`: the reader waits for the network.
 */
export type Usability = "current" | "stale" | "withheld";

/** For how long a response that was loaded ahead of a render needs no revalidation for that render. */
export const JUST_LOADED_MS = 5000;

/** The one place that decides whether an entry may be served. */
export class Policy {
  readonly #parts: PolicyParts;

  constructor(parts: PolicyParts) {
    this.#parts = parts;
  }

  /** Whether `entry` is the response for the headers of `read`, for a caller that cannot wait. */
  matches(entry: Entry, read: Read): boolean {
    if (entry.unkeyed !== unkeyedOf(read, entry.vary)) return false;
    this.#parts.negotiation.refresh(read, entry);
    return this.#parts.negotiation.fits(read, entry);
  }

  /** How an entry that matches the read may be served. */
  usability(entry: Entry, key: KeyFacts, demand: Demand): Usability {
    const { kind, read: { requestDirectives } } = demand;
    if (kind === "server render" && "no-cache" in requestDirectives) return "withheld";
    if (this.isCurrent(entry, key.tags, requestDirectives)) return "current";
    if (this.#maySkipRevalidation(entry, key, demand)) return "current";
    if (kind === "server render" || kind === "preload") return "withheld";
    const servesStale = kind === "request"
      ? this.#mayAnswerEarly(entry, key.tags, requestDirectives)
      : this.#showsWhileStale(entry, requestDirectives);
    return servesStale ? "stale" : "withheld";
  }

  isExpired(entry: Entry): boolean {
    return Date.now() - entry.receivedAt > this.#parts.maxAge;
  }

  isInvalidated(entry: Entry, tags: string[]): boolean {
    return this.#parts.journal.touched(tags, entry.position);
  }

  /** Whether a trusted stream would have told of any change to `entry`. */
  isVouchedFor({ tags, head, position }: Entry): boolean {
    const { origin, streams, journal } = this.#parts;
    return tags.length > 0 && !head.redirected && isUnder(origin, head.url) &&
      [...streams].some((stream) => stream.covers(tags)) &&
      // The stream may not yet have reported what our own write changed.
      !journal.touched([UNKNOWN_WRITE], position);
  }

  /** Whether HTTP's rules or a trusted stream say that `entry` is up to date. */
  isCurrent(entry: Entry, tags: string[], requestDirectives: Directives): boolean {
    if (this.isInvalidated(entry, tags)) return false;
    if ("force-cache" in requestDirectives) return true;
    if (isFresh(entry, requestDirectives, Date.now())) return true;
    const limitsAge = "no-cache" in requestDirectives || "max-age" in requestDirectives;
    return !limitsAge && this.isVouchedFor(entry);
  }

  /** Whether `entry` may be the one answer of `request`, in place of a failure. */
  mayCoverFailure(entry: Entry, tags: string[], requestDirectives: Directives): boolean {
    return coversFailure(entry, requestDirectives, Date.now()) && !this.isInvalidated(entry, tags);
  }

  /** A promise for each trusted stream that is still starting, and may soon vouch for `entry`. */
  startingStreams(entry: Entry, tags: string[]): Promise<unknown>[] {
    if (!entry.tags.length || this.isInvalidated(entry, tags)) return [];
    return [...this.#parts.streams].flatMap(({ starting }) => starting ?? []);
  }

  /** Whether an entry that is past its freshness needs no request all the same. */
  #maySkipRevalidation(entry: Entry, key: KeyFacts, demand: Demand): boolean {
    const { kind, reason = "stale", read: { requestDirectives, staleTime } } = demand;
    if ("no-cache" in requestDirectives || this.isInvalidated(entry, key.tags)) return false;
    // What this page has not loaded was requested at minus infinity.
    if (isOk(entry) && performance.now() - entry.requestedAt < staleTime) return true;
    // On a server no mount would revalidate it later.
    if (kind === "server render") return Date.now() - entry.receivedAt < JUST_LOADED_MS;

    const wasJustLoaded = performance.now() - key.loadedAheadAt < JUST_LOADED_MS;
    // preload() only needs something to show.
    if (kind === "preload") return wasJustLoaded || this.#showsWhileStale(entry, requestDirectives);
    // A route's loader has read it for this very mount.
    const isMount = kind === "view" && reason === "stale";
    return isMount && isOk(entry) && wasJustLoaded;
  }

  /** Whether an observer may see `entry` while it is being revalidated. */
  #showsWhileStale(entry: Entry, requestDirectives: Directives): boolean {
    return isOk(entry) && !("no-cache" in requestDirectives) &&
      (!entry.strict || this.#parts.showStale === "always");
  }

  /** Whether `entry` may be the one answer of `request`, while it is being revalidated. */
  #mayAnswerEarly(entry: Entry, tags: string[], requestDirectives: Directives): boolean {
    const cacheControl = headerOf(entry, "cache-control");
    return coversRevalidation(entry, cacheControl, requestDirectives, Date.now()) &&
      !this.#parts.journal.hasOvertaken(tags, entry.position);
  }
}
