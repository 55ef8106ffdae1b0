import type { RequestReason } from "../cache/events.ts";
import type { Views } from "../client/views.ts";
import { ReadSet } from "../query/read_set.ts";
import { type PageContent, readPage } from "./content.ts";
import { FollowedPage, type PageHost, type Shown } from "./followed_page.ts";
import { isSameList } from "./items.ts";
import { LoadMore } from "./load_more.ts";
import { checkForShift } from "./offsets.ts";
import type { PagesRequest } from "./request.ts";
import { loadShape, recallShape, rememberShape, type Shape } from "./shape.ts";
import { type Walk, walk } from "./walk.ts";

/** What a list has to show. */
export interface PagesProgress {
  contents: readonly PageContent[];
  failure?: { error: unknown };
  fetching: boolean;
  stale: boolean;
  loadingMore: boolean;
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
  /** The pages that the links now lead through. All but the last have a candidate. */
  #walked: FollowedPage[] = [];
  /** How long the list is to be, as a `Walk` counts. */
  #length: number;
  /** How long the shown pages are. */
  #shownLength: number;
  /** As last remembered, which may have been by an earlier view of the list. */
  #shape?: Shape;
  #hasStableCursors = true;
  /** At first the list takes in the pages that storage holds, and revalidates none. */
  #phase: "restoring" | "asking storage" | "live" | "stopped" = "restoring";
  /** How many pages storage has turned out to hold. */
  #lengthInStorage?: number;
  /** Why the page after the last one could not be had. */
  #nextPageFailure?: { key: string; error: unknown };
  /** The page that was found gone, for which the page before it has been read once more. */
  #linkCheckedFor?: FollowedPage;
  readonly #loadMore = new LoadMore((done) => this.#addPage(done));
  /** Set while the last page is revalidated beside the next. */
  #checkShift?: () => void;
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
      cursorsAreUnstable: () => this.#hasStableCursors = false,
      // Any other page's link has just been proved good, by the page that it leads to.
      needsLinkOf: (page) =>
        this.#request.hasLinkHeaders && page === this.#walked.findLast((each) => !each.isGone),
    };
    this.#pages = new ReadSet((read) => new FollowedPage(host, read));
    this.#shown = held.map((content) => ({ page: this.#pages.follow(content.read), content }));
    known.clear();
    this.#length = Math.max(held.length, 1);
    const shape = recallShape(views, request);
    if (shape) this.#adopt(shape);
    else this.#askStorage(loadShape(views, request), (stored) => stored && this.#adopt(stored));
    this.#shownLength = this.#walk().length;
    this.#updateSoon();
  }

  get progress(): PagesProgress {
    const loadingMore = !!this.#loadMore.running;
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
    if (this.#loadMore.running) return this.#loadMore.running;
    const loading = this.#loadMore.start();
    this.#onChange();
    return loading;
  }

  revalidate(reason: RequestReason): void {
    for (const page of this.#pages.members) page.revalidate(reason);
  }

  /** Asks for every page at once, and resolves when the list has been updated or has failed. */
  async refetch(reason: RequestReason): Promise<void> {
    const now = performance.now();
    const settled = () => new Promise<void>((resolve) => this.#whenSettled(resolve));
    if (this.#phase !== "live") await settled();
    this.#nextPageFailure = undefined;
    const asked = new Set<FollowedPage>();
    let pages = this.#pages.members;
    do {
      for (const page of pages) asked.add(page);
      await Promise.all(pages.map((page) => page.refetch(reason, now)));
      await settled();
      // A new link may have led to a copy in the cache that is older than this call.
      pages = this.#walked.filter((page) =>
        !asked.has(page) && page.delivery && page.delivery.base.requestedAt < now
      );
    } while (pages.length > 0);
  }

  /** With `cancel`, requests that nobody else waits for end too. */
  stop(cancel?: boolean): void {
    this.#phase = "stopped";
    this.#pages.keepOnly([], cancel);
    this.#walked = [];
    this.#loadMore.endPause();
    this.#wake();
  }

  #addPage(done: (hasFailed: boolean) => void): void {
    this.#whenSettled(() => {
      this.#checkShift = undefined;
      done(this.#phase !== "stopped" && !!this.#failure());
    });
    if (this.#phase === "stopped") return;
    this.#phase = "live";
    this.#length = Math.max(this.#length, this.#shownLength + 1);
    this.#nextPageFailure = undefined;
    // The new page may not be shown beside one that could not be refreshed.
    for (const page of this.#walked) if (page.failure) page.refetch("stale");
    this.#checkShift = checkForShift(this.#shown);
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
      if (this.#loadMore.isPaused && !this.#failure()) this.#loadMore.endPause();
      this.#onChange();
    });
  }

  #update(): void {
    const wasRestoring = this.#phase !== "live";
    // An overlap can only be found once both of its pages are there.
    const isLoading = (page: FollowedPage) => !page.candidate && !page.failure;
    if (wasRestoring && this.#shape && this.#pages.members.some(isLoading)) return;
    let walk = this.#walk();
    if (wasRestoring && this.#continueRestoring(walk)) return;
    this.#phase = "live";
    this.#checkShift?.();
    if (this.#dropFailedTail(walk)) walk = this.#walk();

    const pages = this.#walked;
    this.#lastAwaited = pages.findLast((page) => page.isAwaited);
    const hasAllAnswers = !this.#lastAwaited;
    const isFirstShow = (wasRestoring || this.#shown.length === 0) && !mixesOldAndNew(pages);
    const isShown = pages.every((page) => page.candidate) &&
      (isFirstShow || this.#mayShow(pages, hasAllAnswers));
    if (isShown) {
      this.#show(walk);
      const isAtEnd = !walk.next || pages.length >= this.#request.maxPages;
      if (isAtEnd) this.#length = Math.min(this.#length, walk.length);
      const shape = { ...walk, length: this.#length, hasStableCursors: this.#hasStableCursors };
      this.#shape = rememberShape(this.#views, this.#request, shape, this.#shape);
    } else if (pages[0]?.isGone) {
      this.#shown = [];
      this.#length = 1;
    }
    this.#showEdits();
    if (this.#pages.size > pages.length) {
      this.#pages.keepOnly([...pages, ...this.#shown.map(({ page }) => page)]);
    }
    for (const page of pages) page.allowRevalidation();
    if (!isShown && !hasAllAnswers) return;

    const wereBehind = pages.filter((page) => page.catchUp());
    if (wereBehind.length > 0) this.#updateSoon();
    if (!pages.some((page) => page.isDecoding)) this.#wake();
  }

  #walk(): Walk {
    const pages = this.#pages;
    const walked: FollowedPage[] = [];
    const mayOverlap = this.#request.mayOverlap && this.#hasStableCursors;
    const result = walk(this.#request, this.#length, {
      contentOf(read) {
        const page = pages.follow(read);
        walked.push(page);
        return page.candidate;
      },
      has: (read) => pages.has(read),
      joinable: () =>
        pages.members.flatMap((page) => mayOverlap && !page.failure && page.candidate || []),
    });
    this.#walked = walked;
    return result;
  }

  /** Follows all the pages that the list had before, at once. */
  #adopt(shape: Shape): void {
    this.#shape = shape;
    this.#length = shape.length;
    this.#hasStableCursors = shape.hasStableCursors;
    for (const read of shape.reads) this.#pages.follow(read);
  }

  /** Returns false once the list has all the pages that storage holds. */
  #continueRestoring(walk: Walk): boolean {
    const pages = this.#walked;
    const last = pages.at(-1);
    if (!last?.candidate) return !last?.failure;
    if (this.#phase === "asking storage") return true;
    const isAtEnd = !!this.#shape || pages.length === this.#lengthInStorage ||
      pages.length >= this.#request.maxPages;
    if (!walk.next || last.isFromNetwork || isAtEnd) return false;

    if (pages.length >= Math.max(FIRST_PAINT_PAGES, 2 * this.#shown.length)) this.#show(walk);
    this.#askStorage(this.#views.stored(walk.next).catch(() => undefined), (delivery) => {
      if (delivery) this.#length = pages.length + 1;
      else this.#lengthInStorage = pages.length;
    });
    return true;
  }

  async #askStorage<T>(answer: Promise<T>, use: (answer: T) => void): Promise<void> {
    this.#phase = "asking storage";
    const value = await answer;
    if (this.#phase !== "asking storage") return;
    this.#phase = "restoring";
    use(value);
    this.#updateSoon();
  }

  /** Ends the list before a new page that has failed, or an old one that is gone, and says so. */
  #dropFailedTail({ length }: Walk): boolean {
    const index = this.#walked.length - 1;
    const last = this.#walked[index];
    if (index === 0 || !last?.failure || last.candidate) return false;
    // The page before one that is gone may be about to say that it is the last.
    if (last.isGone && this.#request.hasLinkHeaders && this.#linkCheckedFor !== last) {
      this.#linkCheckedFor = last;
      this.#walked[index - 1]?.refetch("stale");
    }
    const isFinal = last.isGone && !this.#walked.slice(0, index).some((page) => page.isAwaited);
    if (index < this.#shown.length && !isFinal) return false;
    this.#nextPageFailure = { key: last.read.key, error: last.failure.error };
    this.#length = length - 1;
    return true;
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

  #show({ length }: Walk): void {
    this.#shownLength = length;
    this.#shown = [];
    for (const page of this.#walked) {
      if (page.candidate) this.#shown.push({ page, content: page.candidate });
    }
  }

  #showEdits(): void {
    for (const shown of this.#shown) {
      const { content, isLocalChange } = shown.page;
      if (!content) continue;
      // An optimistic update may lie on an answer whose rows have moved, and which is held back.
      const isLocalEdit = isLocalChange && isSameList(content.baseKeys, shown.content.baseKeys);
      if (isLocalEdit || content.keys === shown.content.keys) shown.content = content;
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

/** Whether some pages have just been read, and others are stale copies from the cache. */
function mixesOldAndNew(pages: FollowedPage[]): boolean {
  return pages.some((page) => page.isFromNetwork) &&
    pages.some((page) => page.isStale && !page.isFromNetwork && !page.failure);
}
