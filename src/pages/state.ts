import type { Views } from "../client/views.ts";
import type { Entry } from "../http/entry.ts";
import { RequestError } from "../http/errors.ts";
import type { Read } from "../http/read.ts";
import type { Result } from "../query/decoding.ts";
import type { PagesProgress } from "./chain.ts";
import { heldPages, type PageContent } from "./content.ts";
import { isSameList, ItemList } from "./items.ts";
import { type AnyPagesOptions, type PagesRequest, toPagesRequest } from "./request.ts";
import { Selection } from "../query/selection.ts";
import { IDLE, type QueryState, STATE_FIELDS, toState } from "../query/state.ts";

/** The state of a query whose `data` is `items`, or what `select` makes of them, and these. */
export type PagesState<Item = unknown, Page = Item[], Selected = Item[]> = QueryState<Selected> & {
  /** The rows of all loaded pages, without repeats. */
  items: Item[];
  /** The data of each loaded page. */
  pages: Page[];
  /** Whether `loadMore` would add a page. */
  hasMore: boolean;
  /** Whether it is doing so. */
  loadingMore: boolean;
  /** Adds the next page. It never rejects: a failure sets `error`, and the next call tries again. */
  loadMore(): Promise<void>;
};

export type AnyPagesState = PagesState<unknown, unknown, unknown>;

export const PAGES_FIELDS = [...STATE_FIELDS, "items", "pages", "hasMore", "loadingMore"] as const;

const NONE: unknown[] = [];

/** Makes the states of one store. What has not changed keeps its identity, and so does a state. */
export class PagesStates {
  #last: AnyPagesState;
  readonly #items = new ItemList();
  readonly #selection = new Selection();
  readonly #loopErrors = new WeakMap<PageContent, Error>();

  constructor(loadMore: () => Promise<void>) {
    const list = { items: NONE, pages: NONE, hasMore: false, loadingMore: false, loadMore };
    this.#last = { ...IDLE, ...list };
  }

  idle(): AnyPagesState {
    return this.#next(IDLE, { items: NONE, pages: NONE, hasMore: false, loadingMore: false });
  }

  /** `previous` is the last input's state, which stands in while there is neither page nor error. */
  of(request: PagesRequest, progress: PagesProgress, previous?: AnyPagesState): AnyPagesState {
    const { contents, failure, loadingMore } = progress;
    const items = this.#items.join(contents);
    const last = contents.at(-1);
    if (!last) {
      const standIn = failure ? undefined : previous;
      let result: Result = failure ? { status: "error", ...failure } : { status: "loading" };
      if (standIn) result = { status: "success", data: standIn.data, isPrevious: true };
      return this.#next(toState(result, progress, this.#last), {
        items: standIn?.items ?? NONE,
        pages: standIn?.pages ?? NONE,
        hasMore: false,
        loadingMore: false,
      });
    }

    const isFull = contents.length >= request.maxPages;
    const linkError = isFull ? undefined : last.linkError ?? this.#loopError(contents, last);
    const problem = failure ?? (linkError && { error: linkError });
    const result: Result = { status: "success", data: items, ...problem };
    const pages = contents.map(({ data }) => data);
    return this.#next(
      toState(this.#selection.apply(result, request.select), progress, this.#last),
      {
        items,
        pages: isSameList(pages, this.#last.pages) ? this.#last.pages : pages,
        hasMore: !!last.next && !isFull && !linkError,
        loadingMore,
      },
    );
  }

  #loopError(contents: readonly PageContent[], last: PageContent): Error | undefined {
    const { read, next } = last;
    if (!contents.some((content) => content.read.key === next?.key)) return undefined;
    const reason = `the pages form a loop, as its next page is ${next?.url} again`;
    const error = this.#loopErrors.get(last) ?? new RequestError(read.method, read.url, reason);
    this.#loopErrors.set(last, error);
    return error;
  }

  #next(
    query: QueryState<unknown>,
    list: Pick<AnyPagesState, "items" | "pages" | "hasMore" | "loadingMore">,
  ): AnyPagesState {
    const last = this.#last;
    const state = { ...query, ...list, loadMore: last.loadMore };
    if (PAGES_FIELDS.some((field) => !Object.is(state[field], last[field]))) this.#last = state;
    return this.#last;
  }
}

/**
 * What the entries of `lookup` give with no waiting. A server and the page that hydrates its HTML
 * both go by this, and so agree. Its `loadMore` does nothing.
 */
export function pagesStateOf(
  lookup: (read: Read) => Entry | undefined,
  views: Views,
  input: RequestInfo | URL | null,
  options?: AnyPagesOptions,
): AnyPagesState {
  const states = new PagesStates(() => Promise.resolve());
  if (input === null) return states.idle();
  const request = toPagesRequest(views, input, options);
  const contents = heldPages(request, (read) => {
    const entry = lookup(read);
    return entry && { entry, base: entry };
  });
  return states.of(request, { contents, fetching: false, stale: false, loadingMore: false });
}
