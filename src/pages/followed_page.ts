import type { RequestReason } from "../cache/events.ts";
import type { Delivery } from "../cache/reader.ts";
import type { Views } from "../client/views.ts";
import { isGone } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import { FollowedRead } from "../query/followed_read.ts";
import { LatestTask } from "../query/latest_task.ts";
import type { PageContent, PageOutcome } from "./content.ts";

/** The list that a page belongs to. */
export interface PageHost {
  readonly views: Views;
  /** Decodes a response. `old` is the page's present content. */
  decode(read: Read, delivery: Delivery, old?: PageContent): PageOutcome | Promise<PageOutcome>;
  /** With `isContentSame`, a request has begun or ended and the page is as it was. */
  changed(isContentSame?: boolean): void;
  cleared(): void;
  /** A link has changed while its page's last row stayed, so a cursor means more than a place. */
  cursorsAreUnstable(): void;
  /** Whether the list depends on the `Link` of `page` being the present one. */
  needsLinkOf(page: FollowedPage): boolean;
}

/** A page that is shown. It may have newer content, which is being held back. */
export interface Shown {
  page: FollowedPage;
  content: PageContent;
}

/**
 * A list waits until no page is fetching before it moves rows between pages. On a busy server that
 * may never be, so after this many answers the list uses the last of them and waits no longer.
 */
const MAX_AWAITED_ANSWERS = 3;

/** Follows one page of a list. */
export class FollowedPage extends FollowedRead {
  /** Of the latest response that could be read. A failure leaves it, unless the page `isGone`. */
  content?: PageContent;
  /** What the list is to be built from: `content`, as of at most `MAX_AWAITED_ANSWERS` answers. */
  candidate?: PageContent;
  /** `content` differs from the one before it by optimistic updates alone. */
  isLocalChange = false;
  /** `content` is an answer that came while the page was followed, and not from the cache. */
  isFromNetwork = false;
  isGone = false;

  readonly #host: PageHost;
  readonly #decoding = new LatestTask();
  #mayRevalidate = false;
  #answers = 0;
  /** A response that was requested later than this is an answer, even under an optimistic update. */
  #requestedAt = performance.now();

  constructor(host: PageHost, read: Read) {
    super(host.views, read);
    this.#host = host;
  }

  get isDecoding(): boolean {
    return this.#decoding.isRunning;
  }

  override get isFetching(): boolean {
    return super.isFetching || this.isDecoding || (!this.content && !this.failure);
  }

  /** Whether its `candidate` may yet change. */
  get isAwaited(): boolean {
    return this.isFetching && this.#answers < MAX_AWAITED_ANSWERS;
  }

  /** Makes the latest content the candidate, and counts answers anew. Returns whether it changed. */
  catchUp(): boolean {
    const wasBehind = this.candidate !== this.content;
    this.#answers = 0;
    this.candidate = this.content;
    return wasBehind;
  }

  /** From now on, a stale value from the cache is revalidated. */
  allowRevalidation(): void {
    if (this.#mayRevalidate) return;
    this.#mayRevalidate = true;
    if (this.isStale) this.revalidate("stale");
  }

  /** Asks the network, unless the present answer was requested after `time`. */
  override async refetch(reason: RequestReason, time = Infinity): Promise<void> {
    const isRecent = (this.delivery?.base.requestedAt ?? -Infinity) > time;
    if (!isRecent) await super.refetch(reason);
  }

  override stop(cancel?: boolean): void {
    this.#decoding.cancel();
    super.stop(cancel);
  }

  protected override needsAllHeaders(): boolean {
    return this.#host.needsLinkOf(this);
  }

  protected onStart(current: Delivery | undefined): void {
    if (current) this.onDelivery(current);
  }

  protected onDelivery(delivery: Delivery): void {
    const needsRevalidation = this.accept(delivery);
    if (needsRevalidation && this.#mayRevalidate) this.revalidate("stale");
    const outcome = this.#host.decode(this.read, delivery, this.content);
    this.#decoding.run(outcome, (outcome) => this.#settle(outcome, delivery));
    if (this.isDecoding) this.#host.changed();
  }

  protected onChange(change: "fetching" | "failed" | "cleared"): void {
    if (change === "cleared") this.#host.cleared();
    else this.#host.changed(change === "fetching");
  }

  #settle(outcome: PageOutcome, delivery: Delivery): void {
    const isContentSame = "content" in outcome && outcome.content === this.content && !this.failure;
    if ("content" in outcome) this.#setContent(outcome.content, delivery);
    else if (!this.reject(delivery, outcome.error)) {
      this.isGone = isGone(delivery.entry);
      if (this.isGone) {
        this.content = undefined;
        this.catchUp();
      }
      this.fail(outcome.error);
    }
    this.#host.changed(isContentSame);
  }

  #setContent(content: PageContent, { base, source, stale }: Delivery): void {
    const isAnswer = source === "network" || base.requestedAt > this.#requestedAt;
    if (content !== this.content) {
      const hasSameBase = base.body === this.content?.base.body;
      // A 304 that changes a header has the same base too.
      const hasSameBody = content.entry.body === this.content?.entry.body;
      this.isLocalChange = hasSameBase && !hasSameBody && !isAnswer;
      if (!hasSameBase) this.isFromNetwork = isAnswer;
      if (this.content && hasMovedInPlace(this.content, content)) this.#host.cursorsAreUnstable();
    }
    if (isAnswer || !stale) this.failure = undefined;
    this.#requestedAt = base.requestedAt;
    this.isGone = false;
    this.content = content;
    if (this.#answers < MAX_AWAITED_ANSWERS) this.candidate = content;
    if (isAnswer) this.#answers++;
  }
}

function hasMovedInPlace(before: PageContent, after: PageContent): boolean {
  const hasOtherLink = !!before.next && !!after.next && before.next.key !== after.next.key;
  return hasOtherLink && before.baseKeys.at(-1) === after.baseKeys.at(-1);
}
