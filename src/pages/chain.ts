import type { RequestReason } from "../cache/events.ts";
import type { Views } from "../client/views.ts";
import type { Read } from "../http/read.ts";
import { ReadSet } from "../query/read_set.ts";
import { type PageContent, readPage } from "./content.ts";
import { FollowedPage, type PageHost } from "./followed_page.ts";
import type { PagesRequest } from "./request.ts";

/** What a list has to show. */
export interface PagesProgress {
  contents: readonly PageContent[];
  failure?: { error: unknown };
  fetching: boolean;
  stale: boolean;
  loadingMore: boolean;
}

/** A page that is shown. It may have newer content, which is being held back. */
interface Shown {
  page: FollowedPage;
  content: PageContent;
}

/** The pages that the links now lead through. */
interface Walk {
  /** All but the last have a candidate. */
  pages: FollowedPage[];
  /** Where the last one leads, if that is a new place. */
  next?: Read;
}

/** Storage is read page by page, so a list that is longer than this shows in several steps. */
const FIRST_PAINT_PAGES = 50;

/**
 * Follows the pages of one list, and decides when what they say is shown.
 *
 * An edit within a page shows at once. Rows that come, go or move wait until every page has
 * answered, since an old page beside a new one would leave a gap:
 *
 *   before       [a b] [c d]
 *   a is deleted, and only the second page has answered:
 *                [a b] [d e]
 */
export class PageChain {
  readonly #views: Views;
  #request: PagesRequest;
  /** The pages that are shown, and those of the walk. */
  readonly #pages: ReadSet<FollowedPage>;
  #shown: Shown[] = [];
  #walked: FollowedPage[] = [];
  /** How many pages the list is to have. */
  #length: number;
  /** At first the list takes in the pages that storage holds, and revalidates none. */
  #phase: "restoring" | "asking storage" | "live" | "stopped" = "restoring";
  /** How many pages storage has turned out to hold. */
  #lengthInStorage?: number;
  /** Why the page after the last one could not be had. */
  #nextPageFailure?: { key: string; error: unknown };
  #loadingMore?: Promise<void>;
  /** Each waits until the list has shown what its pages say, or has failed to. */
  #waiters: (() => void)[] = [];
  /** The last page that the list is waiting for. Until that answers, no rows move. */
  #lastAwaited?: FollowedPage;
  #isUpdateDue = false;
  readonly #onChange: () => void;

