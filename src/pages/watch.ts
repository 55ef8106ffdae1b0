import type { RequestReason } from "../cache/events.ts";
import type { Delivery } from "../cache/reader.ts";
import type { Views, Watch } from "../client/views.ts";
import { isGone } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { type PageContent, type PageOutcome, readPage } from "./content.ts";
import type { PagesRequest } from "./request.ts";

/** The list that a page belongs to. */
export interface PageHost {
  readonly views: Views;
  readonly request: PagesRequest;
  /** It `isRoutine` if a request has begun or ended, and the page is as it was. */
  changed(isRoutine?: boolean): void;
  cleared(): void;
}

/**
 * A list waits for its pages to rest before it moves rows between them. On a busy server they may
 * never do so, so after this many answers a page offers the list that one, and stops holding it up.
 */
const PATIENCE = 3;

/** Follows one page of a list. */
export class PageWatch {
  readonly read: Read;
  /** Of the latest response that could be read. A failure leaves it, unless the page `isGone`. */
  content?: PageContent;
  /** What the list is to be built from: `content`, unless patience has run out. */
  offer?: PageContent;
  /** `content` differs from the one before it by optimistic updates alone. */
  isLocalChange = false;
  /** `content` is an answer that came while the page was followed, and not from the cache. */
  isFromNetwork = false;
  failure?: { error: unknown };
  isGone = false;
  isDecoding = false;

  readonly #host: PageHost;
  #watch?: Watch;
  #delivery?: Delivery;
  /** `"expected"` is the time between finding nothing current and the cache's first word. */
  #network: "idle" | "expected" | "fetching" = "expected";
  #mayRevalidate = false;
  #answers = 0;
  /** A response that was requested later than this is an answer, even under an optimistic update. */
  #requestedAt = performance.now();
  #decodings = 0;

  /** `known` spares decoding a response once more. */
  constructor(host: PageHost, read: Read, known?: PageContent) {
    this.#host = host;
    this.read = read;
    try {
      const current = host.views.current(read);
      this.#watch = host.views.watch(read, {
        next: (delivery) => this.#receive(delivery),
        confirmed: (delivery) => this.#receive(delivery),
        failed: (error) => this.#fail(error),
        fetching: (isFetching) => {
          this.#network = isFetching ? "fetching" : "idle";
          host.changed(true);
        },
        cleared: () => host.cleared(),
      });
      if (current) this.#receive(current, known);
    } catch (error) {
      // The client is closed.
      this.#fail(error);
    }
  }

  get isFetching(): boolean {
    return this.#network !== "idle" || this.isDecoding || (!this.content && !this.failure);
  }

  get isStale(): boolean {
    return this.#delivery?.stale ?? false;
  }

  /** Whether its `offer` may yet change. */
  get isAwaited(): boolean {
    return this.isFetching && this.#answers < PATIENCE;
  }

  /** Offers its latest content again. Returns whether that is another. */
  renewPatience(): boolean {
    const wasBehind = this.offer !== this.content;
    this.#answers = 0;
    this.offer = this.content;
    return wasBehind;
  }

  /** From now on, a stale value from the cache is revalidated. */
  allowRevalidation(): void {
    if (this.#mayRevalidate) return;
    this.#mayRevalidate = true;
    if (this.isStale) this.revalidate("stale");
  }

  revalidate(reason: RequestReason): void {
    this.#watch?.revalidate(reason);
  }

  /** Asks the network, unless the present answer was requested after `time`. */
  async refetch(reason: RequestReason, time = Infinity): Promise<void> {
    const isRecent = (this.#delivery?.base.requestedAt ?? -Infinity) > time;
    if (!isRecent) await this.#watch?.refetch(reason);
  }

  stop(cancel?: boolean): void {
    this.#decodings++;
    this.#watch?.stop(cancel);
  }

  #receive(delivery: Delivery, known = this.content): void {
    const last = this.#delivery;
    this.#delivery = delivery;
    const isStoredAndStale = !last && delivery.stale && delivery.source !== "network";
    if (!isStoredAndStale && this.#network === "expected") this.#network = "idle";
    if (isStoredAndStale && this.#mayRevalidate) this.revalidate("stale");

    const decoding = ++this.#decodings;
    const outcome = readPage(this.#host.request, this.read, delivery, known);
    if (!(outcome instanceof Promise)) return this.#settle(outcome, delivery);
    this.isDecoding = true;
    this.#host.changed();
    outcome.then((outcome) => {
      // A slow transform may have been overtaken.
      if (decoding === this.#decodings) this.#settle(outcome, delivery);
    });
  }

  #settle(outcome: PageOutcome, delivery: Delivery): void {
    const isRoutine = "content" in outcome && outcome.content === this.content && !this.failure;
    this.isDecoding = false;
    if ("content" in outcome) this.#accept(outcome.content, delivery);
    else if (!this.#watch?.reject(delivery)) {
      this.isGone = isGone(delivery.entry);
      if (this.isGone) {
        this.content = undefined;
        this.renewPatience();
      }
      this.#fail(outcome.error);
    }
    this.#host.changed(isRoutine);
  }

  #accept(content: PageContent, { base, source, stale }: Delivery): void {
    const isAnswer = source === "network" || base.requestedAt > this.#requestedAt;
    if (content !== this.content) {
      const hasSameBase = base.body === this.content?.base.body;
      // A 304 that changes a header has the same base too.
      const hasSameBody = content.entry.body === this.content?.entry.body;
      this.isLocalChange = hasSameBase && !hasSameBody && !isAnswer;
      if (!hasSameBase) this.isFromNetwork = isAnswer;
    }
    if (isAnswer || !stale) this.failure = undefined;
    this.#requestedAt = base.requestedAt;
    this.isGone = false;
    this.content = content;
    if (this.#answers < PATIENCE) this.offer = content;
    if (isAnswer) this.#answers++;
  }

  #fail(error: unknown): void {
    this.failure = { error };
    if (this.#network === "expected") this.#network = "idle";
    this.#host.changed();
  }
}
