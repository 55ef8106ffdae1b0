import type { Directives } from "../http/directives.ts";
import { type Entry, headerOf, isOk } from "../http/entry.ts";
import { coversFailure, coversRevalidation, isFresh } from "../http/freshness.ts";
import type { Journal } from "./journal.ts";
import { isVouchedFor, type Stream } from "./trust.ts";

export interface PolicyOptions {
  /** The API's origin. */
  origin?: string;
  showStale: "allowed" | "always";
  /** Milliseconds after which an entry is forgotten. */
  maxAge: number;
}

/** What a held entry is good for. `tags` are all that it answers to; `requestDirectives`, the reader's directives. */
export class Policy {
  readonly #journal: Journal;
  readonly #streams: Set<Stream>;
  readonly #options: PolicyOptions;

  constructor(journal: Journal, streams: Set<Stream>, options: PolicyOptions) {
    this.#journal = journal;
    this.#streams = streams;
    this.#options = options;
  }

  isExpired(entry: Entry): boolean {
    return Date.now() - entry.receivedAt > this.#options.maxAge;
  }

  isInvalidated(entry: Entry, tags: string[]): boolean {
    return this.#journal.touched(tags, entry.position);
  }

  isVouchedFor(entry: Entry): boolean {
    return isVouchedFor(entry, this.#streams, this.#journal, this.#options.origin);
  }

  /** Whether it answers a reader with no request. */
  isCurrent(entry: Entry, tags: string[], requestDirectives: Directives): boolean {
    if (this.isInvalidated(entry, tags)) return false;
    if ("force-cache" in requestDirectives || isFresh(entry, requestDirectives, Date.now())) {
      return true;
    }
    return !("no-cache" in requestDirectives || "max-age" in requestDirectives) &&
      this.isVouchedFor(entry);
  }

  /** Whether an observer may see it while it is being revalidated. */
  mayShow(entry: Entry, requestDirectives: Directives): boolean {
    return isOk(entry) && !("no-cache" in requestDirectives) &&
      (!entry.strict || this.#options.showStale === "always");
  }

  /** Whether it may be the one answer of `request`, while it is being revalidated. */
  mayAnswerEarly(entry: Entry, tags: string[], requestDirectives: Directives): boolean {
    return coversRevalidation(
      entry,
      headerOf(entry, "cache-control"),
      requestDirectives,
      Date.now(),
    ) &&
      !this.#journal.hasOvertaken(tags, entry.position);
  }

  /** Whether it may be the one answer of `request`, in place of a failure. */
  mayCoverFailure(entry: Entry, tags: string[], requestDirectives: Directives): boolean {
    return coversFailure(entry, requestDirectives, Date.now()) && !this.isInvalidated(entry, tags);
  }

  /** The waits for streams that are still starting, and may be about to vouch for it. */
  pendingWord(entry: Entry, tags: string[]): Promise<unknown>[] {
    if (!entry.tags.length || this.isInvalidated(entry, tags)) return [];
    return [...this.#streams].flatMap(({ starting }) => starting ?? []);
  }
}