  /** Starts with `held` shown. `onCleared` means that it has stopped, and may show nothing more. */
  constructor(
    views: Views,
    request: PagesRequest,
    held: readonly PageContent[],
    { onChange, onCleared }: { onChange(): void; onCleared(): void },
  ) {
    // These pages need not be decoded again.
    const known = new Map(held.map((content) => [content.read.key, content]));
    this.#views = views;
    this.#request = request;
    this.#onChange = onChange;
    const host: PageHost = {
      views,
      decode: (read, delivery, old = known.get(read.key)) =>
        readPage(this.#request, read, delivery, old),
      changed: (isContentSame) => {
        // Otherwise refreshing a long list would cost a walk over all its pages for each one.
        if (!isContentSame || !this.#lastAwaited?.isAwaited) this.#updateSoon();
      },
      cleared: () => {
        if (this.#phase === "stopped") return;
        this.stop();
        onCleared();
      },
    };
    this.#pages = new ReadSet((read) => new FollowedPage(host, read));
    this.#shown = held.map((content) => ({ page: this.#pages.follow(content.read), content }));
    known.clear();
    this.#length = Math.max(held.length, 1);
    this.#walked = this.#walk().pages;
    this.#updateSoon();
  }

  get progress(): PagesProgress {
    const loadingMore = this.#loadingMore !== undefined;
    return {
      contents: this.#shown.map(({ content }) => content),
      failure: this.#failure(),
      fetching: loadingMore || this.#walked.some((page) => page.isFetching),
      stale: this.#shown.some(({ page, content }) => page.isStale || page.content !== content),
      loadingMore,
    };
  }

  /** Takes the options of a later render. New functions apply from the next response on. */
  setRequest(request: PagesRequest): void {
    if (request.maxPages !== this.#request.maxPages) this.#updateSoon();
    this.#request = request;
  }

  /** Adds a page. Calls share it, and resolve once it is shown or has failed. */
  loadMore(): Promise<void> {
    if (this.#loadingMore) return this.#loadingMore;
    this.#phase = "live";
    this.#length = Math.max(this.#length, this.#shown.length + 1);
    this.#nextPageFailure = undefined;
    // The new page may not be shown beside one that could not be refreshed.
    for (const page of this.#walked) if (page.failure) page.refetch("stale");
    const loading = new Promise<void>((resolve) =>
      this.#whenSettled(() => {
        this.#loadingMore = undefined;
        resolve();
      })
    );
    this.#loadingMore = loading;
    this.#onChange();
    return loading;
  }

  revalidate(reason: RequestReason): void {
    for (const page of this.#walked) page.revalidate(reason);
  }

  /** Asks for every page at once, and resolves when the list has been updated or has failed. */
  async refetch(reason: RequestReason): Promise<void> {
    const now = performance.now();
    const settled = () => new Promise<void>((resolve) => this.#whenSettled(resolve));
    if (this.#phase !== "live") await settled();
    this.#nextPageFailure = undefined;
    await Promise.all(this.#walked.map((page) => page.refetch(reason, now)));
    await settled();
  }

  /** With `cancel`, requests that nobody else waits for end too. */
  stop(cancel?: boolean): void {
    this.#phase = "stopped";
    this.#pages.keepOnly([], cancel);
    this.#walked = [];
    this.#wake();
  }

  #whenSettled(waiter: () => void): void {
    if (this.#phase === "stopped") return queueMicrotask(waiter);
    this.#waiters.push(waiter);
    this.#updateSoon();
  }

  #wake(): void {
    for (const waiter of this.#waiters.splice(0)) waiter();
  }

  /** One invalidation reaches many pages, and all must have heard before the list is updated. */
  #updateSoon(): void {
    if (this.#isUpdateDue) return;
    this.#isUpdateDue = true;
    queueMicrotask(() => {
      this.#isUpdateDue = false;
      if (this.#phase === "stopped") return;
      this.#update();
      this.#onChange();
    });
  }

  #update(): void {
    const walk = this.#walk();
    this.#walked = walk.pages;
    const wasRestoring = this.#phase !== "live";
    if (wasRestoring && this.#continueRestoring(walk)) return;
    this.#phase = "live";
    this.#dropFailedTail();

    const pages = this.#walked;
    this.#lastAwaited = pages.findLast((page) => page.isAwaited);
    const hasAllAnswers = !this.#lastAwaited;
    const isShown = pages.every((page) => page.candidate) &&
      (wasRestoring || this.#shown.length === 0 || this.#mayShow(pages, hasAllAnswers));
    if (isShown) {
      this.#show(pages);
      this.#length = pages.length;
    } else if (pages[0]?.isGone) {
      this.#shown = [];
      this.#length = 1;
    }
    this.#showEdits();
    this.#pages.keepOnly([...pages, ...this.#shown.map(({ page }) => page)]);
    for (const page of pages) page.allowRevalidation();
    if (!isShown && !hasAllAnswers) return;

    const wereBehind = pages.filter((page) => page.catchUp());
    if (wereBehind.length > 0) this.#updateSoon();
    if (!pages.some((page) => page.isDecoding)) this.#wake();
  }

  #walk(): Walk {
    const length = Math.min(this.#length, this.#request.maxPages);
    const pages = new Map<string, FollowedPage>();
    let next: Read | undefined = this.#request.target;
    while (next && pages.size < length) {
      const page: FollowedPage = this.#pages.follow(next);
      pages.set(next.key, page);
      next = page.candidate?.next;
      if (next && pages.has(next.key)) next = undefined;
    }
    return { pages: [...pages.values()], next };
  }

  /** Returns false once the list has all the pages that storage holds. */
  #continueRestoring({ pages, next }: Walk): boolean {
    const last = pages.at(-1);
    if (!last?.candidate) return !last?.failure;
    if (this.#phase === "asking storage") return true;
    const isAtEnd = pages.length === this.#lengthInStorage ||
      pages.length >= this.#request.maxPages;
    if (!next || last.isFromNetwork || isAtEnd) return false;

    if (pages.length >= Math.max(FIRST_PAINT_PAGES, 2 * this.#shown.length)) this.#show(pages);
    this.#phase = "asking storage";
    this.#views.stored(next).catch(() => undefined).then((delivery) => {
      if (this.#phase !== "asking storage") return;
      this.#phase = "restoring";
      if (delivery) this.#length = pages.length + 1;
      else this.#lengthInStorage = pages.length;
      this.#updateSoon();
    });
    return true;
  }

  /** Ends the list before a new page that has failed, or an old one that is gone. */
  #dropFailedTail(): void {
    const index = this.#walked.length - 1;
    const last = this.#walked[index];
    if (index === 0 || !last?.failure || last.candidate) return;
    const before = this.#walked.slice(0, index);
    // The page before one that is gone may be about to say that it is the last.
    const isFinal = last.isGone && !before.some((page) => page.isAwaited);
    if (index < this.#shown.length && !isFinal) return;
    this.#nextPageFailure = { key: last.read.key, error: last.failure.error };
    this.#walked = before;
    this.#length = index;
  }

  #mayShow(pages: FollowedPage[], hasAllAnswers: boolean): boolean {
    const moved = pages.filter((page, index) => {
      const shown = this.#shown[index];
      return shown?.page !== page || shown.content.keys !== page.candidate?.keys;
    });
    if (moved.length === 0 && pages.length === this.#shown.length) return true;
    // Offline every page fails, and the stored ones are the best that there is.
    const mixesAges = pages.some((page) => page.failure) &&
      moved.some((page) => page.isFromNetwork);
    return hasAllAnswers && !mixesAges;
  }

  #show(pages: FollowedPage[]): void {
    this.#shown = pages.flatMap((page) => page.candidate ? { page, content: page.candidate } : []);
  }

  #showEdits(): void {
    for (const shown of this.#shown) {
      const { content, isLocalChange } = shown.page;
      if (content && (isLocalChange || content.keys === shown.content.keys)) {
        shown.content = content;
      }
    }
  }

  #failure(): { error: unknown } | undefined {
    const pages = this.#walked;
    const failed = pages.find((page) => page.failure);
    // As above, a page that is gone may turn out to be past the end.
    const mayBePastEnd = failed?.isGone && failed !== pages[0];
    if (failed && !mayBePastEnd) return failed.failure;
    const next = this.#shown.at(-1)?.content.next;
    return next?.key === this.#nextPageFailure?.key ? this.#nextPageFailure : undefined;
  }
}
